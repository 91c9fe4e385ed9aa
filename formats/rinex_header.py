"""The header of a RINEX 2, 3 or 4 observation file, which event records may change later."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from formats.text import antenna_name, check_time_system, label_of, number, parse_time
from formats.unpack import printable
from gnss.arrays import Bools, Ints
from gnss.frames import enu_axes
from gnss.records import InputError
from gnss.satellites import PER_SYSTEM, SAT_LIMIT, SYSTEM_LETTERS, System, parse_sat
from gnss.signals import UNKNOWN_CHANNEL, frequency_hz, signal_number
from gnss.station import StationInfo

MAX_TYPES = 200
"""Observation types for one system."""

_V2_SIGNALS = {
    System.GPS: {"P1": "1W", "C2": "2X", "1": "1C", "2": "2W", "5": "5X"},
    System.GLONASS: {"P1": "1P", "C2": "2C", "1": "1C", "2": "2P"},
    System.GALILEO: {band: band + "X" for band in "15678"},
    System.BEIDOU: {},  # RINEX 2 does not define it, and writers disagree on which band is which
    System.QZSS: {"1": "1C", "2": "2X", "5": "5X", "6": "6X"},
}
_QUANTITIES = {"C": "code_m", "P": "code_m", "L": "phase_cyc", "S": "cn0_dbhz"}


def rinex_version(line: str) -> float:
    try:
        version = number(line[:9])
    except ValueError:
        raise InputError("its first line gives no RINEX version") from None
    if not 2 <= version < 5:
        raise InputError(f"RINEX {version:g} is not supported: convert it to version 2, 3 or 4")
    return version


def is_on_earth(ecef_m: Iterable[float]) -> bool:
    return all(abs(x) < 7e6 for x in ecef_m) and 6.34e6**2 < sum(x * x for x in ecef_m) < 6.40e6**2


@dataclass(frozen=True, slots=True)
class Column:
    """One observation type. `signal` is None where the type names none that is known."""

    index: int
    quantity: str
    signal: int | None
    scale: int


@dataclass
class ObservationHeader:
    version: float
    time_system: str
    marker: str = ""
    receiver: str = ""
    antenna: str = ""
    marker_ecef_m: tuple[float, ...] | None = None
    delta_enu_m: tuple[float, ...] = (0.0, 0.0, 0.0)
    last_gpst_s: float | None = None
    types: dict[str, list[str]] = field(default_factory=dict)
    """By system letter; RINEX 2 has one list, under ''."""
    scales: dict[tuple[str, str], int] = field(default_factory=dict)
    """By system letter and type, or '' for every type."""
    channels: Ints = field(default_factory=lambda: np.full(SAT_LIMIT, UNKNOWN_CHANNEL))
    squared: Bools = field(default_factory=lambda: np.zeros((SAT_LIMIT, 10), bool))
    """By satellite and band: the wavelength factor is 2."""

    @classmethod
    def parse(cls, lines: list[str], skipped: Counter[str]) -> "ObservationHeader":
        header = cls(rinex_version(lines[0]), {"R": "GLO", "C": "BDT"}.get(lines[0][40:41], "GPS"))
        header.update(lines[1:], skipped)
        if not header.types:
            raise InputError("its header lists no observation types")
        return header

    def update(self, lines: list[str], skipped: Counter[str]) -> None:
        """A bad line is refused if observations would be misread without it, and else skipped."""
        by_label: dict[str, list[str]] = {}
        for line in lines:
            by_label.setdefault(label_of(line), []).append(line[:60])
        for label, read in (
            ("# / TYPES OF OBSERV" if self.version < 3 else "SYS / # / OBS TYPES", self._read_types),
            ("SYS / SCALE FACTOR" if self.version >= 3 else "OBS SCALE FACTOR", self._read_scales),
            ("WAVELENGTH FACT L1/2", self._read_wavelength_factors),
        ):
            try:
                read(by_label.get(label, []))
            except (ValueError, IndexError):
                raise InputError(f"its header line {label} is damaged or incomplete") from None
        for label, contents in by_label.items():
            for content in contents:
                try:
                    self._read_line(label, content)
                except ValueError:
                    skipped[f"damaged header line {label}"] += 1
        check_time_system(self.time_system)

    def _read_line(self, label: str, content: str) -> None:
        match label:
            case "MARKER NAME":
                self.marker = printable(content).strip()
            case "REC # / TYPE / VERS":
                self.receiver = printable(content[20:40]).strip()
            case "ANT # / TYPE":
                self.antenna = antenna_name(content[20:40])
            case "APPROX POSITION XYZ":
                self.marker_ecef_m = None
                position_m = _three_numbers(content)
                if is_on_earth(position_m):
                    self.marker_ecef_m = position_m
                elif any(position_m):
                    raise ValueError(content)
            case "ANTENNA: DELTA H/E/N":
                up_m, east_m, north_m = _three_numbers(content)
                if max(abs(up_m), abs(east_m), abs(north_m)) > 1000:
                    raise ValueError(content)
                self.delta_enu_m = east_m, north_m, up_m
            case "TIME OF FIRST OBS":
                self.time_system = content[43:].strip(" 0123456789").upper() or self.time_system
            case "TIME OF LAST OBS":
                self.last_gpst_s = parse_time(content[:43])
            case "GLONASS SLOT / FRQ #":
                for slot, channel in re.findall(r"(R[ 0-9][0-9]) +(-?[0-9]+)", content):
                    if (sat := parse_sat(slot)) is not None and -7 <= int(channel) <= 13:
                        self.channels[sat] = int(channel)

    def _read_types(self, contents: list[str]) -> None:
        counts: dict[str, int] = {}
        letter = ""
        for content in contents:
            if content[:6].strip():
                letter = "" if self.version < 3 else content[0]
                counts[letter], self.types[letter] = int(content[1:6]), []
            elif not counts:
                raise ValueError(content)
            self.types[letter] += content[6:].upper().split()
        if any(not len(self.types[letter]) == count <= MAX_TYPES for letter, count in counts.items()):
            raise ValueError(counts)
        if self.types.get("") == []:
            raise ValueError(counts)

    def _read_scales(self, contents: list[str]) -> None:
        letter, scale = "", 1
        for content in contents:
            if content[:6].strip():
                letter, scale = "" if self.version < 3 else content[0], int(content[1:6])
            if scale < 1:
                raise ValueError(content)
            for name in content[12 if self.version < 3 else 10 :].split() or [""]:
                self.scales[letter, name] = scale

    def _read_wavelength_factors(self, contents: list[str]) -> None:
        for content in contents:
            squared = [int(content[start : start + 6].strip() or 0) == 2 for start in (0, 6)]
            prns = [int(prn) for prn in re.findall(r"   [G ]([ 0-9][0-9])", content[18:])]
            self.squared[prns or slice(PER_SYSTEM), 1:3] = squared

    def type_count(self, system: int) -> int:
        return len(self.types.get("" if self.version < 3 else SYSTEM_LETTERS[system], []))

    def columns(self, system: System) -> list[Column]:
        """Codes, phases and signal strengths; Doppler and the rest are of no use here."""
        letter = "" if self.version < 3 else SYSTEM_LETTERS[system]
        return [
            Column(
                index,
                _QUANTITIES[name[0]],
                self._signal(system, name),
                self.scales.get((letter, name), self.scales.get((letter, ""), 1)),
            )
            for index, name in enumerate(self.types.get(letter, []))
            if name[0] in _QUANTITIES
        ]

    def _signal(self, system: System, type_name: str) -> int | None:
        name = type_name[1:]
        if self.version < 3:
            name = _V2_SIGNALS[system].get(type_name) or _V2_SIGNALS[system].get(name, "")
        elif system == System.BEIDOU and (name in ("1I", "1Q") or (name == "1X" and self.version < 3.035)):
            name = "2" + name[1]  # B1I was band 1 in RINEX 3.02; B1C took that band in 3.04
        try:
            signal = signal_number(name)
        except ValueError:
            return None
        exists = np.isfinite(frequency_hz(np.array(PER_SYSTEM * system), np.array(signal), np.array(0)))
        return signal if exists else None

    def station_info(self, name: str) -> StationInfo:
        arp_m = None
        if self.marker_ecef_m is not None:
            x, y, z = (self.marker_ecef_m + np.array(self.delta_enu_m) @ enu_axes(self.marker_ecef_m)).tolist()
            arp_m = x, y, z
        return StationInfo(name, arp_m, None, self.antenna, self.receiver)


def _three_numbers(content: str) -> tuple[float, ...]:
    """3F14.4, where blank is zero; people who edit these lines often miss the columns."""
    words = content.split()
    if len(words) != 3:
        words = [content[start : start + 14].strip() or "0" for start in (0, 14, 28)]
    return tuple(number(word) for word in words)
