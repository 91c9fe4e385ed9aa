"""One description of a station, from all that has been declared of it."""

from collections.abc import Mapping
from dataclasses import replace
from math import dist

from gnss.station import SAME_SITE_M, Origin, StationInfo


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
    """The position and equipment that the engine takes from these declarations."""
    info = StationInfo(name)
    for origin, one in sorted(declared.items()):
        # SINEX sites are matched by four letters, which an unrelated station far away may share.
        known_m, own_m = info.arp_ecef_m, one.arp_ecef_m
        if not (origin == Origin.SINEX and known_m and own_m and dist(known_m, own_m) > SAME_SITE_M):
            info = overlay(info, one)
    return info
