"""RINEX 2, 3 and 4 observation files, read as a stream."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from formats.rinex_columns import FIELD_WIDTH, parse_rows
from formats.rinex_header import ObservationHeader, rinex_version
from formats.text import CUT_SHORT, decode_lines, label_of, parse_time
from gnss.epoch import LOSS_OF_LOCK, StationEpoch
from gnss.records import InputError
from gnss.station import StationInfo

MAX_RECORD_BYTES = 2**22
"""The header, or the text from one epoch line to the next."""

# Each matches the line end before a record: an epoch (time, flag, count), or the header of a file appended to this one.
_NEW_FILE = rb"[^\n]{60}RINEX VERSION / TYPE"
_V2_START = re.compile(rb"\n(?:((?: [ \d]\d){5}[ \d]{2}\d\.[ \d]{7}| {26})  ([ 0-6])([ \d]{2}\d)|%s)" % _NEW_FILE)
_V3_START = re.compile(rb"\n(?:>([^\n]{28})  ([ 0-6])([ \d]{2}\d)|>|%s)" % _NEW_FILE)
_SATELLITE_LINE = re.compile(rb"(?:[A-Z][ \d]\d)?(?: {16})*[ \d-]{10}\.\d{3}")
_MISMATCH = "epoch with missing or extra lines"
_UNREADABLE_TIME = "epoch with a damaged time"
_EVENTS = {2: "notice that the antenna moves", 5: "external event", 6: "cycle-slip record"}


class ObservationReader:
    """Gives a StationInfo before the first epoch and whenever it changes, and the epochs in the file's order."""

    def __init__(self, station: str, skipped: Counter[str]) -> None:
        self.header: ObservationHeader | None = None
        self._station, self._skipped = station, skipped
        self._info: StationInfo | None = None
        # Epochs gathered for one call of parse_rows.
        self._epochs: list[tuple[float, bool]] = []
        self._counts: list[int] = []
        self._names: list[bytes] = []
        self._lines: list[bytes] = []

    def read(self, blocks: Iterable[bytes]) -> Iterator[StationEpoch | StationInfo]:
        text, start_of = b"\n", None
        for block in blocks:
            text += block
            if start_of is None and len(text) > 80:
                start_of = _V2_START if rinex_version(text[1:81].decode("latin-1")) < 3 else _V3_START
            starts = list(start_of.finditer(text)) if start_of else []
            for start, following in pairwise(starts):
                yield from self._record(start, text[start.start() + 1 : following.start()], False)
            yield from self._flush()
            if starts:
                text = text[starts[-1].start() :]
            if len(text) > MAX_RECORD_BYTES:
                raise InputError(f"no epoch line in {MAX_RECORD_BYTES // 2**20} MiB, the limit: the file is damaged")
        if start_of is None or (last := start_of.match(text)) is None:
            raise InputError("it does not begin with a RINEX header")
        yield from self._record(last, text[1:].removesuffix(b"\n"), True, not text.endswith(b"\n"))
        yield from self._flush()

    def _record(
        self, start: re.Match[bytes], record: bytes, is_last: bool, is_open: bool = False
    ) -> Iterator[StationEpoch | StationInfo]:
        """`is_open`: the last line has no line end, so it may have been cut."""
        time, flag_digit, count_digits = start.groups()
        if time is None and record.startswith(b">") and self.header is not None:
            self._skipped[CUT_SHORT if is_last else _UNREADABLE_TIME] += 1
        elif time is None or self.header is None:
            yield from self._flush()
            yield from self._new_file(record, is_last)
        elif not count_digits.strip().isdigit():
            self._skipped[_MISMATCH] += 1
        elif (flag := int(flag_digit.strip() or 0)) < 2:
            self._epoch(self.header, time, flag, int(count_digits), record.split(b"\n"), is_last, is_open)
        else:
            if flag in _EVENTS:
                self._skipped[_EVENTS[flag]] += 1
            if flag != 6:
                yield from self._flush()
                yield from self._event(self.header, decode_lines(record)[1:], is_open)

    def _new_file(self, record: bytes, is_last: bool) -> Iterator[StationInfo]:
        lines = decode_lines(record)
        end = next((n for n, line in enumerate(lines) if "END OF HEADER" in line[50:].upper()), None)
        if end is None and is_last and self.header is not None:
            self._skipped[CUT_SHORT] += 1
            return
        if end is None or label_of(lines[0]) != "RINEX VERSION / TYPE":
            raise InputError("its header has no END OF HEADER line: the file is cut short or damaged")
        header = ObservationHeader.parse(lines[:end], self._skipped)
        if self.header and ((header.version < 3) != (self.header.version < 3) or lines[0][20] not in "Oo"):
            raise InputError("it joins RINEX files of different versions or kinds: give them separately")
        if self.header and header.marker[:4].upper() != self.header.marker[:4].upper():
            raise InputError(f"it joins stations {self.header.marker} and {header.marker}: give them separately")
        self.header = header
        self._count_stray(lines[end + 1 :])
        yield from self._announce(header)

    def _event(self, header: ObservationHeader, lines: list[str], is_open: bool) -> Iterator[StationInfo]:
        labelled = [line for line in lines if any(char.isalpha() for char in label_of(line))]
        if is_open and self._info is not None:  # nothing follows that it could apply to
            return
        self._count_stray([line for line in lines if not any(char.isalpha() for char in label_of(line))])
        header.update(labelled, self._skipped)
        yield from self._announce(header)

    def _count_stray(self, lines: list[str] | list[bytes]) -> None:
        if count := sum(bool(line.strip()) for line in lines):
            self._skipped["line outside any epoch"] += count

    def _announce(self, header: ObservationHeader) -> Iterator[StationInfo]:
        if (info := header.station_info(self._station)) != self._info:
            self._info = info
            yield info

    def _epoch(
        self, header: ObservationHeader, time: bytes, flag: int, count: int, lines: list[bytes],
        is_last: bool, is_open: bool,
    ) -> None:  # fmt: skip
        is_v2 = header.version < 3
        first = max(1, -(-count // 12)) if is_v2 else 1
        end = first + count * (-(-header.type_count(0) // 5) if is_v2 else 1)
        ends_in_value = is_open and len(lines) == end and 0 < (len(lines[-1]) - (0 if is_v2 else 3)) % FIELD_WIDTH < 14
        if len(lines) < end or ends_in_value:
            self._skipped[CUT_SHORT if is_last else _MISMATCH] += 1
            return
        if stray := [line for line in lines[end:] if line.strip()]:
            # Lines are tied to their satellite and time only by their place, so a wrong count spoils them all.
            if _SATELLITE_LINE.match(stray[0]):
                self._skipped[_MISMATCH] += 1
                return
            if is_open and len(stray) == 1:
                self._skipped[CUT_SHORT] += 1
            else:
                self._count_stray(stray)
        names = b"".join(line[32:68].ljust(36) for line in lines[:first]) if is_v2 else b""
        if is_v2 and (len(names.rstrip()) != 3 * count or any(line[:32].strip() for line in lines[1:first])):
            self._skipped[_MISMATCH] += 1
            return
        try:
            self._epochs.append((parse_time(time, header.time_system), flag == 1))
        except ValueError:
            self._skipped[_UNREADABLE_TIME] += 1
            return
        self._counts.append(count)
        self._names.append(names[: 3 * count])
        self._lines += lines[first:end]

    def _flush(self) -> Iterator[StationEpoch]:
        if self.header is None or not self._epochs:
            return
        parsed = parse_rows(self.header, self._lines, b"".join(self._names), self._counts, self._skipped)
        epochs, self._epochs, self._counts, self._names, self._lines = self._epochs, [], [], [], []
        for (gpst_s, power_failed), rows in zip(epochs, parsed, strict=True):
            if power_failed:
                rows["flags"][np.isfinite(rows["phase_cyc"])] |= LOSS_OF_LOCK
            if len(rows):
                yield StationEpoch(self._station, gpst_s, rows)
            else:
                self._skipped["epoch with no usable observation"] += 1
