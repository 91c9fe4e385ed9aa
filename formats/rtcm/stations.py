"""Messages about the station: its position, equipment, date and GLONASS biases."""

import re
from dataclasses import replace
from math import floor, hypot

import numpy as np
from numpy.typing import ArrayLike

from formats.rtcm.bits import Unusable, checked_station_id, pack, parse
from formats.rtcm.dates import GPS_EPOCH_MJD
from formats.rtcm.framing import frame
from gnss.records import InputError
from gnss.station import StationInfo
from gnss.time import DAY_S, leap_seconds

STATION_MESSAGES = frozenset({1005, 1006, 1007, 1008, 1033})
MAX_TEXT_CHARS = 31
_GROUND_RADIUS_M = (6.3e6, 6.4e6)
_NULL_ANTENNA = "ADVNULLANTENNA"


def merge_station(info: StationInfo, number: int, payload: bytes) -> StationInfo:
    """`info` with what this message declares. A blank name declares nothing."""
    fields = parse(payload)
    if number in (1005, 1006):
        # This is the antenna reference point already: the height in 1006 only leads down to the marker.
        x, y, z = (round(fields[name], 4) for name in ("DF025", "DF026", "DF027"))
        if not _GROUND_RADIUS_M[0] < hypot(x, y, z) < _GROUND_RADIUS_M[1]:
            raise Unusable("station position not on the ground")
        return replace(info, arp_ecef_m=(x, y, z))

    def text(prefix: str) -> str:
        return _printable("".join(value for name, value in fields.items() if name.startswith(prefix))).strip()

    antenna = text("DF030_")
    if named := re.fullmatch(r"(\S{1,15}) +([A-Z]{4})", antenna):
        antenna = f"{named[1]:16}{named[2]}"  # senders often close up the columns of the IGS name
    return replace(info, antenna=antenna or info.antenna, receiver=text("DF228_") or info.receiver)


def _printable(text: str) -> str:
    return re.sub(r"[^ -~]", "?", text.replace("\0", " "))


def _counted(text: str) -> list[tuple[int, int]]:
    data = _printable(text)[:MAX_TEXT_CHARS].encode("ascii")
    return [(8, byte) for byte in (len(data), *data)]


def _start(number: int, station_id: int) -> list[tuple[int, int]]:
    return [(12, number), (12, checked_station_id(station_id))]


def _coordinates(arp_ecef_m: ArrayLike) -> list[tuple[int, int]]:
    steps = np.rint(np.asarray(arp_ecef_m, dtype=float) * 1e4)
    if steps.shape != (3,) or not (np.abs(steps) < 2**37).all():
        raise InputError(f"{arp_ecef_m!r} cannot be sent as a station position: give Earth-fixed X, Y, Z in metres")
    return [(38, int(value)) for value in steps]


def encode_station(info: StationInfo, station_id: int, *, virtual: bool = False) -> bytes:
    """1006 with zero height (left out if the position is unknown), then 1008 and 1033."""
    position = b""
    if info.arp_ecef_m is not None:
        x, y, z = _coordinates(info.arp_ecef_m)
        # No ITRF year; GPS, GLONASS and Galileo served; one oscillator; quarter-cycle alignment unspecified.
        fields = [(6, 0), (3, 0b111), (1, virtual), x, (1, 1), (1, 0), y, (2, 0), z, (16, 0)]
        position = frame(pack(_start(1006, station_id) + fields))
    antenna = [*_counted(info.antenna or (_NULL_ANTENNA if virtual else "")), (8, 0), *_counted("")]
    receiver = _counted(info.receiver) + _counted("") + _counted("")
    return (
        position
        + frame(pack(_start(1008, station_id) + antenna))
        + frame(pack(_start(1033, station_id) + antenna + receiver))
    )


def encode_physical_station(station_id: int, physical_id: int, arp_ecef_m: ArrayLike) -> bytes:
    """1032: the real station behind a virtual one."""
    fields = [(12, checked_station_id(physical_id)), (6, 0), *_coordinates(arp_ecef_m)]
    return frame(pack(_start(1032, station_id) + fields))


def encode_date(gpst_s: float, station_id: int) -> bytes:
    """1013, with no message schedule."""
    leap_s = leap_seconds(gpst_s)
    day, of_day_s = divmod(floor(gpst_s) - leap_s, DAY_S)
    return frame(pack([*_start(1013, station_id), (16, GPS_EPOCH_MJD + day), (17, of_day_s), (5, 0), (8, leap_s)]))


def encode_glonass_biases(station_id: int) -> bytes:
    """1230: code and phase are aligned, and all four biases are zero."""
    return frame(pack([*_start(1230, station_id), (1, 1), (3, 0), (4, 0b1111), (64, 0)]))
