"""The record of what a receiver measured at one instant."""

from dataclasses import dataclass

import numpy as np

from gnss.arrays import Records
from gnss.signals import UNKNOWN_CHANNEL

LOSS_OF_LOCK = 1
"""Flag: lock was lost since this signal's previous observation (RINEX). RTCM says so through `lock_s` instead."""
HALF_CYCLE = 2
"""Flag: the phase may be off by half a cycle."""

OBSERVATION = np.dtype(
    [
        ("sat", "<i2"),
        ("signal", "<i2"),
        ("code_m", "<f8"),  # NaN when absent, as are the next three
        ("phase_cyc", "<f8"),  # grows with range
        ("cn0_dbhz", "<f4"),
        ("lock_s", "<f4"),  # the receiver has held lock at least this long, and less than twice as long
        ("flags", "u1"),
        ("channel", "i1"),  # GLONASS frequency channel, else UNKNOWN_CHANNEL
    ]
)


def empty_observations(count: int) -> Records:
    """`count` OBSERVATION rows with every measurement absent."""
    rows = np.zeros(count, OBSERVATION)
    for name in ("code_m", "phase_cyc", "cn0_dbhz", "lock_s"):
        rows[name] = np.nan
    rows["channel"] = UNKNOWN_CHANNEL
    return rows


@dataclass(frozen=True, slots=True)
class StationEpoch:
    station: str
    gpst_s: float
    """The receiver's own time tag."""
    observations: Records
    """OBSERVATION rows, at most one per satellite and signal."""


@dataclass(frozen=True, slots=True)
class NetworkEpoch:
    gpst_s: float
    """The nominal time. Each station's tag lies within EPOCH_TOLERANCE_S of it."""
    stations: tuple[StationEpoch, ...]


EPOCH_TOLERANCE_S = 0.025
