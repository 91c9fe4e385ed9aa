"""ANTEX 1 antenna calibrations, for satellites and for receiver antenna types."""

from collections import Counter
from collections.abc import Iterable
from math import inf

import numpy as np

from formats.text import CUT_SHORT, DAMAGED, OTHER_SYSTEM, antenna_name, label_of, number, parse_time
from formats.unpack import printable
from gnss.calibrations import Antenna, PhasePattern
from gnss.records import InputError
from gnss.satellites import SYSTEM_LETTERS, parse_sat


def read_antex(lines: Iterable[str], skipped: Counter[str]) -> list[Antenna]:
    antennas = []
    record: list[str] | None = None
    for line in lines:
        label = label_of(line)
        if label == "ANTEX VERSION / SYST" and not line.lstrip().startswith("1."):
            raise InputError("only ANTEX version 1 is supported")
        if label == "PCV TYPE / REFANT" and line[0] != "A":
            raise InputError("its calibrations are relative: use an absolute file, such as igs20.atx")
        if label == "START OF ANTENNA":
            if record is not None:
                skipped[DAMAGED] += 1
            record = []
        elif label == "END OF ANTENNA":
            try:
                if (antenna := _antenna(record or [], skipped)) is not None:
                    antennas.append(antenna)
            except (ValueError, KeyError, IndexError):
                skipped[DAMAGED] += 1
            record = None
        elif record is not None and (label[:1].isalpha() or line[3:8] == "NOAZI"):
            record.append(line)
    if record is not None:
        skipped[CUT_SHORT] += 1
    return antennas


def _antenna(record: list[str], skipped: Counter[str]) -> Antenna | None:
    contents = {label_of(line): line[:60] for line in record}
    identity = contents["TYPE / SERIAL NO"]
    serial = identity[20:40].strip()
    is_satellite = len(serial) == 3 and bool(identity[40:].strip() or "VALID FROM" in contents)
    sat = parse_sat(serial) if is_satellite else None
    if serial and sat is None:
        skipped[OTHER_SYSTEM if is_satellite else "calibration of one serial number"] += 1
        return None
    first_deg, last_deg, step_deg = map(number, contents["ZEN1 / ZEN2 / DZEN"].split())
    if not (0 <= first_deg < last_deg <= 180 and step_deg >= 0.1):
        raise ValueError(record)
    angle_rad = np.radians(first_deg + step_deg * np.arange(round((last_deg - first_deg) / step_deg) + 1))

    patterns = {}
    for n, line in enumerate(record):
        if label_of(line) == "START OF FREQUENCY" and line[3] in SYSTEM_LETTERS:
            offsets, variations = record[n + 1 : n + 3]
            north_m, east_m, up_m = (number(word) / 1e3 for word in offsets[:60].split())
            fields = [variations[start : start + 8] for start in range(8, len(variations.rstrip()), 8)]
            if variations[3:8] != "NOAZI" or len(fields) != len(angle_rad) or len(fields[-1]) != 8:
                raise ValueError(record)
            offset_m = (north_m, east_m, up_m) if is_satellite else (east_m, north_m, up_m)
            variation_m = np.array([number(field) for field in fields]) / 1e3
            patterns[SYSTEM_LETTERS.index(line[3]), int(line[4:6])] = PhasePattern(offset_m, angle_rad, variation_m)
    if not patterns:
        raise ValueError(record)
    return Antenna(
        printable(identity[:20]).strip() if is_satellite else antenna_name(identity[:20]),
        patterns,
        sat,
        parse_time(contents["VALID FROM"]) if "VALID FROM" in contents else -inf,
        parse_time(contents["VALID UNTIL"]) if "VALID UNTIL" in contents else inf,
    )
