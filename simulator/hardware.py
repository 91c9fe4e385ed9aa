"""The signals that are tracked, and what satellites, receivers and their surroundings add to them."""

from collections.abc import Sequence

import numpy as np

from gnss.arrays import Floats, Ints, Records
from gnss.constants import SPEED_OF_LIGHT_M_S
from gnss.satellites import PER_SYSTEM, System, is_beidou_geo, system_of
from gnss.signals import UNKNOWN_CHANNEL, frequency_hz, signal_number
from gnss.time import DAY_S
from simulator.randomness import Wander, generator, key_of, mix, normal, uniform

SIGNALS = {
    System.GPS: ("1C", "2W", "5Q"),
    System.GLONASS: ("1C", "2C"),
    System.GALILEO: ("1C", "5Q", "7Q"),
    System.BEIDOU: ("2I", "6I", "5P"),
    System.QZSS: ("1C", "2L", "5Q"),
}
SLOTS = 3
"""Signals of a satellite lie along an axis of this length, in the order above."""

_UNBROADCAST_BIAS_M = 0.08
_REFLECTORS = 8
# RMS at 40 degrees of elevation.
_CODE_NOISE_M, _CODE_MULTIPATH_M = 0.17, 0.25
_PHASE_NOISE_M, _PHASE_MULTIPATH_M = 0.0012, 0.0022
# GLONASS inter-channel biases of three makes of receiver; those of the code differ by band.
_PHASE_PER_CHANNEL_M = np.array([-0.007, 0.0, 0.024])
_CODE_PER_CHANNEL_M = np.array([[0.10, -0.05, 0.0], [-0.15, 0.05, 0.0], [0.02, 0.18, 0.0]])


def make_of(name: str) -> int:
    return key_of(0, "make", name) % len(_PHASE_PER_CHANNEL_M)


def group_delays_s(seed: int, sat: int) -> tuple[float, float]:
    """What a satellite's ephemeris states, before rounding."""
    first_s, other_s = generator(seed, "group delay", sat).normal(size=2) * 4e-9
    second_s = {System.GALILEO: first_s + 0.1 * other_s, System.BEIDOU: other_s}.get(System(sat // PER_SYSTEM), 0.0)
    return float(first_s), float(second_s)


class Transmitters:
    """The signals of a constellation. Every array is (sats, SLOTS); an unused slot repeats the first signal."""

    def __init__(self, seed: int, elements: Records, third_frequency: bool) -> None:
        sats = elements["sat"]
        names = [SIGNALS[System(system)] for system in system_of(sats)]
        counts = np.where(is_beidou_geo(sats) | (not third_frequency), 2, [len(row) for row in names])
        self.sent = np.arange(SLOTS) < counts[:, None]
        self.signal = np.array([[signal_number(row[slot % len(row)]) for slot in range(SLOTS)] for row in names])
        self.frequency_hz = frequency_hz(sats[:, None], self.signal, elements["channel"][:, None])
        keys = mix(np.array([[key_of(seed, "transmitter")]]), sats[:, None], self.signal)
        self.phase_bias_cyc = uniform(keys, 0) - 0.5
        self.code_bias_m = _UNBROADCAST_BIAS_M * normal(keys, 1)
        for index, sat in enumerate(sats.tolist()):
            first_m, second_m = np.array(group_delays_s(seed, sat)) * SPEED_OF_LIGHT_M_S
            gamma = (self.frequency_hz[index, 0] / self.frequency_hz[index]) ** 2
            if sat // PER_SYSTEM == System.BEIDOU:  # the clock refers to B3I
                self.code_bias_m[index] += first_m, 0.0, second_m
            elif sat // PER_SYSTEM == System.GALILEO:  # the I/NAV clock refers to E1 with E5b
                self.code_bias_m[index] += second_m, second_m + (gamma[1] - 1) * first_m, gamma[2] * second_m
            else:
                self.code_bias_m[index] += gamma * first_m


class Receivers:
    """Clocks, biases and reflectors, all of which follow from the seed and each receiver's name."""

    def __init__(self, seed: int, names: Sequence[str], elements: Records, transmitters: Transmitters) -> None:
        self.keys = np.array([key_of(seed, "receiver", name) for name in names])
        self._sats, self._frequency_hz = elements["sat"], transmitters.frequency_hz
        self._clocks_s = [
            Wander(generator(seed, "clock", name), (), [100.0, 3000.0, 20 * DAY_S], [1e-9, 5e-8, 2.5e-4])
            for name in names
        ]

        # (receivers, sats, SLOTS), alike within a system but for the GLONASS channels.
        keys = mix(self.keys[:, None, None], system_of(self._sats)[:, None], transmitters.signal)
        glonass = (elements["channel"] != UNKNOWN_CHANNEL)[:, None]
        channel = elements["channel"][:, None] * glonass
        make = np.array([make_of(name) for name in names])[:, None, None]
        self._code_bias_m = 1.2 * normal(keys, 0) + channel * _CODE_PER_CHANNEL_M[make, np.arange(SLOTS)]
        self._code_bias_m += 0.2 * glonass * normal(keys, 2, channel)
        self._daily_rad = 2 * np.pi * uniform(keys, 3)
        channel_m = channel * _PHASE_PER_CHANNEL_M[make]
        self.phase_bias_cyc = uniform(keys, 4) - 0.5 + channel_m * self._frequency_hz / SPEED_OF_LIGHT_M_S

        # A reflection's extra path is twice the reflector's distance along the ray; the first two are the ground.
        rngs = [generator(seed, "reflectors", name) for name in names]
        heading = np.array([rng.normal(size=(_REFLECTORS, 3)) for rng in rngs])
        heading[:, :2, :2] *= 0.05
        distance_m = np.geomspace(2.0, 0.15, _REFLECTORS) * [rng.uniform(0.7, 1.4, _REFLECTORS) for rng in rngs]
        distance_m[:, 2] *= 4
        self._reflector_enu_m = heading * (distance_m / np.linalg.norm(heading, axis=-1))[..., None]
        self._reflection_rad = np.array([rng.uniform(0, 2 * np.pi, (SLOTS, _REFLECTORS)) for rng in rngs])

    def clock_s(self, gpst_s: float) -> Floats:
        """How far each receiver's time tag is ahead of GPS time."""
        return np.array([clock.at(gpst_s) for clock in self._clocks_s])

    def code_bias_m(self, site: Ints, sat: Ints, gpst_s: float) -> Floats:
        """(rays, SLOTS), with a daily swing as from temperature. `site` and `sat` are indices."""
        swing_m = 0.04 * np.sin(2 * np.pi * gpst_s / DAY_S + self._daily_rad[site, sat])
        bias_m: Floats = self._code_bias_m[site, sat] + swing_m
        return bias_m

    def errors(self, site: Ints, sat: Ints, toward_enu: Floats, gpst_s: float) -> tuple[Floats, Floats, Floats]:
        """Noise plus multipath of code (m) and phase (m), and the carrier-to-noise density; each is (rays, SLOTS)."""
        path_m = 2 * np.vecdot(self._reflector_enu_m[site], toward_enu[:, None])
        per_m = 2 * np.pi * self._frequency_hz[sat] / SPEED_OF_LIGHT_M_S
        angle_rad = (per_m[..., None] * path_m[:, None] + self._reflection_rad[site]).astype(np.float32)
        in_phase, quadrature = (part(angle_rad).sum(-1) * np.sqrt(2 / _REFLECTORS) for part in (np.cos, np.sin))

        keys = mix(self.keys[site, None], self._sats[sat, None], round(gpst_s * 1000), np.arange(SLOTS))
        sin_elevation = toward_enu[:, 2:]
        growth = 0.8 / (sin_elevation + 0.157)
        code_m = growth * (_CODE_NOISE_M * normal(keys, 0) + _CODE_MULTIPATH_M * in_phase)
        phase_m = growth * (_PHASE_NOISE_M * normal(keys, 1) + _PHASE_MULTIPATH_M * quadrature)
        cn0_dbhz = 30 + 20 * np.sqrt(sin_elevation) + np.array([0.0, -3.0, 1.0]) + 0.4 * growth * in_phase
        return code_m, phase_m, cn0_dbhz
