"""Turning observations as files hold them into a stream that a receiver could have sent."""

import numpy as np

from formats.rtcm.bits import checked_station_id
from formats.rtcm.msm import LIGHT_MS_M, SIGNAL_IDS
from formats.rtcm.msm_encode import checked_level, encode_msm, rough_range_ms, writable_rows
from gnss.epoch import LOSS_OF_LOCK, StationEpoch
from gnss.satellites import SAT_LIMIT
from gnss.signals import frequency_hz

MAX_GAP_S = 120.0
"""Derived lock does not outlast a longer silence of the whole station, unless that is its usual interval."""
_FITS_MS = 2.0**-8 - 2.0**-10
"""The reach of the fine phase field, less a step of the rough range: 878 m."""


class ObservationEncoder:
    """Writes one station's epochs as MSM, keeping each signal's phase within reach of its code and its lock time."""

    def __init__(self, station_id: int, level: int = 7) -> None:
        self._station_id, self._level = checked_station_id(station_id), checked_level(level)
        slots = SAT_LIMIT * SIGNAL_IDS
        self._removed_cyc = np.zeros(slots)
        self._seen_s = np.full(slots, np.nan)
        self._locked_s = np.zeros(slots)
        """When the arc began, by flags and gaps."""
        self._moved_s = np.full(slots, -np.inf)
        """When the whole cycles removed last changed."""
        self._clock_ms = 0.0
        """The clock jumps that the receiver applied to its code but not its phase."""
        self._last_s, self._step_s = -np.inf, 0.0

    def encode(self, epoch: StationEpoch) -> bytes:
        order, slot = writable_rows(epoch.observations["sat"], epoch.observations["signal"])
        if not len(order):
            return b""
        rows, now_s = epoch.observations.take(order), epoch.gpst_s
        cyc_per_ms = frequency_hz(rows["sat"], rows["signal"], rows["channel"]) / 1000
        _, first, sat_index = np.unique(rows["sat"], return_index=True, return_inverse=True)
        code_ms = rough_range_ms(rows["code_m"] / LIGHT_MS_M, np.full(len(rows), np.nan), first)[sat_index]
        excess_ms = (rows["phase_cyc"] - self._removed_cyc[slot]) / cyc_per_ms + self._clock_ms - code_ms
        usable = np.isfinite(excess_ms)

        step_s = now_s - self._last_s
        if step_s < 0:
            self._moved_s[:] = -np.inf
        followed = usable & (self._seen_s[slot] == self._last_s)
        if followed.any():
            common_ms = float(np.median(excess_ms[followed]))
            if abs(common_ms - round(common_ms)) < _FITS_MS:
                self._clock_ms -= round(common_ms)
                excess_ms -= round(common_ms)

        flagged = rows["flags"] & LOSS_OF_LOCK > 0
        unbroken = followed & ~flagged & (0 <= step_s <= max(MAX_GAP_S, 1.5 * self._step_s))
        self._locked_s[slot[~unbroken]] = now_s
        # Where an arc starts anyway, leave it room to drift.
        starts = flagged | (~unbroken & np.isnan(rows["lock_s"]))
        moved = usable & (np.abs(excess_ms) > np.where(starts, _FITS_MS / 4, _FITS_MS))
        self._removed_cyc[slot[moved]] += np.rint(excess_ms * cyc_per_ms)[moved]
        self._moved_s[slot[moved & np.isfinite(self._seen_s[slot])]] = now_s
        self._seen_s[slot[usable]] = now_s
        self._last_s, self._step_s = now_s, step_s if np.isfinite(step_s) else 0.0

        lock_s = np.where(np.isnan(rows["lock_s"]), now_s - self._locked_s[slot], rows["lock_s"])
        rows["lock_s"] = np.minimum(lock_s, now_s - self._moved_s[slot])
        phase_cyc = rows["phase_cyc"] - self._removed_cyc[slot] + self._clock_ms * cyc_per_ms
        rows["phase_cyc"] = np.where(usable, phase_cyc, np.nan)
        return encode_msm(StationEpoch(epoch.station, now_s, rows), self._station_id, self._level)
