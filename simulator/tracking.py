"""Since when each satellite has been in lock, and the integers that its phases carry."""

from collections.abc import Sequence
from functools import lru_cache
from math import floor

import numpy as np

from gnss.arrays import Floats, Ints, norm_rows
from gnss.time import WEEK_S
from simulator.hardware import SLOTS
from simulator.orbits import ROTATION_RAD_S, Constellation, smooth_state
from simulator.randomness import mix, uniform
from simulator.scenario import HiddenSlip, Outage, Scenario

MASK_RAD = np.radians(5.0)
_ACQUISITION_RAD = np.radians(4.7)
_PASS_CYCLES, _SLIP_CYCLES = 500, 20

# Elevations are sampled on a grid that divides the sidereal day, after which the longest passes repeat.
_STEPS_PER_DAY = 144
_STEP_S = 2 * np.pi / ROTATION_RAD_S[0] / _STEPS_PER_DAY
_STEPS_PER_TABLE = 36


def _integers(keys: Ints, limit: int) -> Floats:
    return np.floor((2 * limit + 1) * uniform(keys[:, None], np.arange(SLOTS))) - limit


class Tracking:
    def __init__(self, scenario: Scenario, constellation: Constellation) -> None:
        self._scenario, self._elements, self._sats = scenario, constellation.elements, constellation.sats
        self._tracks_m = lru_cache(maxsize=2)(self._sample_tracks_m)
        self._rises_s = lru_cache(maxsize=len(scenario.sites) + 64)(self._find_rises_s)

    def _sample_tracks_m(self, table: int) -> tuple[Floats, Floats]:
        times_s = (table * _STEPS_PER_TABLE + np.arange(-_STEPS_PER_DAY - 2, _STEPS_PER_TABLE + 1)) * _STEP_S
        return times_s, smooth_state(self._elements, times_s[0], times_s - times_s[0])[0]

    def _find_rises_s(self, table: int, ecef_m: tuple[float, ...], up: tuple[float, ...]) -> Floats:
        """(steps, sats): when the pass under way during each step began, or -inf for a satellite that never sets."""
        times_s, tracks_m = self._tracks_m(table)
        line_m = tracks_m - np.array(ecef_m)
        margin = line_m @ np.array(up) / norm_rows(line_m) - np.sin(_ACQUISITION_RAD)
        rising = (margin[:-1] < 0) & (margin[1:] >= 0)
        share = margin[:-1] / np.where(rising, margin[:-1] - margin[1:], 1.0)
        rise_s = np.where(rising, times_s[:-1, None] + share * _STEP_S, -np.inf)
        return np.maximum.accumulate(rise_s)[-_STEPS_PER_TABLE:].copy()

    def rises_s(self, ecef_m: Floats, up: Floats, gpst_s: float) -> Floats:
        """(sites, sats): when each satellite that is now above the mask was acquired."""
        table, step = divmod(floor(gpst_s / _STEP_S), _STEPS_PER_TABLE)
        sites = zip(ecef_m.tolist(), up.tolist(), strict=True)
        return np.array([self._rises_s(table, tuple(place), tuple(axis))[step] for place, axis in sites])

    def arcs(
        self, names: Sequence[str], site_keys: Ints, site: Ints, sat: Ints, rise_s: Floats, gpst_s: float, roving: bool
    ) -> tuple[Floats, Floats]:
        """Lock times (rays,) and integers (rays, SLOTS).

        A rover's rising times shift as it moves, so only a station draws new integers for each pass.
        """
        scenario = self._scenario
        keys = mix(site_keys[site], self._sats[sat])
        since_s = np.where(np.isfinite(rise_s), rise_s, scenario.start_gpst_s - WEEK_S)
        hidden_cyc = np.zeros((len(sat), SLOTS))
        for fault in () if roving else scenario.faults:
            if isinstance(fault, Outage) and fault.gpst_s + fault.duration_s <= gpst_s:
                here = site == names.index(fault.station)
                since_s[here] = np.maximum(since_s[here], fault.gpst_s + fault.duration_s)
            elif isinstance(fault, HiddenSlip) and fault.gpst_s <= gpst_s:
                hidden_cyc[(site == names.index(fault.station)) & (self._sats[sat] == fault.sat), :2] += fault.cycles
        cycles = hidden_cyc + _integers(mix(keys, 0, 0 if roving else np.floor(since_s / 60)), _PASS_CYCLES)

        if scenario.slips_per_hour > 0:
            # One slip falls somewhere in each span, so the latest is in this span or the one before.
            span_s = 3600 / scenario.slips_per_hour
            spans = floor(gpst_s / span_s) - np.array([1, 0])
            earlier_s, later_s = ((spans + uniform(keys[:, None], 1, spans)) * span_s).T
            passed = later_s <= gpst_s
            since_s = np.maximum(since_s, np.where(passed, later_s, earlier_s))
            cycles += _integers(mix(keys, 2, spans[0] + passed), _SLIP_CYCLES)
        return np.maximum(gpst_s - since_s, 0.0), cycles
