"""The satellite lines of many RINEX epochs, turned into observation rows at once."""

from collections import Counter

import numpy as np

from formats.rinex_header import ObservationHeader
from formats.text import OTHER_SYSTEM
from gnss.arrays import Bools, Floats, Ints, Records
from gnss.epoch import HALF_CYCLE, LOSS_OF_LOCK, empty_observations
from gnss.satellites import PER_SYSTEM, SAT_LIMIT, SYSTEM_LETTERS, System
from gnss.signals import PER_BAND, SIGNAL_LIMIT

FIELD_WIDTH = 16
"""F14.3, then the loss-of-lock and signal-strength digits."""
DAMAGED_LINE = "damaged satellite line"


def _table(default: int, values: dict[bytes, int]) -> bytes:
    table = bytearray([default] * 256)
    for chars, value in values.items():
        for char in chars:
            table[char] = value
    return bytes(table)


_DIGITS = b"0123456789"
_DIGIT = _table(0, {bytes([char]): value for value, char in enumerate(_DIGITS)})
_CLASS = _table(4, {b" \0": 0, _DIGITS: 1, b"-": 2, b".": 3})
_OTHER, _UNREADABLE = len(System), len(System) + 1
_SYSTEM = _table(_UNREADABLE, {b"SIT": _OTHER} | {letter.encode(): n for n, letter in enumerate(SYSTEM_LETTERS)})
# A field's shape is its character classes read as a number in base 5, which a float holds exactly.
_SHAPE_WEIGHTS = 5.0 ** np.arange(14)
_VALUE_WEIGHTS = np.array([*10.0 ** np.arange(12, 2, -1), 0, 100, 10, 1])


def _translate(chars: Ints, table: bytes) -> Ints:
    return np.frombuffer(chars.tobytes().translate(table), np.uint8).reshape(chars.shape)


def _shapes(fields: Ints) -> Floats:
    shapes: Floats = _translate(fields, _CLASS) @ _SHAPE_WEIGHTS
    return shapes


def _shapes_with_sign(sign: str) -> Floats:
    forms = [f"{sign}{'0' * digits}.000".rjust(14) for digits in range(11 - len(sign))]
    return _shapes(np.frombuffer("".join(forms).encode(), np.uint8).reshape(-1, 14))


_NEGATIVE = _shapes_with_sign("-")
_WELL_FORMED = np.sort(np.concatenate([[0.0], _shapes_with_sign(""), _NEGATIVE]))
_SIGN = np.where(np.isin(_WELL_FORMED, _NEGATIVE), -1.0, 1.0)


def _parse_fields(fields: Ints) -> tuple[Floats, Bools]:
    """Values of (..., 14) characters, zero where blank, and which are damaged.

    Only a point in its own column passes: a line that has slipped sideways would else give near misses.
    """
    flat = fields.reshape(-1, 14)
    shapes = _shapes(flat)
    form = np.searchsorted(_WELL_FORMED, shapes).clip(max=len(_WELL_FORMED) - 1)
    values = _translate(flat, _DIGIT) @ _VALUE_WEIGHTS * _SIGN[form] / 1000
    damaged = _WELL_FORMED[form] != shapes
    damaged[damaged] = ~np.isin(flat[damaged], list(b" \x000.")).all(axis=1)  # some write a bare 0 for absent
    return values.reshape(fields.shape[:-1]), damaged.reshape(fields.shape[:-1])


def _characters(lines: list[bytes], width: int) -> Ints:
    return np.array(lines, f"S{width}").view(np.uint8).reshape(len(lines), width)


def parse_rows(
    header: ObservationHeader, lines: list[bytes], names: bytes, counts: list[int], skipped: Counter[str]
) -> list[Records]:
    """Each epoch's rows, by satellite and signal. `counts` are satellites per epoch; RINEX 2 lists them in `names`."""
    if not lines:
        return [empty_observations(0) for _ in counts]
    if header.version < 3:
        ids: Ints = np.frombuffer(names, np.uint8).reshape(-1, 3).copy()
        ids[ids[:, 0] == ord(" "), 0] = ord("G")
        chars: Ints = _characters(lines, 80).reshape(len(ids), -1)
    else:
        chars = _characters(lines, 3 + FIELD_WIDTH * (1 + max(map(header.type_count, System))))
        ids, chars = chars[:, :3], chars[:, 3:]
    epoch = np.repeat(np.arange(len(counts)), counts)
    system, sat = _identify(ids, epoch, skipped)

    parts = [(empty_observations(0), epoch[:0])]
    for each in System:
        if (chosen := np.flatnonzero(system == each)).size:
            rows, line = _system_rows(header, each, chars[chosen], sat[chosen], skipped)
            parts.append((rows, epoch[chosen[line]]))
    rows, row_epoch = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    order = np.argsort((row_epoch * SAT_LIMIT + rows["sat"]) * SIGNAL_LIMIT + rows["signal"], kind="stable")
    rows = rows.take(order)
    bounds = np.searchsorted(row_epoch[order], np.arange(len(counts) + 1)).tolist()
    return [rows[bounds[n] : bounds[n + 1]] for n in range(len(counts))]


def _identify(ids: Ints, epoch: Ints, skipped: Counter[str]) -> tuple[Ints, Ints]:
    """Each line's system, which is past the last System for a line to leave out, and its satellite."""
    system = _translate(ids[:, 0], _SYSTEM).astype(int)
    prn = _translate(ids[:, 1:], _DIGIT) @ np.array([10, 1])
    classes = _translate(ids[:, 1:], _CLASS)
    system[(classes[:, 0] > 1) | (classes[:, 1] != 1) | (prn == 0)] = _UNREADABLE
    _count(skipped, OTHER_SYSTEM, system == _OTHER)
    _count(skipped, DAMAGED_LINE, system == _UNREADABLE)
    sat = PER_SYSTEM * system + prn
    _, which, copies = np.unique(epoch * 2 * SAT_LIMIT + sat, return_inverse=True, return_counts=True)
    repeated = (copies[which] > 1) & (system < _OTHER)
    _count(skipped, "satellite twice in one epoch", repeated)
    system[repeated] = _UNREADABLE
    return system, sat


def _system_rows(
    header: ObservationHeader, system: System, chars: Ints, sat: Ints, skipped: Counter[str]
) -> tuple[Records, Ints]:
    """Rows, and the line that each came from."""
    columns, count = header.columns(system), header.type_count(system)
    fields = chars[:, : FIELD_WIDTH * count].reshape(len(chars), count, FIELD_WIDTH)[:, [c.index for c in columns]]
    values, damaged = _parse_fields(fields[..., :14])
    # More values than the header has types: the columns cannot be told apart.
    surplus: Bools = np.any((chars[:, FIELD_WIDTH * count : FIELD_WIDTH * (count + 1)] == ord(".")), axis=1)
    lost = np.any(damaged | (_translate(fields[..., 14], _CLASS) > 1), axis=1)
    _count(skipped, DAMAGED_LINE, lost)
    _count(skipped, "more values than the header has types", surplus & ~lost)
    values[lost | surplus] = 0

    signals = sorted({column.signal for column in columns if column.signal is not None})
    found = {name: np.zeros((len(chars), len(signals))) for name in ("code_m", "phase_cyc", "cn0_dbhz")}
    indicator = np.zeros((len(chars), len(signals)), np.uint8)
    for n, column in enumerate(columns):
        given = values[:, n] != 0
        if column.signal is None:
            _count(skipped, "unknown signal", given)
            continue
        slot = signals.index(column.signal)
        np.copyto(found[column.quantity][:, slot], values[:, n] / column.scale, where=given)
        if column.quantity == "phase_cyc":
            np.copyto(indicator[:, slot], _translate(fields[:, n, 14], _DIGIT), where=given)

    present = (found["code_m"] != 0) | (found["phase_cyc"] != 0)
    line, slots = np.nonzero(present)
    rows = empty_observations(len(line))
    row_sat, row_signal = sat[line], np.array(signals, int)[slots]
    rows["sat"], rows["signal"], rows["channel"] = row_sat, row_signal, header.channels[row_sat]
    for name, table in found.items():
        value = table[present]
        rows[name] = np.where(value != 0, value, np.nan)
    bits = indicator[present]
    half = (bits & 2) > 0
    if header.version < 3:  # there, bit 1 means the opposite of the header's wavelength factor
        half ^= header.squared[row_sat, row_signal // PER_BAND] & np.isfinite(rows["phase_cyc"])
    rows["flags"] = LOSS_OF_LOCK * (bits & 1) + HALF_CYCLE * half
    return rows, line


def _count(skipped: Counter[str], reason: str, which: Bools) -> None:
    if count := int(which.sum()):
        skipped[reason] += count
