"""Antenna calibrations, looked up and applied to rays."""

import numpy as np

from gnss.arrays import Floats, Ints
from gnss.calibrations import Antenna, PhasePattern
from gnss.satellites import PER_SYSTEM, System

_GPS_L1_BANDS = {(System.BEIDOU, 2)} | {(system, 1) for system in System}


def _model_and_radome(name: str) -> tuple[str, str]:
    words = name.upper().split()
    return (words[0] if words else ""), (words[1] if len(words) > 1 else "NONE")


def _pattern(antenna: Antenna, system: int, band: int) -> PhasePattern | None:
    """A band without a calibration borrows that of the nearer of L1 and L2, as IGS practice has it."""
    stand_in = 1 if (system, band) in _GPS_L1_BANDS else 2
    choices = (system, band), (system, stand_in), (System.GPS, stand_in)
    return next((antenna.patterns[key] for key in choices if key in antenna.patterns), None)


def _delay_m(antenna: Antenna, system: Ints, band: Ints, outward: Floats) -> Floats:
    """Extra path (n, carriers) for rays that leave the antenna along `outward`, (n, 3) in its own frame."""
    delay_m = np.zeros(band.shape)
    angle_rad = np.arccos(outward[:, 2].clip(-1, 1))
    key = system[:, None] * 10 + band
    for one in np.unique(key).tolist():
        if pattern := _pattern(antenna, *divmod(one, 10)):
            path_m = np.interp(angle_rad, pattern.angle_rad, pattern.variation_m) - outward @ pattern.offset_m
            delay_m += (key == one) * path_m[:, None]
    return delay_m


class AntennaLibrary:
    def __init__(self) -> None:
        self._receivers: dict[tuple[str, str], Antenna] = {}
        self._satellites: dict[int, list[Antenna]] = {}

    def __bool__(self) -> bool:
        return bool(self._receivers or self._satellites)

    def add(self, antenna: Antenna) -> None:
        if antenna.sat is None:
            self._receivers[_model_and_radome(antenna.name)] = antenna
        else:
            self._satellites.setdefault(antenna.sat, []).append(antenna)

    def receiver(self, name: str) -> Antenna | None:
        model, radome = _model_and_radome(name)
        return self._receivers.get((model, radome)) or self._receivers.get((model, "NONE"))

    def receiver_delay_m(self, name: str, sat: Ints, band: Ints, toward_enu: Floats) -> Floats | float:
        antenna = self.receiver(name)
        return 0.0 if antenna is None else _delay_m(antenna, sat // PER_SYSTEM, band, toward_enu)

    def satellite_offset_m(self, sat: int, gpst_s: float) -> tuple[float, float, float]:
        """From the centre of mass to the first carrier's phase centre, in the body frame.

        What differs between carriers and with nadir angle nearly cancels between stations, and is left out.
        """
        system = sat // PER_SYSTEM
        for antenna in self._satellites.get(sat, []):
            pattern = _pattern(antenna, system, 2 if system == System.BEIDOU else 1)
            if pattern and antenna.valid_from_s <= gpst_s < antenna.valid_until_s:
                return pattern.offset_m
        return 0.0, 0.0, 0.0
