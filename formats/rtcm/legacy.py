"""Reading the dual-frequency observation messages that came before MSM: 1004 (GPS) and 1012 (GLONASS)."""

from collections import Counter

import numpy as np

from formats.rtcm.bits import field, table
from formats.rtcm.msm import LIGHT_MS_M
from gnss.arrays import Ints, Records
from gnss.constants import SPEED_OF_LIGHT_M_S
from gnss.epoch import empty_observations
from gnss.satellites import PER_SYSTEM, System
from gnss.signals import frequency_hz, signal_number

_GPS_WIDTHS = (6, 1, 24, -20, 7, 8, 8, 2, -14, -20, 7, 8)
_GLONASS_WIDTHS = (6, 1, 5, 25, -20, 7, 7, 8, 2, -14, -20, 7, 8)
# By code indicator. GLONASS reserves the last two on L2.
_L1_SIGNALS = np.array([signal_number("1C"), signal_number("1P")])
_GPS_L2_SIGNALS = np.array([signal_number(name) for name in ("2X", "2P", "2D", "2W")])
_GLONASS_L2_SIGNALS = np.array([signal_number("2C"), signal_number("2P"), -1, -1])
_INVALID_PHASE, _INVALID_CODE = -(2**19), -(2**13)
_ROLLOVER_CYC = 1500
# DF013: the step doubles every 24 values, and the last value stands for 937 s or more.
_LOCK_S = np.array([((24 + index % 24) << (index // 24)) - 24 for index in range(127)] + [937])


def unpack_legacy(payload: bytes, system: int) -> Ints:
    """(fields, satellites) of raw integers."""
    if system == System.GPS:
        return table(payload, 64, field(payload, 55, 5), _GPS_WIDTHS)
    return table(payload, 61, field(payload, 52, 5), _GLONASS_WIDTHS)


class LegacyReader:
    """Scales the fields, and undoes the 1500-cycle rollovers that keep phase minus code within its own."""

    def __init__(self, channels: Ints, skipped: Counter[str]) -> None:
        self._channels, self._skipped = channels, skipped
        self._previous: dict[tuple[int, int], tuple[float, float, float]] = {}
        """By satellite and signal: time, lock time and phase minus code in cycles."""

    def rows(self, fields: Ints, system: int, gpst_s: float) -> Records:
        known = (fields[0] >= 1) & (fields[0] <= 32)  # 40 and up are SBAS
        if not known.all():
            self._skipped["unsupported satellite system"] += int((~known).sum())
            fields = fields[:, known]
        sat = PER_SYSTEM * system + fields[0]
        l1_code, l1_phase, l1_lock, whole, l1_cn0, l2_kind, l2_code, l2_phase, l2_lock, l2_cn0 = fields[-10:]
        if system == System.GLONASS:
            self._channels[sat[fields[2] <= 20]] = fields[2][fields[2] <= 20] - 7
            l2_signal, base_m = _GLONASS_L2_SIGNALS[l2_kind], 0.02 * l1_code + 2 * LIGHT_MS_M * whole
        else:
            l2_signal, base_m = _GPS_L2_SIGNALS[l2_kind], 0.02 * l1_code + LIGHT_MS_M * whole

        rows = empty_observations(2 * len(sat))
        pairs = rows.reshape(-1, 2).T
        pairs["sat"], pairs["channel"] = sat, self._channels[sat]
        pairs["signal"] = _L1_SIGNALS[fields[1]], l2_signal
        # With the L1 phase marked invalid, the L1 code is only the base of the L2 fields.
        pairs["code_m"] = (
            np.where(l1_phase == _INVALID_PHASE, np.nan, base_m),
            np.where(l2_code == _INVALID_CODE, np.nan, base_m + 0.02 * l2_code),
        )
        pairs["lock_s"] = _LOCK_S[l1_lock], _LOCK_S[l2_lock]
        cn0, phase = np.array([l1_cn0, l2_cn0]), np.array([l1_phase, l2_phase])
        pairs["cn0_dbhz"] = np.where(cn0, 0.25 * cn0, np.nan)
        excess_m = np.where(phase == _INVALID_PHASE, np.nan, 0.0005 * phase).T.ravel()

        named = rows["signal"] >= 0
        if not named.all():
            self._skipped["unknown signal"] += int((~named).sum())
        present = named & (np.isfinite(excess_m) | np.isfinite(rows["code_m"]))
        rows = rows.compress(present)
        cyc_per_m = frequency_hz(rows["sat"], rows["signal"], rows["channel"]) / SPEED_OF_LIGHT_M_S
        excess_cyc = self._unrolled(rows, (excess_m[present] * cyc_per_m).tolist(), gpst_s)
        rows["phase_cyc"] = base_m.repeat(2)[present] * cyc_per_m + excess_cyc
        return rows

    def _unrolled(self, rows: Records, excess_cyc: list[float], gpst_s: float) -> list[float]:
        for index, (sat, signal, lock_s) in enumerate(rows[["sat", "signal", "lock_s"]].tolist()):
            if np.isnan(excess_cyc[index]):
                continue
            then_s, lock_then_s, then_cyc = self._previous.get((sat, signal), (-np.inf, 0.0, 0.0))
            if lock_s >= lock_then_s and abs(gpst_s - then_s) < 2 * (lock_s + 1):
                excess_cyc[index] += _ROLLOVER_CYC * round((then_cyc - excess_cyc[index]) / _ROLLOVER_CYC)
            self._previous[sat, signal] = gpst_s, lock_s, excess_cyc[index]
        return excess_cyc
