"""The text of a file, whatever its encoding, line ends and Hatanaka compression, and the commonest fields."""

import codecs
from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from functools import partial
from math import isfinite

import numpy as np

from formats import compact_rinex
from formats.unpack import Source, limited, peek, printable, read_pieces, size_limit, spooled
from gnss.records import InputError
from gnss.time import DAY_S, GPST_MINUS_BDT_S, gpst_from_calendar, gpst_from_utc

MAX_LINE_BYTES = 2**16
MAX_PRODUCT_BYTES = 2**30
"""Decompressed size of a text file other than observations."""

CUT_SHORT = "record cut short"
DAMAGED = "damaged record"
OTHER_SYSTEM = "unsupported satellite system"

_AHEAD_OF_GPST_S = {
    "GPS": 0,
    "GAL": 0,
    "QZS": 0,
    "IRN": 0,
    "BDT": -GPST_MINUS_BDT_S,
    "BDS": -GPST_MINUS_BDT_S,
    "TAI": 19,
}


def read_blocks(source: Source, skipped: Counter[str]) -> Iterator[bytes]:
    """Whole lines ending in LF, many at a time; only the file's last line may lack its LF."""
    head, blocks = peek(_whole_lines(plain_text(read_pieces(source, skipped))), 80)
    if b"CRINEX VERS" in head[:80]:
        return _whole_lines(spooled(blocks, partial(compact_rinex.expand, size_limit(source), skipped)))
    return blocks


def read_lines(source: Source, skipped: Counter[str]) -> Iterator[str]:
    for block in limited(read_blocks(source, skipped), MAX_PRODUCT_BYTES):
        if block:
            yield from decode_lines(block.removesuffix(b"\n"))


def decode_lines(block: bytes) -> list[str]:
    lines = block.decode("latin-1").split("\n")
    return lines if block.isascii() else [line if line.isascii() else _realigned(line) for line in lines]


def _realigned(line: str) -> str:
    """UTF-8 is padded to its columns by bytes or by characters; the label in column 61 tells which."""
    try:
        decoded = line.encode("latin-1").decode()
    except UnicodeDecodeError:
        return line
    return decoded if decoded[60:61].strip() and line[60:61] == " " and decoded[59] == " " else line


def plain_text(pieces: Iterator[bytes]) -> Iterator[bytes]:
    """Without a byte-order mark, UTF-16, carriage returns or leading empty lines."""
    head, pieces = peek(pieces, 4)
    encoding = None
    if head[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        encoding = "utf-16"
    elif len(head) >= 4 and (head[0:4:2] == b"\0\0") != (head[1:4:2] == b"\0\0"):
        encoding = "utf-16-le" if head[0] else "utf-16-be"
    if encoding:
        pieces = (text.encode("latin-1", "replace") for text in codecs.iterdecode(pieces, encoding, "replace"))
    started, held = False, b""
    for piece in pieces:
        if not started:
            piece = piece.removeprefix(codecs.BOM_UTF8).lstrip(b"\r\n")
            started = bool(piece)
        piece, held = held + piece, b""
        if b"\r" in piece:
            kept = len(piece) - min(2, len(piece) - len(piece.rstrip(b"\r")))
            piece, held = piece[:kept], piece[kept:]
            piece = piece.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        yield piece
    yield b"\n" if held else b""


def _whole_lines(pieces: Iterator[bytes]) -> Iterator[bytes]:
    rest = b""
    for piece in pieces:
        text = rest + piece
        ends = np.flatnonzero(np.frombuffer(text, np.uint8) == 10)
        if np.diff(ends, prepend=-1, append=len(text)).max() > MAX_LINE_BYTES + 1:
            raise InputError(f"a line is longer than the limit of {MAX_LINE_BYTES} bytes: the file is damaged")
        cut = text.rfind(b"\n") + 1
        rest = text[cut:]
        if cut:
            yield text[:cut]
    if rest := rest.rstrip(b"\x1a\0"):
        yield rest


def label_of(line: str) -> str:
    """The header label that RINEX, ANTEX and IONEX put in columns 61 to 80."""
    return line[60:80].strip().upper()


def number(field: str) -> float:
    """A finite Fortran number, else ValueError."""
    value = float(field.replace("D", "E").replace("d", "E"))
    if not isfinite(value) or "_" in field:
        raise ValueError(field)
    return value


def antenna_name(field: str) -> str:
    """The 20-character IGS form, in which no radome is written NONE; empty when unknown."""
    words = printable(field).upper().split()
    if not words or words[0] == "UNKNOWN":
        return ""
    if len(words) == 2 and len(words[1]) == 4:
        return f"{words[0]:16}{words[1]}"
    return f"{printable(field[:16]).upper().strip():16}{printable(field[16:20]).upper().strip() or 'NONE':4}"


def check_time_system(name: str) -> str:
    if name not in _AHEAD_OF_GPST_S and name not in ("GLO", "UTC"):
        raise InputError(f"its time system {printable(name)!r} is unknown: expected GPS, GLO, GAL, BDT, QZS or UTC")
    return name


def parse_time(text: str | bytes, time_system: str = "GPS") -> float:
    """GPST for 'year month day hour minute second', else ValueError. GLO means UTC, as it does in RINEX."""
    *whole, last = text.split()
    year, month, day, hour, minute = map(int, whole)
    second = float(last)
    if 0 <= year < 100:
        year += 1900 if year >= 80 else 2000
    if not (
        1978 <= year < 2200 and 0 <= second < 61 and 0 <= hour <= 24 and all(0 <= n < 60 for n in (month, day, minute))
    ):
        raise ValueError(text)
    moment = datetime(year, month, day, hour % 24, minute)
    second += DAY_S * (hour // 24)
    if time_system in ("GLO", "UTC"):
        return gpst_from_utc(moment) + second
    return gpst_from_calendar(moment) + second - _AHEAD_OF_GPST_S[time_system]


def parse_sinex_time(text: str, unset_s: float) -> float:
    """Seconds for 'year:day:second', else ValueError; `unset_s` for zeros."""
    year, day, second = map(int, text.split(":"))
    if year == day == 0:
        return unset_s
    if 0 <= year < 100:
        year += 1900 if year > 50 else 2000
    if not (1950 < year < 2200 and 0 <= day <= 366 and 0 <= second <= DAY_S):
        raise ValueError(text)
    return gpst_from_calendar(datetime(year, 1, 1)) + (day - 1) * DAY_S + second
