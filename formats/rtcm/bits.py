"""Bit fields, most significant bit first."""

from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import Any

import numpy as np
from pyrtcm import RTCMMessage, RTCMMessageError, RTCMTypeError

from gnss.arrays import Ints
from gnss.records import InputError

MALFORMED = "malformed message"


class Unusable(Exception):
    """A message with a valid CRC that cannot be used. The text is the reason under which it is counted."""


def field(payload: bytes, start: int, width: int) -> int:
    """An unsigned field."""
    end = start + width
    if end > 8 * len(payload):
        raise Unusable(MALFORMED)
    return int.from_bytes(payload[start >> 3 : (end + 7) >> 3]) >> (-end & 7) & ((1 << width) - 1)


def words_at_every_byte(data: bytes) -> Ints:
    """The 32 bits that start at each byte. Any field of up to 25 bits lies within one of them."""
    return np.ndarray(len(data), ">u4", data + b"\0\0\0", strides=(1,))


def table(payload: bytes, start: int, count: int, widths: Sequence[int]) -> Ints:
    """(fields, count): `count` records laid end to end. A negative width is a two's complement field."""
    *offsets, record_bits = accumulate(map(abs, widths), initial=0)
    if start + count * record_bits > 8 * len(payload):
        raise Unusable(MALFORMED)
    at = np.array(offsets)[:, None] + (start + record_bits * np.arange(count))
    signed_widths = np.array(widths)[:, None]
    bits = np.abs(signed_widths)
    values = words_at_every_byte(payload)[at >> 3] >> (32 - bits - (at & 7)) & ((1 << bits) - 1)
    signed: Ints = values - ((values >> (bits - 1) & (signed_widths < 0)) << bits)
    return signed


def pack(fields: Iterable[tuple[int, int]]) -> bytes:
    """(width, value) pairs, padded with zeros to whole bytes. Negative values become two's complement."""
    bits = length = 0
    for width, value in fields:
        bits = bits << width | int(value) & ((1 << width) - 1)
        length += width
    return (bits << (-length & 7)).to_bytes((length + 7) >> 3)


def parse(payload: bytes) -> dict[str, Any]:
    """pyrtcm's scaled values, by data field name."""
    try:
        return dict(vars(RTCMMessage(payload)))
    except (RTCMMessageError, RTCMTypeError) as error:
        raise Unusable(MALFORMED) from error


def checked_station_id(station_id: int) -> int:
    if not 0 <= station_id <= 4095:
        raise InputError(f"RTCM station id {station_id} is out of range: use 0 to 4095")
    return station_id
