"""What is declared about a reference station."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from enum import IntEnum
from math import dist, hypot

from gnss.constants import EARTH_RADIUS_M

_GROUND_WITHIN_M = 30_000.0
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


def overlay(under: StationInfo | None, over: StationInfo) -> StationInfo:
    """`over`, with what it leaves unsaid from `under`.

    A stream tells position, antenna and receiver in separate messages, and starts again at every connection.
    """
    if under is None:
        return over
    return replace(
        over,
        arp_ecef_m=over.arp_ecef_m or under.arp_ecef_m,
        antenna=over.antenna or under.antenna,
        receiver=over.receiver or under.receiver,
    )


def merged(name: str, declared: Mapping[Origin, StationInfo]) -> StationInfo:
    """One description from all that has been declared. A position that is not on the ground counts as unsaid."""
    info = StationInfo(name)
    for origin, one in sorted(declared.items()):
        known_m, own_m = info.arp_ecef_m, one.arp_ecef_m
        if own_m is None or not on_the_ground(own_m):
            # An accuracy given alone vouches for the position under it.
            sigma_m = one.position_sigma_m or info.position_sigma_m
            info = overlay(info, replace(one, arp_ecef_m=None, position_sigma_m=sigma_m, origin=info.origin))
        # SINEX sites are matched by four letters, which an unrelated station far away may share.
        elif not (origin == Origin.SINEX and known_m and dist(known_m, own_m) > SAME_SITE_M):
            info = overlay(info, one)
    return info


def on_the_ground(ecef_m: Iterable[float]) -> bool:
    return abs(hypot(*ecef_m) - EARTH_RADIUS_M) < _GROUND_WITHIN_M
