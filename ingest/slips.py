"""Cycle-slip detection from one receiver's own measurements.

These tests need no geometry, and are set to keep an arc when in doubt: the geodetic filter tests every arc again
on the ionosphere-free phase, which sees the slips that hide here.
"""

import numpy as np

from gnss.arrays import Bools, Floats, Ints
from gnss.tracks import LINK_LIMIT

_STEP_S = 30.0
_SCATTER_MEMORY_S = 300.0
_GEOMETRY_FREE_FLOOR_M = 0.04
"""Below the 0.054 m that one cycle on both L1 and L2 makes."""
_GEOMETRY_FREE_START_M = 0.02
_GEOMETRY_FREE_CEILING_M = 0.15
_UNKNOWN_RATE_M_S = 0.01
_WIDE_LANE_FLOOR_CYC = 2.5
_WIDE_LANE_START_CYC = 0.8
_SIGMAS = 5.0

_MEMORY = np.dtype(
    [
        ("geometry_free_m", float),
        ("rate_m_s", float),
        ("scatter_m2", float),  # of the prediction, scaled to one _STEP_S
        ("wide_lane_cyc", float),
        ("scatter_cyc2", float),
        ("age_s", float),  # of the arc
        ("watched_s", float),  # since lock was last lost
    ]
)


class SlipDetector:
    def __init__(self) -> None:
        self._memory = np.zeros(LINK_LIMIT, _MEMORY)

    def wide_lane_change_cyc(self, link: Ints, wide_lane_cyc: Floats) -> Floats:
        change: Floats = wide_lane_cyc - self._memory["wide_lane_cyc"][link]
        return change

    def check(self, link: Ints, gap_s: Floats, broken: Bools, geometry_free_m: Floats, wide_lane_cyc: Floats) -> Bools:
        """Which rows begin a new arc: those already known to be `broken`, and those whose combinations jump."""
        past = self._memory[link]
        growth = np.maximum(gap_s / _STEP_S, 0.3)
        miss_m = geometry_free_m - past["geometry_free_m"] - past["rate_m_s"] * gap_s
        has_rate = past["age_s"] > 0
        limit_m = np.maximum(_SIGMAS * np.sqrt(past["scatter_m2"]) * growth, _GEOMETRY_FREE_FLOOR_M * growth.clip(1))
        limit_m += np.where(has_rate, 0.0, _UNKNOWN_RATE_M_S * gap_s)
        miss_cyc = wide_lane_cyc - past["wide_lane_cyc"]
        limit_cyc = np.maximum(_SIGMAS * np.sqrt(past["scatter_cyc2"]), _WIDE_LANE_FLOOR_CYC)
        slipped: Bools = broken | (np.abs(miss_m) > limit_m) | (np.abs(miss_cyc) > limit_cyc)

        # The scatter outlives a slip, so a restless ionosphere widens the limit instead of breaking arc after arc.
        past["watched_s"] = np.where(broken, 0.0, past["watched_s"] + gap_s)
        gain = np.minimum(gap_s / np.clip(past["watched_s"], _STEP_S, _SCATTER_MEMORY_S), 0.5)
        seen_m2 = np.minimum(np.minimum(np.abs(miss_m), limit_m) / growth, _GEOMETRY_FREE_CEILING_M) ** 2
        past["scatter_m2"] += np.where(has_rate, gain * (seen_m2 - past["scatter_m2"]), 0.0)
        past["scatter_cyc2"] += gain * (np.minimum(np.abs(miss_cyc), limit_cyc) ** 2 - past["scatter_cyc2"])
        past["scatter_m2"][broken], past["scatter_cyc2"][broken] = _GEOMETRY_FREE_START_M**2, _WIDE_LANE_START_CYC**2

        past["age_s"] = np.where(slipped, 0.0, past["age_s"] + gap_s)
        rate_gain = 1 / np.maximum(np.minimum(past["age_s"], 20.0 + gap_s), np.maximum(gap_s, 1e-3))
        past["rate_m_s"] = np.where(slipped, 0.0, past["rate_m_s"] + rate_gain * miss_m)
        past["wide_lane_cyc"] += miss_cyc * np.where(slipped, 1.0, gap_s / (np.minimum(past["age_s"], 300.0) + gap_s))
        past["geometry_free_m"] = geometry_free_m
        self._memory[link] = past
        return slipped
