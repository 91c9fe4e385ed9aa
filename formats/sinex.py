"""Station coordinates and equipment from SINEX solutions."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import hypot, inf
from typing import Generic, TypeVar

import numpy as np

from formats.rinex_header import is_on_earth
from formats.text import DAMAGED, antenna_name, number, parse_sinex_time
from formats.unpack import printable
from gnss.frames import enu_axes
from gnss.records import InputError
from gnss.station import Origin, StationInfo
from gnss.time import DAY_S

MIN_SIGMA_M = 0.01
"""Formal errors are optimistic."""
MAX_GAP_S = 31 * DAY_S
"""How far outside its own data a solution serves. A site's last solution with a velocity serves from then on."""

_YEAR_S = 365.25 * DAY_S
_T = TypeVar("_T")
_Eccentricity = tuple[str, tuple[float, ...]]


@dataclass(frozen=True, slots=True)
class _Period(Generic[_T]):
    start_s: float
    end_s: float
    value: _T


def _gap_s(period: "_Period[_T] | SiteSolution", gpst_s: float) -> float:
    return max(period.start_s - gpst_s, gpst_s - period.end_s, 0.0)


def _at(periods: Sequence[_Period[_T]], gpst_s: float) -> _T | None:
    best = min(periods, key=lambda period: (_gap_s(period, gpst_s), -period.start_s), default=None)
    return best.value if best is not None and _gap_s(best, gpst_s) <= MAX_GAP_S else None


@dataclass(frozen=True, slots=True)
class SiteSolution:
    site: str
    start_s: float
    end_s: float
    reference_s: float
    marker_ecef_m: tuple[float, ...]
    velocity_m_s: tuple[float, ...] | None
    sigma_m: float
    receivers: tuple[_Period[str], ...]
    antennas: tuple[_Period[str], ...]
    eccentricities: tuple[_Period[_Eccentricity], ...]

    def equipment(self, gpst_s: float) -> tuple[str, str, _Eccentricity | None]:
        return _at(self.antennas, gpst_s) or "", _at(self.receivers, gpst_s) or "", _at(self.eccentricities, gpst_s)

    def station_info(self, gpst_s: float) -> StationInfo:
        """Without an eccentricity the antenna's place is unsure, so the accuracy is given as unknown."""
        antenna, receiver, eccentricity = self.equipment(gpst_s)
        arp_m = self.marker_ecef_m + np.array(self.velocity_m_s or 0.0) * (gpst_s - self.reference_s)
        if eccentricity is not None:
            frame, offset_m = eccentricity
            arp_m += np.array(offset_m[::-1]) @ enu_axes(arp_m) if frame == "UNE" else offset_m
        x, y, z = arp_m.tolist()
        sigma_m = max(MIN_SIGMA_M, self.sigma_m) if eccentricity else None
        return StationInfo(self.site, (x, y, z), sigma_m, antenna, receiver, Origin.SINEX)


def solution_at(solutions: Sequence[SiteSolution], gpst_s: float) -> SiteSolution | None:
    """The one of a site's solutions that is valid at a time."""
    best = min(solutions, key=lambda solution: (_gap_s(solution, gpst_s), -solution.start_s), default=None)
    if best is not None and _gap_s(best, gpst_s) <= MAX_GAP_S:
        return best
    last = max(solutions, key=lambda solution: solution.end_s, default=None)
    return last if last is not None and last.velocity_m_s is not None and last.end_s < gpst_s else None


def read_sinex(lines: Iterable[str], skipped: Counter[str]) -> list[SiteSolution]:
    lines = iter(lines)
    try:
        start, end = next(lines, "").split()[5:7]
        span_s = parse_sinex_time(start, -inf), parse_sinex_time(end, inf)
    except ValueError:
        raise InputError("its first line gives no start and end of the data") from None
    blocks, block = _Blocks(), ""
    for line in lines:
        if line[:1] in ("+", "-"):
            block = line[1:].strip() if line[0] == "+" else ""
        elif line[:1] == " " and line.strip():
            try:
                blocks.read(block, line)
            except ValueError:
                skipped[DAMAGED] += 1
    solutions = []
    for key in blocks.estimates:
        if (solution := blocks.solution(key, span_s)) is not None:
            solutions.append(solution)
        else:
            skipped["incomplete station solution"] += 1
    if not solutions:
        raise InputError("it holds no station coordinates in SOLUTION/ESTIMATE")
    return solutions


class _Blocks:
    """Keyed by site and point code, then by solution number."""

    def __init__(self) -> None:
        self.receivers: dict[tuple[str, str], list[_Period[str]]] = defaultdict(list)
        self.antennas: dict[tuple[str, str], list[_Period[str]]] = defaultdict(list)
        self.eccentricities: dict[tuple[str, str], list[_Period[_Eccentricity]]] = defaultdict(list)
        self.spans_s: dict[tuple[str, str, str], tuple[float, float]] = {}
        self.estimates: dict[tuple[str, str, str], dict[str, tuple[float, float, float]]] = defaultdict(dict)

    def read(self, block: str, line: str) -> None:
        if block == "SOLUTION/ESTIMATE" and line[7:10] in ("STA", "VEL"):
            value, sigma = line[46:].split()
            if len(line) < 80:
                raise ValueError(line)
            key = printable(line[14:18]).upper(), line[19:21].strip(), line[22:26].strip(" ").lstrip("0")
            self.estimates[key][line[7:13].strip()] = number(value), number(sigma), parse_sinex_time(line[27:39], inf)
        elif block in ("SITE/RECEIVER", "SITE/ANTENNA", "SITE/ECCENTRICITY", "SOLUTION/EPOCHS"):
            point = printable(line[1:5]).upper(), line[6:8].strip()
            span_s = parse_sinex_time(line[16:28], -inf), parse_sinex_time(line[29:41], inf)
            if block == "SITE/RECEIVER":
                self.receivers[point].append(_Period(*span_s, printable(line[42:62]).strip("- ")))
            elif block == "SITE/ANTENNA":
                self.antennas[point].append(_Period(*span_s, antenna_name(line[42:62]) if line[42:43] != "-" else ""))
            elif block == "SOLUTION/EPOCHS":
                self.spans_s[*point, line[9:13].strip(" ").lstrip("0")] = span_s
            else:
                offset_m = tuple(number(line[start : start + 9]) for start in (45, 54, 63))
                if line[42:45] not in ("UNE", "XYZ") or len(line) < 72 or hypot(*offset_m) > 1e4:
                    raise ValueError(line)
                self.eccentricities[point].append(_Period(*span_s, (line[42:45], offset_m)))

    def solution(self, key: tuple[str, str, str], file_span_s: tuple[float, float]) -> SiteSolution | None:
        estimates, point = self.estimates[key], key[:2]
        position = [estimates[name] for name in ("STAX", "STAY", "STAZ") if name in estimates]
        velocity_m_s = tuple(estimates[name][0] / _YEAR_S for name in ("VELX", "VELY", "VELZ") if name in estimates)
        if len(position) != 3 or len(velocity_m_s) not in (0, 3) or hypot(*velocity_m_s) * _YEAR_S > 100:
            return None
        marker_m, sigmas_m, times_s = zip(*position, strict=True)
        if not is_on_earth(marker_m) or (velocity_m_s and times_s[0] == inf):
            return None
        start_s, end_s = self.spans_s.get(key) or self.spans_s.get((*point, "----"), file_span_s)
        return SiteSolution(
            key[0], start_s, end_s, times_s[0] if velocity_m_s else 0.0, marker_m, velocity_m_s or None,
            max(sigmas_m), tuple(self.receivers[point]), tuple(self.antennas[point]), tuple(self.eccentricities[point]),
        )  # fmt: skip
