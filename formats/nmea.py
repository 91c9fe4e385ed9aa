"""The NMEA GGA sentence, by which an NTRIP client says where it is."""

import re
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce
from operator import xor

from gnss.records import InputError
from gnss.time import DAY_S

MAX_SENTENCE_BYTES = 256
"""NMEA allows 82, which receivers in high-precision mode exceed."""

_SENTENCE = re.compile(rb"\$([A-Z]{2}GGA,[^$*\r\n]{0,%d})\*([0-9A-Fa-f]{2})" % MAX_SENTENCE_BYTES)
_ANGLE = re.compile(r"([0-9]{0,3})([0-5][0-9](?:\.[0-9]*)?|60(?:\.0*)?)")
_LENGTH = re.compile(r"[+-]?(?:[0-9]{1,6}(?:\.[0-9]*)?|\.[0-9]+)")


@dataclass(frozen=True, slots=True)
class Gga:
    lat_deg: float
    lon_deg: float
    height_m: float = 0.0
    """Above the ellipsoid: the sentence's altitude plus its geoid separation. An empty field counts as zero."""
    quality: int = 1
    """1: standalone, 2: differential, 4: RTK fixed, 5: RTK float, and so on."""


def parse_gga(sentence: bytes) -> Gga:
    """The position in one GGA sentence of any talker. InputError if it is damaged or has no fix."""
    match = _SENTENCE.fullmatch(sentence.strip())
    if match is None:
        raise InputError("not a GGA sentence: expected '$GPGGA,...*hh', from any talker")
    if reduce(xor, match[1]) != int(match[2], 16):
        raise InputError("the GGA sentence fails its checksum")
    fields = [field.strip() for field in match[1].decode("ascii", "replace").split(",")]
    if len(fields) < 12:
        raise InputError("the GGA sentence is cut short")
    _, _, lat, north, lon, east, quality, _, _, altitude, _, separation = fields[:12]
    if not re.fullmatch("0?[1-9]", quality) or not lat or not lon:
        raise InputError("the GGA sentence has no fix")
    lat_deg, lon_deg = _parse_angle(lat, north, ("N", "S"), 90), _parse_angle(lon, east, ("E", "W"), 180)
    return Gga(lat_deg, lon_deg, _parse_length(altitude) + _parse_length(separation), int(quality))


def write_gga(gga: Gga, utc_s: float) -> bytes:
    """A sentence with its line end. `utc_s` counts from any UTC midnight, as Unix time does."""
    minutes, seconds = divmod(int(utc_s % DAY_S), 60)
    # Some casters take only the GP talker, and only a fix with a plausible satellite count and dilution.
    body = (
        f"GPGGA,{minutes // 60:02d}{minutes % 60:02d}{seconds:02d}.00,{_write_angle(gga.lat_deg, 2, 'NS')},"
        f"{_write_angle(gga.lon_deg, 3, 'EW')},{gga.quality},12,1.0,{gga.height_m:.3f},M,0.0,M,,"
    ).encode()
    return b"$%b*%02X\r\n" % (body, reduce(xor, body))


class GgaReader:
    """Picks the positions out of whatever a rover sends, in pieces of any size."""

    def __init__(self) -> None:
        self._tail = b""

    def feed(self, data: bytes) -> list[Gga]:
        buffer, end, found = self._tail + data, 0, []
        for match in _SENTENCE.finditer(buffer):
            end = match.end()
            with suppress(InputError):  # damaged, or without a fix
                found.append(parse_gga(match[0]))
        self._tail = buffer[end:][-2 * MAX_SENTENCE_BYTES :]
        return found


def _parse_angle(text: str, side: str, sides: tuple[str, str], limit_deg: float) -> float:
    match = _ANGLE.fullmatch(text)
    if match and side in sides and (angle_deg := int(match[1] or 0) + float(match[2]) / 60) <= limit_deg:
        return angle_deg if side == sides[0] else -angle_deg
    raise InputError("the GGA sentence has an impossible position: expected degrees and minutes, such as 4123.456,N")


def _parse_length(text: str) -> float:
    if text and not _LENGTH.fullmatch(text):
        raise InputError("the GGA sentence has an unreadable height")
    return float(text or 0)


def _write_angle(angle_deg: float, digits: int, sides: str) -> str:
    # Rounding comes first, so that 59.999999 minutes carries into the degrees.
    degrees, steps = divmod(round(abs(angle_deg) * 6_000_000), 6_000_000)
    return f"{degrees:0{digits}d}{steps / 100_000:08.5f},{sides[angle_deg < 0]}"
