"""The true orbits and clocks of nominal constellations. Satellite numbers match no real almanac."""

from collections.abc import Iterable, Iterator
from datetime import datetime

import numpy as np

from gnss.arrays import Floats, Ints, Records
from gnss.constants import EARTH_ROTATION_RAD_S, SPEED_OF_LIGHT_M_S
from gnss.frames import rotate_about_z
from gnss.records import InputError
from gnss.satellites import System, sat_name, sat_number
from gnss.signals import UNKNOWN_CHANNEL
from gnss.time import DAY_S, gpst_from_calendar
from simulator.randomness import Wander, generator

_REFERENCE_S = gpst_from_calendar(datetime(2025, 1, 1))
_HALF_J2_M2 = 0.5 * 1.0826257e-3 * 6_378_136.0**2
_CLOCK_SWING_RAD_S = 2 * np.pi / (2000 * DAY_S)
_GLONASS_CHANNELS = (1, -4, 5, 6, -2, -7, 0, -1, 4, -3, 3, 2)

# Indexed by System, from each one's interface specification.
GM_M3_S2 = (3.986005e14, 3.9860044e14, 3.986004418e14, 3.986004418e14, 3.986005e14)
ROTATION_RAD_S = (EARTH_ROTATION_RAD_S, 7.292115e-5, EARTH_ROTATION_RAD_S, 7.292115e-5, EARTH_ROTATION_RAD_S)
_RELATIVE_ORBIT_ERROR = (1.0, 2.0, 0.5, 1.0, 1.0)

ELEMENTS = np.dtype(
    [("sat", "i8"), ("channel", "i8")]
    + [
        (name, "f8")
        for name in (
            "axis_m", "eccentricity", "inclination_rad", "perigee_rad", "anomaly_rad", "motion_rad_s",
            "node_rad", "node_rate_rad_s",  # the ascending node's longitude, in the Earth-fixed frame
            "radius_cos2_m", "argument_sin2_rad", "inclination_cos2_rad", "node_sin2_rad",
            "clock_s", "clock_phase_rad", "relativity_s", "error_m",
        )
    ]
)  # fmt: skip

_Slot = tuple[int, float, float, float, float]
"""Number, revolutions per sidereal day, and in degrees: inclination, node and argument of latitude."""


def _walker(
    prns: Iterable[int], planes: int, revolutions: float, inclination_deg: float, node_deg: float
) -> list[_Slot]:
    numbers = list(prns)
    return [
        (int(prn), revolutions, inclination_deg, node_deg + 360 * plane / planes,
         360 * (place / len(members) + plane / len(numbers)))
        for plane, members in enumerate(np.array_split(numbers, planes))
        for place, prn in enumerate(members)
    ]  # fmt: skip


def _synchronous(prns: Iterable[int], inclination_deg: float, lon_deg: float) -> list[_Slot]:
    """Up to three satellites that share a ground track."""
    return [(prn, 1.0, inclination_deg, lon_deg - 120 * n, 120.0 * n) for n, prn in enumerate(prns)]


_BEIDOU_GEO_DEG = {1: 144.5, 3: 110.5, 5: 58.75, 59: 140.0, 60: 80.0}
_SLOTS = {
    System.GPS: _walker(range(1, 32), 6, 2.0, 55.0, 20.0),
    System.GLONASS: _walker(range(1, 25), 3, 17 / 8, 64.8, 65.0),
    System.GALILEO: _walker(range(1, 25), 3, 17 / 10, 56.0, 5.0),
    System.BEIDOU: sorted(
        _walker([*range(19, 38), *range(41, 46)], 3, 13 / 7, 55.0, 95.0)
        + _synchronous((38, 39, 40), 55.0, 118.0)
        + [slot for prn, lon_deg in _BEIDOU_GEO_DEG.items() for slot in _synchronous([prn], 1.2, lon_deg)]
    ),
    System.QZSS: _synchronous((2, 3, 4), 41.0, 139.0) + _synchronous([7], 0.08, 127.0),
}


def _elements(seed: int, system: System, orbit_error_m: float) -> Iterator[Records]:
    for prn, revolutions, inclination_deg, node_deg, argument_deg in _SLOTS[system]:
        rng = generator(seed, "orbit", int(system), prn)
        row = np.zeros(1, ELEMENTS)
        synchronous, glonass = revolutions == 1.0, system == System.GLONASS
        quasi_zenith = system == System.QZSS and inclination_deg > 10
        row["sat"] = sat_number(system, prn)
        row["channel"] = _GLONASS_CHANNELS[(prn - 1) // 8 * 4 + (prn - 1) % 4] if glonass else UNKNOWN_CHANNEL
        row["eccentricity"] = 0.075 if quasi_zenith else rng.uniform(2e-4, 0.015 if system == System.GPS else 1e-3)
        row["perigee_rad"] = np.radians(270.0 if quasi_zenith else rng.uniform(0, 360))
        row["anomaly_rad"] = np.radians(argument_deg + (0 if synchronous else rng.uniform(-6, 6))) - row["perigee_rad"]
        row["inclination_rad"], row["node_rad"] = np.radians(inclination_deg), np.radians(node_deg)

        # First-order effects of the Earth's flattening on a near-circular orbit (Brouwer 1959).
        motion_rad_s = revolutions * ROTATION_RAD_S[system]
        axis_m = (GM_M3_S2[system] / motion_rad_s**2) ** (1 / 3)
        flattening = 0.0 if synchronous else _HALF_J2_M2 / axis_m**2
        cos, sin = np.cos(row["inclination_rad"]), np.sin(row["inclination_rad"])
        row["node_rate_rad_s"] = -3 * flattening * cos * motion_rad_s - ROTATION_RAD_S[system]
        row["motion_rad_s"] = -revolutions * row["node_rate_rad_s"]  # so the ground track repeats
        kepler_rad_s = row["motion_rad_s"] / (1 + 3 * flattening * (4 * cos**2 - 1))
        row["axis_m"] = (GM_M3_S2[system] / kepler_rad_s**2) ** (1 / 3) * (1 - 1.5 * flattening * (3 * cos**2 - 1))
        row["radius_cos2_m"] = flattening * axis_m * sin**2 / 2
        row["argument_sin2_rad"] = -flattening * (7 * cos**2 - 1) / 4
        row["inclination_cos2_rad"] = 1.5 * flattening * cos * sin
        row["node_sin2_rad"] = 1.5 * flattening * cos * glonass  # a Kepler ephemeris has no field for it

        row["clock_s"], row["clock_phase_rad"] = rng.uniform(1e-4, 5e-4), rng.uniform(0, 2 * np.pi)
        row["relativity_s"] = -2 * np.sqrt(GM_M3_S2[system] * axis_m) * row["eccentricity"] / SPEED_OF_LIGHT_M_S**2
        row["error_m"] = orbit_error_m * _RELATIVE_ORBIT_ERROR[system] * (2 if synchronous else 1)
        yield row


def mean_angles_rad(elements: Records, gpst_s: float) -> tuple[Floats, Floats]:
    """Mean anomaly and longitude of the node, neither wrapped."""
    age_s = gpst_s - _REFERENCE_S
    return (
        elements["anomaly_rad"] + elements["motion_rad_s"] * age_s,
        elements["node_rad"] + elements["node_rate_rad_s"] * age_s,
    )


def steady_clock(elements: Records, gpst_s: float) -> tuple[Floats, Floats]:
    """The predictable offset (s) and its rate. It swings over years, so that it never outgrows its broadcast field."""
    angle_rad = elements["clock_phase_rad"] + _CLOCK_SWING_RAD_S * (gpst_s - _REFERENCE_S)
    return elements["clock_s"] * np.sin(angle_rad), elements["clock_s"] * _CLOCK_SWING_RAD_S * np.cos(angle_rad)


def smooth_state(elements: Records, gpst_s: float, offset_s: Floats) -> tuple[Floats, Floats]:
    """What a perfect ephemeris would give at each offset: positions (offsets, sats, 3) and clocks (offsets, sats)."""
    offset_s, eccentricity = offset_s[:, None], elements["eccentricity"]
    mean_rad, node_rad = mean_angles_rad(elements, gpst_s)
    mean_rad = mean_rad % (2 * np.pi) + elements["motion_rad_s"] * offset_s
    node_rad = node_rad % (2 * np.pi) + elements["node_rate_rad_s"] * offset_s
    eccentric_rad = mean_rad
    for _ in range(4):
        miss_rad = eccentric_rad - eccentricity * np.sin(eccentric_rad) - mean_rad
        eccentric_rad = eccentric_rad - miss_rad / (1 - eccentricity * np.cos(eccentric_rad))
    stretch = np.sqrt((1 + eccentricity) / (1 - eccentricity))
    argument_rad = 2 * np.arctan(stretch * np.tan(eccentric_rad / 2)) + elements["perigee_rad"]
    cos2, sin2 = np.cos(2 * argument_rad), np.sin(2 * argument_rad)
    argument_rad += elements["argument_sin2_rad"] * sin2
    radius_m = elements["axis_m"] * (1 - eccentricity * np.cos(eccentric_rad)) + elements["radius_cos2_m"] * cos2
    tilt_rad = elements["inclination_rad"] + elements["inclination_cos2_rad"] * cos2
    across = np.sin(argument_rad)
    direction = np.stack([np.cos(argument_rad), across * np.cos(tilt_rad), across * np.sin(tilt_rad)], -1)
    position_m = rotate_about_z(direction * radius_m[..., None], node_rad + elements["node_sin2_rad"] * sin2)
    clock_s, clock_rate = steady_clock(elements, gpst_s)
    return position_m, clock_s + clock_rate * offset_s + elements["relativity_s"] * np.sin(eccentric_rad)


class Constellation:
    """Every satellite of the chosen systems, in rising order of number."""

    def __init__(self, seed: int, systems: Iterable[System], orbit_error_m: float) -> None:
        chosen = sorted({System(system) for system in systems})
        self.elements: Records = np.concatenate([row for s in chosen for row in _elements(seed, s, orbit_error_m)])
        self.sats: Ints = self.elements["sat"]
        # Drawn for every possible number, so that a satellite does not depend on which other systems fly.
        shape = (sat_number(len(System), 0),)
        self._orbit_wander = Wander(generator(seed, "orbit wander"), (*shape, 3), [40_000.0], [0.3])
        self._clock_wander_m = Wander(
            generator(seed, "clock wander"), shape, [120.0, 900.0, 6000.0, 40_000.0], [0.005, 0.02, 0.06, 0.2]
        )

    def index_of(self, sats: Ints) -> Ints:
        if absent := np.setdiff1d(sats, self.sats).tolist():
            raise InputError(
                f"satellite number {absent[0]} is not simulated: use one of {' '.join(map(sat_name, self.sats))}"
            )
        return np.searchsorted(self.sats, sats)

    def state(self, gpst_s: float, offset_s: Floats) -> tuple[Floats, Floats]:
        """True positions and clocks at offsets of under a second: `smooth_state` plus what is never broadcast."""
        position_m, clock_s = smooth_state(self.elements, gpst_s, offset_s)
        wander_m = self._orbit_wander.at(gpst_s)[self.sats] * self.elements["error_m"][:, None]
        up = position_m[0] / np.linalg.norm(position_m[0], axis=-1, keepdims=True)
        wander_m -= 0.7 * up * np.vecdot(wander_m, up)[:, None]  # orbits are best known in height
        return position_m + wander_m, clock_s + self._clock_wander_m.at(gpst_s)[self.sats] / SPEED_OF_LIGHT_M_S
