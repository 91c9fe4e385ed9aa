"""Satellite code biases from Bias-SINEX and from CODE's DCB tables."""

import re
from collections import Counter
from collections.abc import Iterable
from math import inf

from formats.text import DAMAGED, OTHER_SYSTEM, number, parse_sinex_time, parse_time
from gnss.calibrations import CodeBias
from gnss.constants import SPEED_OF_LIGHT_M_S
from gnss.records import InputError
from gnss.satellites import PER_SYSTEM, System, parse_sat
from gnss.signals import signal_number

DCB_HEADING = re.compile(r"DIFFERENTIAL \((\w\w)-(\w\w)\) CODE BIASES")
_M_PER_NS = SPEED_OF_LIGHT_M_S * 1e-9
_MAX_BIAS_NS = 10_000
_DCB_SIGNALS = {
    System.GPS: {"P1": "1W", "P2": "2W", "C1": "1C", "C2": "2X"},
    System.GLONASS: {"P1": "1P", "P2": "2P", "C1": "1C", "C2": "2C"},
}


def _metres(nanoseconds: str) -> float:
    if abs(value := number(nanoseconds)) > _MAX_BIAS_NS:
        raise ValueError(nanoseconds)
    return value * _M_PER_NS


def legacy_bias(sat: int, types: tuple[str, str], nanoseconds: str, span_s: tuple[float, float]) -> CodeBias | None:
    """A bias between RINEX 2 types, such as P1 and C1; None for a system that has no such types."""
    if (names := _DCB_SIGNALS.get(System(sat // PER_SYSTEM))) is None:
        return None
    return CodeBias(sat, signal_number(names[types[0]]), signal_number(names[types[1]]), _metres(nanoseconds), *span_s)


def read_bias_sinex(lines: Iterable[str], skipped: Counter[str]) -> list[CodeBias]:
    biases, inside = [], False
    for line in lines:
        if line.startswith("%=BIA") and not line[5:].lstrip().startswith("1."):
            raise InputError("only Bias-SINEX version 1 is supported")
        if line[:1] in ("+", "-"):
            inside = line.startswith("+BIAS/SOLUTION")
        elif inside and line[:1] == " " and line.strip():
            if line[15:24].strip():
                continue  # a receiver's
            if line[1:4] == "ISB" or line[25:26] == "L":
                skipped["phase or inter-system bias"] += 1
            elif line[11:12] in ("S", "I"):
                skipped[OTHER_SYSTEM] += 1
            else:
                try:
                    biases.append(_sinex_bias(line))
                except (ValueError, IndexError):
                    skipped[DAMAGED] += 1
    return biases


def _sinex_bias(line: str) -> CodeBias:
    sat, kind = parse_sat(line[11:14]), line[1:4]
    if sat is None or kind not in ("DSB", "OSB") or line[25] != "C" or line[65:69].strip() != "ns" or len(line) < 91:
        raise ValueError(line)
    return CodeBias(
        sat,
        signal_number(line[26:28]),
        signal_number(line[31:33]) if kind == "DSB" else None,
        _metres(line[69:].split()[0]),
        parse_sinex_time(line[35:49], -inf),
        parse_sinex_time(line[50:64], inf),
    )


def read_dcb(lines: Iterable[str], skipped: Counter[str]) -> list[CodeBias]:
    """A monthly table holds for its month; any other is taken to hold always."""
    biases, types, span_s = [], None, (-inf, inf)
    for line in lines:
        if dated := re.search(r"YEAR (19[89][0-9]|20[0-9][0-9]), MONTH (0[1-9]|1[0-2])", line):
            year, month = int(dated[1]), int(dated[2])
            span_s = parse_time(f"{year} {month} 1 0 0 0"), parse_time(f"{year + month // 12} {month % 12 + 1} 1 0 0 0")
        elif heading := DCB_HEADING.search(line):
            types = heading[1], heading[2]
            if not set(types) <= set(_DCB_SIGNALS[System.GPS]):
                raise InputError("its biases are not between two of P1, P2, C1 and C2")
        elif types and re.match(r"[A-Z][0-9][0-9](?! {3}\S)", line):
            try:
                name, value, _ = line.split()
                if (sat := parse_sat(name)) is not None and (bias := legacy_bias(sat, types, value, span_s)):
                    biases.append(bias)
                else:
                    skipped[OTHER_SYSTEM] += 1
            except ValueError:
                skipped[DAMAGED] += 1
    return biases
