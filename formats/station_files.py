"""A station's RINEX or RTCM file: its name, its date, and its records in time order."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from formats.rinex_obs import ObservationReader
from formats.rtcm import StreamDecoder, date_recording
from formats.rtcm.grouping import REDUCED
from formats.text import read_blocks
from formats.unpack import HEAD_BYTES, Source, peek, read_pieces
from gnss.epoch import EPOCH_TOLERANCE_S, StationEpoch
from gnss.records import Announcement
from gnss.station import StationInfo
from gnss.time import DAY_S

DATING_BYTES = 2**23
"""How far into an RTCM recording its date is looked for."""
UNDATED = "this RTCM recording does not hold its own date: pass --date YYYY-MM-DD, the day on which it starts"
ANY_DATE_S = 1_262_304_000.0
"""Lets an undated recording be decoded to see what it holds. Its times then mean nothing."""
MAX_NAME_CHARS = 32

# A site id, then: a separator or the end; a day or date; or the monument, receiver and country of a long name.
_SITE_ID = re.compile(r"[A-Z0-9]{4}(?=$|[^A-Z0-9]|[0-9]{3}|[0-9]{2}[A-Z]{3}(?:$|[^A-Z0-9]))")
_TICKS_PER_S = round(1 / (2 * EPOCH_TOLERANCE_S))
_HOURLY_NAME = re.compile(r"\w{4}\d{3}[a-xA-X](\d\d)?\.|.*_(01H|15M)_")
_CHUNK_SIZE = re.compile(rb"\r\n[0-9a-fA-F]{1,8}\r\n")
_CHUNK_SIZE_BYTES = 12

FileRecords = Iterator[StationEpoch | Announcement]


@dataclass(frozen=True, slots=True)
class StationFile:
    """What the start of a file tells of it."""

    source: Source
    station: str
    first_s: float
    last_s: float
    """An estimate."""
    arp_ecef_m: tuple[float, float, float] | None
    read: Callable[[Counter[str]], FileRecords]
    """Reads from the start, counting what it skips."""


def scan_rinex(source: Source, skipped: Counter[str]) -> StationFile | None:
    """None if it holds no epoch."""
    reader = ObservationReader("", skipped)
    first = next((record for record in read_rinex(source, reader, skipped) if isinstance(record, StationEpoch)), None)
    if first is None or (header := reader.header) is None:
        return None
    station, first_s = station_name(source, header.marker), nominal_gpst_s(first.gpst_s)
    period_s = 3600 if _HOURLY_NAME.match(source.name) else DAY_S
    last_s = max(first_s, header.last_gpst_s or (first_s // period_s + 1) * period_s)
    return StationFile(
        source, station, first_s, last_s, header.station_info(station).arp_ecef_m,
        lambda skipped: read_rinex(source, ObservationReader(station, skipped), skipped),
    )  # fmt: skip


def scan_rtcm(source: Source, near_gpst_s: float) -> StationFile | None:
    """None if it holds no epoch."""
    station = station_name(source)
    records = read_rtcm(source, station, near_gpst_s, Counter())
    if (first := next((record for record in records if isinstance(record, StationEpoch)), None)) is None:
        return None
    # The pace of the first bytes gives the length of the rest.
    head = peek(_stream_pieces(source, Counter()), HEAD_BYTES)[0][:HEAD_BYTES]
    early = list(in_time_order(_decode([head], StreamDecoder(station, near_gpst_s)), Counter()))
    first_s = nominal_gpst_s(first.gpst_s)
    span_s = max([first_s, *(record.gpst_s for record in early if isinstance(record, StationEpoch))]) - first_s
    arp_m = next((record.arp_ecef_m for record in early if isinstance(record, StationInfo) and record.arp_ecef_m), None)
    return StationFile(
        source, station, first_s, first_s + span_s * max(1, source.path.stat().st_size / len(head)), arp_m,
        lambda skipped: read_rtcm(source, station, near_gpst_s, skipped),
    )  # fmt: skip


def date_rtcm(source: Source, date_gpst_s: float | None) -> float | None:
    """A time near the recording's start, from its content or else from the date given."""
    head, pieces = peek(_stream_pieces(source, Counter()), HEAD_BYTES)
    near_s = date_recording(head, date_gpst_s)
    if near_s is None and len(more := peek(pieces, DATING_BYTES)[0]) > len(head):
        near_s = date_recording(more, date_gpst_s)
    return date_gpst_s if near_s is None else near_s


def why_empty(skipped: Counter[str]) -> str:
    """Of an RTCM recording that gave neither epochs nor orbits."""
    if skipped[REDUCED]:
        return "its observations are in messages that are not read: set the receiver to send MSM4 to MSM7, or 1004"
    return "it holds no usable observations, ephemerides or orbit corrections"


def read_rtcm(
    source: Source, station: str, near_gpst_s: float, skipped: Counter[str], messages: Counter[str] | None = None
) -> FileRecords:
    decoder = StreamDecoder(station, near_gpst_s)
    yield from in_time_order(_decode(_stream_pieces(source, skipped), decoder), skipped)
    skipped.update(+decoder.skipped)
    if messages is not None:
        messages.update({str(number): count for number, count in decoder.messages.items()})


def _stream_pieces(source: Source, skipped: Counter[str]) -> Iterator[bytes]:
    return without_chunk_sizes(read_pieces(source, skipped))


def without_chunk_sizes(pieces: Iterable[bytes]) -> Iterator[bytes]:
    """A raw NTRIP 2 capture has them in the middle of its frames, and may start or break off anywhere.

    So they are found by their look, which by chance costs one frame in some 50 GB of RTCM.
    """
    rest = b""
    for piece in pieces:
        text = _CHUNK_SIZE.sub(b"", rest + piece)
        yield text[:-_CHUNK_SIZE_BYTES]
        rest = text[-_CHUNK_SIZE_BYTES:]
    yield rest


def _decode(pieces: Iterable[bytes], decoder: StreamDecoder) -> FileRecords:
    for piece in pieces:
        for start in range(0, len(piece), HEAD_BYTES):
            yield from decoder.feed(piece[start : start + HEAD_BYTES])
    yield from decoder.flush()


def station_name(source: Source, marker: str = "") -> str:
    """The site id that starts the file's name, or else that name up to its first dot."""
    name = source.name.upper()
    if site := _SITE_ID.match(name):
        return site[0]
    if (site := _SITE_ID.match(marker.upper())) and name.startswith(site[0]):
        return site[0]
    return re.sub(r"[^A-Z0-9-]", "_", name.lstrip(".").partition(".")[0])[:MAX_NAME_CHARS] or "_"


def read_rinex(source: Source, reader: ObservationReader, skipped: Counter[str]) -> FileRecords:
    return in_time_order(reader.read(read_blocks(source, skipped)), skipped)


def nominal_gpst_s(gpst_s: float) -> float:
    """The instant that a receiver's time tag stands for."""
    return round(gpst_s * _TICKS_PER_S) / _TICKS_PER_S


def in_time_order(records: Iterable[StationEpoch | Announcement], skipped: Counter[str]) -> FileRecords:
    """Leaves out epochs that repeat or step back, and a lone one from the future, which would shut out the rest."""
    last_s = held_s = -float("inf")
    held: list[StationEpoch | Announcement] = []  # an epoch that waits for the next, and what came after it
    for record in records:
        if not isinstance(record, StationEpoch):
            if held:
                held.append(record)
            else:
                yield record
            continue
        now_s = nominal_gpst_s(record.gpst_s)
        if now_s <= last_s or now_s == held_s:
            skipped["epoch repeated or out of order"] += 1
            continue
        if now_s < held_s:
            skipped["epoch repeated or out of order"] += 1
            del held[0]
        else:
            last_s = held_s
        yield from held
        held, held_s = [record], now_s
    yield from held
