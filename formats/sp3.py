"""SP3 precise orbits, versions a to d."""

from collections import Counter
from collections.abc import Iterable
from math import hypot, nan

import numpy as np

from formats.text import DAMAGED, OTHER_SYSTEM, check_time_system, number, parse_time
from gnss.calibrations import PreciseOrbits
from gnss.records import InputError
from gnss.satellites import parse_sat

MAX_CELLS = 2**24
"""Epochs times satellites."""

_State = tuple[float, float, float, float]


def read_sp3(lines: Iterable[str], skipped: Counter[str]) -> PreciseOrbits:
    time_system = ""
    epochs: dict[float, dict[int, _State]] = {}
    states: dict[int, _State] | None = None
    for line in lines:
        try:
            if line.startswith("%c") and not time_system:
                time_system = check_time_system(line[9:12].replace("ccc", "").strip() or "GPS")
            elif line.startswith("*"):
                states = None
                states = epochs.setdefault(parse_time(line[1:31], time_system or "GPS"), {})
            elif line.startswith("P"):
                sat = parse_sat("G" + line[2:4] if line[1:2] == " " else line[1:4])
                if sat is None and line[1:2] in ("S", "I", "L"):
                    skipped[OTHER_SYSTEM] += 1
                elif sat is None or states is None or sat in states:
                    # A satellite seen again means a lost epoch line, and what follows has no time.
                    states = None if sat is not None else states
                    skipped[DAMAGED] += 1
                else:
                    states[sat] = _state(line)
        except InputError:
            raise
        except ValueError:
            skipped[DAMAGED] += 1
    times_s = sorted(gpst_s for gpst_s, states in epochs.items() if states)
    sats = sorted({sat for states in epochs.values() for sat in states})
    if not sats:
        raise InputError("it holds no position of a supported satellite")
    if len(times_s) * len(sats) > MAX_CELLS:
        raise InputError(f"its epochs times satellites pass the limit of {MAX_CELLS}: split it")
    table = np.array([[epochs[gpst_s].get(sat, (nan,) * 4) for sat in sats] for gpst_s in times_s])
    return PreciseOrbits(np.array(times_s), np.array(sats), table[..., :3] * 1e3, table[..., 3] * 1e-6)


def _state(line: str) -> _State:
    """Kilometres and microseconds, in 4F14.6."""
    if len(line) < 46 or line[11:40:14] != "...":
        raise ValueError(line)
    x, y, z = (number(line[start : start + 14]) for start in (4, 18, 32))
    clock = number(line[46:60]) if len(line) >= 60 and line[46:60].strip() else nan
    if x == y == z == 0 or abs(x) >= 999_999:
        x = y = z = nan
    elif not 15_000 < hypot(x, y, z) < 50_000:
        raise ValueError(line)
    return x, y, z, clock if abs(clock) < 999_999 else nan
