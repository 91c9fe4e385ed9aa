"""Writing MSM4 to MSM7. The set of signals fixes where every bit goes, so that is worked out once and cached."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from formats.rtcm.bits import checked_station_id
from formats.rtcm.framing import frame
from formats.rtcm.msm import (
    BASE_NUMBER,
    CELL_WIDTHS,
    COARSE_LOCK_S,
    FINE_LOCK_S,
    ID_OF_SIGNAL,
    LIGHT_MS_M,
    MAX_CELLS,
    MOSCOW_MINUS_UTC_S,
    SIGNAL_IDS,
    STAND_IN,
)
from gnss.arrays import Floats, Ints, Records
from gnss.epoch import HALF_CYCLE, LOSS_OF_LOCK, StationEpoch
from gnss.records import InputError
from gnss.satellites import PER_SYSTEM, System
from gnss.signals import frequency_hz
from gnss.time import DAY_S, GPST_MINUS_BDT_S, WEEK_S, leap_seconds

_TAG_RESOLUTION_MS = 1e-3
"""A `gpst_s` this close to a whole millisecond is on it: the rest is floating-point rounding."""


class _Plan(NamedTuple):
    order: Ints
    """The rows that MSM can carry, by satellite and signal id."""
    first: Ints
    """Each satellite's first row in that order."""
    sat_index: Ints
    source: Ints
    """For each bit of the messages' bodies, its place among the bits of the 32-bit values."""
    messages: list[tuple[System, int, int, int]]
    """System, the masks, their length in bits, and the payload's length in bytes."""


def checked_level(level: int) -> int:
    if level not in CELL_WIDTHS:
        raise InputError(f"MSM level {level} cannot be written: use 4, 5, 6 or 7")
    return level


def writable_rows(sat: Ints, signal: Ints) -> tuple[Ints, Ints]:
    """The rows that MSM has a place for, in its order, and that place: 32 * satellite + signal id - 1."""
    system, prn = np.divmod(sat, PER_SYSTEM)
    written = STAND_IN[system, signal]
    ids = ID_OF_SIGNAL[system, written]
    kept = np.flatnonzero((ids >= 0) & (prn >= 1) & (prn <= 64))
    kept = kept[np.argsort((written != signal)[kept], kind="stable")]  # a stand-in gives way to the real signal
    slots, first = np.unique(SIGNAL_IDS * sat[kept].astype(int) + ids[kept], return_index=True)
    return kept[first], slots


def rough_range_ms(code_ms: Floats, phase_ms: Floats, first: Ints) -> Floats:
    """Per satellite: its first code that MSM can hold, else its first phase, else NaN."""
    count = len(code_ms)
    ranges_ms = np.concatenate([code_ms, phase_ms, [np.nan]])
    rank = np.where((ranges_ms > 0) & (ranges_ms < 254.999), np.arange(2 * count + 1), 2 * count)
    return ranges_ms.take(np.minimum.reduceat(np.minimum(rank[:count], rank[count:-1]), first))


def _split(ids_by_sat: list[list[int]]) -> list[tuple[int, int, list[int]]]:
    """Runs of one system's satellites, each with its signal ids, such that satellites times signals fit a message."""
    runs, start, ids = [], 0, set[int]()
    for index, own in enumerate(ids_by_sat):
        if (index + 1 - start) * len(ids.union(own)) > MAX_CELLS:
            runs.append((start, index, sorted(ids)))
            start, ids = index, set()
        ids.update(own)
    return [*runs, (start, len(ids_by_sat), sorted(ids))]


@lru_cache(maxsize=1024)
def _plan(sat_bytes: bytes, signal_bytes: bytes, level: int) -> _Plan:
    order, slots = writable_rows(np.frombuffer(sat_bytes, "<i2"), np.frombuffer(signal_bytes, "<i2"))
    sats, first, sat_index = np.unique(slots // SIGNAL_IDS, return_index=True, return_inverse=True)
    ids, bounds = (slots % SIGNAL_IDS).tolist(), [*first.tolist(), len(slots)]
    sat_widths = (8, 4, 10, 14) if level % 2 else (8, 0, 10, 0)
    # The values lie as a zero, four blocks of one per satellite, then six blocks of one per cell.
    blocks: list[tuple[int, int, int]] = []
    messages = []
    for system in BASE_NUMBER:
        low, high = np.searchsorted(sats, [PER_SYSTEM * system, PER_SYSTEM * (system + 1)]).tolist()
        ids_by_sat = [ids[bounds[index] : bounds[index + 1]] for index in range(low, high)]
        for start, end, used in _split(ids_by_sat) if high > low else ():
            masks = sum(1 << (96 - sat % PER_SYSTEM) for sat in sats[low + start : low + end].tolist())
            masks += sum(1 << (31 - signal_id) for signal_id in used)
            cell_bit = {signal_id: 1 << place for place, signal_id in enumerate(reversed(used))}
            for own in ids_by_sat[start:end]:
                masks = masks << len(used) | sum(cell_bit[signal_id] for signal_id in own)
            mask_bits = 96 + (end - start) * len(used)
            row, cells = bounds[low + start], bounds[low + end] - bounds[low + start]
            body = [(1 + k * len(sats) + low + start, end - start, width) for k, width in enumerate(sat_widths)]
            body += [(1 + 4 * len(sats) + k * len(ids) + row, cells, w) for k, w in enumerate(CELL_WIDTHS[level])]
            body_bits = sum(count * width for _, count, width in body)
            padding = -(73 + mask_bits + body_bits) & 7
            # Zeros keep the header's place. They come from the first value, one bit at a time.
            blocks += [(0, 73 + mask_bits, -1), *body, (0, padding, -1)]
            messages.append((system, masks, mask_bits, (73 + mask_bits + body_bits + padding) >> 3))
    source = [
        32 * value + _low_bits(width)[: count * width] if width >= 0 else np.zeros(count, np.int32)
        for value, count, width in blocks
    ]
    return _Plan(order, first, sat_index, np.concatenate(source) if source else order, messages)


@lru_cache
def _low_bits(width: int) -> Ints:
    """The places of the last `width` bits of consecutive 32-bit values."""
    return np.arange(32 * MAX_CELLS, dtype=np.int32).reshape(-1, 32)[:, 32 - width :].ravel()


def _time_field(system: System, gpst_ms: int) -> int:
    if system == System.GLONASS:
        moscow_ms = gpst_ms + 1000 * (MOSCOW_MINUS_UTC_S - leap_seconds(gpst_ms / 1000))
        day, of_day_ms = divmod(moscow_ms, 1000 * DAY_S)
        return day % 7 << 27 | of_day_ms
    return (gpst_ms - 1000 * GPST_MINUS_BDT_S * (system == System.BEIDOU)) % (1000 * WEEK_S)


def _fine(offset_ms: Floats, span_ms: float, width: int) -> Floats:
    """A signed field that reaches `span_ms` either way; the invalid marker for what is absent or does not fit."""
    limit = 1 << (width - 1)
    steps = np.rint(offset_ms * (limit / span_ms))
    return np.where(np.abs(steps) < limit, steps, -limit)


def _values(rows: Records, plan: _Plan, level: int, clock_ms: float) -> Ints:
    code_width, phase_width, *_ = CELL_WIDTHS[level]
    code_ms = rows["code_m"] / LIGHT_MS_M + clock_ms
    phase_ms = rows["phase_cyc"] * 1000 / frequency_hz(rows["sat"], rows["signal"], rows["channel"]) + clock_ms
    rough = np.rint(rough_range_ms(code_ms, phase_ms, plan.first) * 1024)
    rough_ms = rough.take(plan.sat_index) / 1024

    values = np.zeros(1 + 4 * len(rough) + 6 * len(rows), np.int32)
    by_sat, by_cell = values[1 : 1 + 4 * len(rough)].reshape(4, -1), values[1 + 4 * len(rough) :].reshape(6, -1)
    by_sat[0], by_sat[2] = np.divmod(np.fmin(rough, 255 * 1024), 1024)
    if level % 2:
        glonass = rows["sat"].take(plan.first) // PER_SYSTEM == int(System.GLONASS)
        channel = rows["channel"].take(plan.first)
        by_sat[1] = glonass * np.where((channel >= -7) & (channel <= 6), channel + 7, 15)
        by_sat[3], by_cell[5] = -(2**13), -(2**14)  # the records hold no Doppler
    by_cell[0] = _fine(code_ms - rough_ms, 2.0**-10, code_width)
    by_cell[1] = _fine(phase_ms - rough_ms, 2.0**-8, phase_width)
    lock_s = np.where(rows["flags"] & LOSS_OF_LOCK, 0, np.fmax(rows["lock_s"], 0))
    by_cell[2] = (FINE_LOCK_S if level >= 6 else COARSE_LOCK_S).searchsorted(lock_s, "right") - 1
    by_cell[3] = rows["flags"] & HALF_CYCLE > 0
    per_db = 16 if level >= 6 else 1
    by_cell[4] = np.minimum(np.rint(np.fmax(rows["cn0_dbhz"], 0) * per_db), 64 * per_db - 1)
    return values


def encode_msm(epoch: StationEpoch, station_id: int, level: int) -> bytes:
    """The frames of one epoch; none if it has no signal that MSM can name.

    A phase more than 1171 m from its satellite's code is sent as invalid: ObservationEncoder brings such phases in.
    """
    checked_station_id(station_id)
    rows = epoch.observations
    plan = _plan(rows["sat"].tobytes(), rows["signal"].tobytes(), checked_level(level))
    if not plan.messages:
        return b""
    # Tags are whole milliseconds. Moving a tag is resetting the receiver's clock, which moves every range as much.
    whole_s, part_s = divmod(epoch.gpst_s, 1.0)
    part_ms = round(part_s * 1000)
    gpst_ms, clock_ms = 1000 * int(whole_s) + part_ms, part_ms - part_s * 1000
    values = _values(rows.take(plan.order), plan, level, clock_ms if abs(clock_ms) > _TAG_RESOLUTION_MS else 0.0)
    bodies = np.packbits(np.unpackbits(values.astype(">i4").view(np.uint8)).take(plan.source)).tobytes()

    frames, at = [], 0
    for system, masks, mask_bits, size in plan.messages:
        more = at + size < len(bodies)
        header = (((BASE_NUMBER[system] + level) << 12 | int(station_id)) << 30 | _time_field(system, gpst_ms)) << 1
        # Issue of data 0, reserved, clock steering unknown (2), external clock unknown (3), no smoothing.
        header = ((header | more) << 18 | 2 << 6 | 3 << 4) << mask_bits | masks
        payload = header << (8 * size - 73 - mask_bits) | int.from_bytes(bodies[at : at + size])
        frames.append(frame(payload.to_bytes(size)))
        at += size
    return b"".join(frames)
