"""What is declared about a reference station."""

from dataclasses import dataclass
from enum import IntEnum

SAME_SITE_M = 1000.0
"""Two declarations of one name that are further apart than this are of different stations."""


class Origin(IntEnum):
    """Where a declaration came from. A higher origin overrides a lower one, field by field."""

    STREAM = 0
    """An RTCM station message or a RINEX header."""
    SINEX = 1
    CONFIG = 2


@dataclass(frozen=True, slots=True)
class StationInfo:
    name: str
    arp_ecef_m: tuple[float, float, float] | None = None
    """The antenna reference point, not the marker, in the operator's datum."""
    position_sigma_m: float | None = None
    """Accuracy of `arp_ecef_m` relative to the other stations. None: unknown, so the station is surveyed in."""
    antenna: str = ""
    """IGS antenna and radome, such as 'TRM29659.00     NONE'."""
    receiver: str = ""
    origin: Origin = Origin.STREAM
