"""RINEX 3.04 observation files, written an epoch at a time."""

from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import TextIO

import numpy as np

from formats.unpack import printable
from gnss.arrays import Records
from gnss.epoch import HALF_CYCLE, LOSS_OF_LOCK, StationEpoch
from gnss.satellites import PER_SYSTEM, SYSTEM_LETTERS, System, sat_name, system_of
from gnss.signals import UNKNOWN_CHANNEL, signal_name
from gnss.station import StationInfo
from gnss.time import GPS_EPOCH

_ABSENT = " " * 16


class RinexWriter:
    """Writes code, phase and signal strength of `signals`, and leaves out any other signal.

    The header goes out with the first epoch. Its marker is the antenna reference point, and it lists the GLONASS
    channels known by then; later ones go into event records.
    """

    def __init__(self, stream: TextIO, info: StationInfo, signals: Mapping[System, Sequence[int]]) -> None:
        self._stream, self._info = stream, info
        self._signals = {
            int(system): list(dict.fromkeys(each)) for system, each in sorted(signals.items()) if len(each)
        }
        self._channels: dict[int, int] = {}
        self._started = False

    def write(self, epoch: StationEpoch) -> None:
        rows = epoch.observations
        # Microseconds: a float of GPS seconds resolves no finer than 0.2 of one.
        moment = GPS_EPOCH + timedelta(seconds=epoch.gpst_s)
        second = moment.second + moment.microsecond / 1e6
        has_new_channels = self._learn_channels(rows)
        lines = []
        if not self._started:
            self._started = True
            first = "".join(f"{part:6d}" for part in moment.timetuple()[:5]) + f"{second:13.7f}     GPS"
            lines += self._header(first)
        elif has_new_channels:
            slots = self._slot_lines()
            lines += [f">{'':30}4{len(slots):3d}", *slots]
        if satellites := self._satellite_lines(rows):
            lines += [f"> {moment:%Y %m %d %H %M}{second:11.7f}  0{len(satellites):3d}", *satellites]
        self._stream.writelines(line + "\n" for line in lines)

    def _learn_channels(self, rows: Records) -> bool:
        if System.GLONASS not in self._signals:
            return False
        known = rows[(system_of(rows["sat"]) == System.GLONASS) & (rows["channel"] != UNKNOWN_CHANNEL)]
        before = self._channels
        self._channels = before | dict(zip(known["sat"].tolist(), known["channel"].tolist(), strict=True))
        return self._channels != before

    def _satellite_lines(self, rows: Records) -> list[str]:
        fields: dict[int, dict[int, str]] = {}
        lli = (rows["flags"] & LOSS_OF_LOCK > 0) + 2 * (rows["flags"] & HALF_CYCLE > 0)
        columns = [rows[name].tolist() for name in ("sat", "signal", "code_m", "phase_cyc", "cn0_dbhz")]
        for sat, signal, code_m, phase_cyc, cn0_dbhz, indicator in zip(*columns, np.asarray(lli).tolist(), strict=True):
            if signal in self._signals.get(sat // PER_SYSTEM, ()):
                fields.setdefault(sat, {})[signal] = _field(code_m) + _field(phase_cyc, indicator) + _field(cn0_dbhz)
        return [
            (sat_name(sat) + "".join(each.get(s, _ABSENT * 3) for s in self._signals[sat // PER_SYSTEM])).rstrip()
            for sat, each in sorted(fields.items())
        ]

    def _header(self, first_epoch: str) -> list[str]:
        info = self._info
        letter = SYSTEM_LETTERS[next(iter(self._signals))] if len(self._signals) == 1 else "M"
        lines = [
            _line(f"{'3.04':>9}{'':11}{'OBSERVATION DATA':20}{letter}", "RINEX VERSION / TYPE"),
            _line("ionocast", "PGM / RUN BY / DATE"),
            _line(info.name, "MARKER NAME"),
            _line("", "OBSERVER / AGENCY"),
            _line(f"{'':20}{info.receiver:.20}", "REC # / TYPE / VERS"),
            _line(f"{'':20}{info.antenna:.20}", "ANT # / TYPE"),
            _line("".join(f"{x:14.4f}" for x in info.arp_ecef_m or (0, 0, 0)), "APPROX POSITION XYZ"),
            _line(f"{0:14.4f}" * 3, "ANTENNA: DELTA H/E/N"),
        ]
        for system, signals in self._signals.items():
            types = [f" {quantity}{signal_name(signal)}" for signal in signals for quantity in "CLS"]
            lines += _wrapped(f"{SYSTEM_LETTERS[system]}{len(types):5d}", types, 13, "SYS / # / OBS TYPES")
        lines += [_line("DBHZ", "SIGNAL STRENGTH UNIT"), _line(first_epoch, "TIME OF FIRST OBS")]
        lines += [_line(SYSTEM_LETTERS[system], "SYS / PHASE SHIFT") for system in self._signals]
        if System.GLONASS in self._signals:
            lines += [*self._slot_lines(), _line("", "GLONASS COD/PHS/BIS")]
        return [*lines, _line("", "END OF HEADER")]

    def _slot_lines(self) -> list[str]:
        slots = [f" {sat_name(sat)}{channel:3d}" for sat, channel in sorted(self._channels.items())]
        return _wrapped(f"{len(slots):3d}", slots, 8, "GLONASS SLOT / FRQ #")


def _field(value: float, indicator: int = 0) -> str:
    """Blank for NaN, and for what F14.3 cannot hold."""
    return f"{value:14.3f}{indicator or ' '} " if -999_999_999.999 < value < 9_999_999_999.999 else _ABSENT


def _line(content: str, label: str) -> str:
    return f"{printable(content):60.60}{label}"


def _wrapped(start: str, items: list[str], per_line: int, label: str) -> list[str]:
    return [
        _line((" " * len(start) if n else start) + "".join(items[n : n + per_line]), label)
        for n in range(0, len(items) or 1, per_line)
    ]
