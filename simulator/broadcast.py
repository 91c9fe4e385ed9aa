"""Broadcast ephemerides: the true orbit plus an error of each issue's own, rounded as the ICDs and RTCM round."""

from collections.abc import Iterable
from math import acos, atan2, floor, pi, radians, sqrt
from typing import NamedTuple

import numpy as np

from gnss.arrays import Floats, Records
from gnss.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris, validity_s
from gnss.satellites import PER_SYSTEM, System, is_beidou_geo
from gnss.time import GPST_MINUS_BDT_S, WEEK_S, leap_seconds
from simulator.hardware import group_delays_s
from simulator.orbits import GM_M3_S2, ROTATION_RAD_S, Constellation, mean_angles_rad, smooth_state, steady_clock
from simulator.randomness import generator
from simulator.scenario import BadEphemeris


class _Format(NamedTuple):
    interval_s: int
    toe_step_s: int
    issues: int = 0
    af0_s: float = 2.0**-31
    af1: float = 2.0**-43
    harmonic_rad: float = 2.0**-29
    harmonic_m: float = 2.0**-5
    group_delay_s: float = 2.0**-31
    accuracy_m: float = 2.0


_FORMATS = {
    System.GPS: _Format(7200, 16, 256),
    System.GLONASS: _Format(1800, 900, af0_s=2.0**-30, af1=2.0**-40),
    System.GALILEO: _Format(600, 60, 128, 2.0**-34, 2.0**-46, group_delay_s=2.0**-32, accuracy_m=3.12),
    System.BEIDOU: _Format(3600, 8, 32, 2.0**-33, 2.0**-50, 2.0**-31, 2.0**-6, 1e-10),
    System.QZSS: _Format(3600, 16, 256),
}


def _rounded(value: float | Floats, step: float) -> float:
    return round(float(value) / step) * step


def _angle_rad(value_rad: float | Floats) -> float:
    """As 32 signed bits of semicircles."""
    return ((round(float(value_rad) / pi * 2**31) + 2**31) % 2**32 - 2**31) * (2.0**-31 * pi)


def _vector(values: Floats, step: float) -> tuple[float, float, float]:
    return _rounded(values[0], step), _rounded(values[1], step), _rounded(values[2], step)


def _tilted(inclination_rad: float, node_rad: float) -> tuple[float, float, float]:
    """Inclination, node and the change in the argument of latitude, in the frame of BeiDou's geostationary orbits."""
    cos, sin = np.cos(radians(5.0)), np.sin(radians(5.0))
    tilt = np.array([[1, 0, 0], [0, cos, sin], [0, -sin, cos]])
    old_node = tilt @ [np.cos(node_rad), np.sin(node_rad), 0.0]
    lean = np.sin(inclination_rad)
    pole = tilt @ [lean * np.sin(node_rad), -lean * np.cos(node_rad), np.cos(inclination_rad)]
    new_node_rad = atan2(pole[0], -pole[1])
    new_node = np.array([np.cos(new_node_rad), np.sin(new_node_rad), 0.0])
    return acos(pole[2]), new_node_rad, atan2(pole @ np.cross(new_node, old_node), new_node @ old_node)


def _kepler(seed: int, elements: Records, toe_s: float, serial: int, along_m: float) -> KeplerEphemeris:
    true = dict(zip(elements.dtype.names or (), elements.item(), strict=True))
    system = System(true["sat"] // PER_SYSTEM)
    form, rotation_rad_s = _FORMATS[system], ROTATION_RAD_S[system]
    anomaly_rad, node_rad = (angle.item() for angle in mean_angles_rad(elements, toe_s))
    inclination_rad, turn_rad = true["inclination_rad"], 0.0
    if is_beidou_geo(elements["sat"]).item():
        inclination_rad, node_rad, turn_rad = _tilted(inclination_rad, node_rad)
    week_s = (toe_s - GPST_MINUS_BDT_S * (system == System.BEIDOU)) % WEEK_S
    clock_s, clock_rate = (value.item() for value in steady_clock(elements, toe_s))

    # With the wander that no issue knows, these come to `error_m` in 3D, most of it along and across the track.
    error = generator(seed, "issue", true["sat"], serial).normal(size=7) * true["error_m"] / true["axis_m"]
    sqrt_a = _rounded(sqrt(true["axis_m"] * (1 + 0.12 * error[0])), 2.0**-19)
    motion_rad_s = true["motion_rad_s"] + 0.2 * error[1] / 3600
    rate_step = 2.0**-43 * pi
    first_s, second_s = group_delays_s(seed, true["sat"])
    return KeplerEphemeris(
        sat=true["sat"],
        toe_s=toe_s,
        toc_s=toe_s,
        af0_s=_rounded(clock_s, form.af0_s),
        af1=_rounded(clock_rate, form.af1),
        af2_per_s=0.0,
        sqrt_a_sqrtm=sqrt_a,
        eccentricity=_rounded(abs(true["eccentricity"] + 0.2 * error[2]), 2.0**-33),
        i0_rad=_angle_rad(inclination_rad + 0.5 * error[3]),
        omega0_rad=_angle_rad(node_rad + rotation_rad_s * week_s + 0.45 * error[4]),
        perigee_rad=_angle_rad(true["perigee_rad"] + turn_rad + along_m / true["axis_m"]),
        m0_rad=_angle_rad(anomaly_rad + 0.55 * error[5]),
        delta_n_rad_s=_rounded(motion_rad_s - sqrt(GM_M3_S2[system]) / sqrt_a**3, rate_step),
        i_dot_rad_s=_rounded(0.2 * error[6] / 3600, rate_step),
        omega_dot_rad_s=_rounded(true["node_rate_rad_s"] + rotation_rad_s, rate_step),
        cuc_rad=0.0,
        cus_rad=_rounded(true["argument_sin2_rad"], form.harmonic_rad),
        crc_m=_rounded(true["radius_cos2_m"], form.harmonic_m),
        crs_m=0.0,
        cic_rad=_rounded(true["inclination_cos2_rad"], form.harmonic_rad),
        cis_rad=0.0,
        iode=serial % form.issues,
        iodc=serial % form.issues,
        accuracy_m=form.accuracy_m,
        group_delays_s=(_rounded(first_s, form.group_delay_s), _rounded(second_s, form.group_delay_s)),
    )


def _glonass(seed: int, elements: Records, toe_s: float, serial: int, along_m: float) -> GlonassEphemeris:
    sat, form = elements["sat"].item(), _FORMATS[System.GLONASS]
    position_m, clock_s = (values[:, 0] for values in smooth_state(elements, toe_s, np.array([-0.5, 0.0, 0.5])))
    # A shift along the track is the state of a moment later, seen from the Earth as it stands now.
    later_s = along_m / (elements["axis_m"] * elements["motion_rad_s"]).item()
    spin = np.array([0.0, 0.0, ROTATION_RAD_S[System.GLONASS]])
    velocity_m_s = position_m[2] - position_m[0]
    acceleration_m_s2 = 4 * (position_m[2] - 2 * position_m[1] + position_m[0])
    shift_m = later_s * (velocity_m_s + np.cross(spin, position_m[1]))
    shift_m_s = later_s * (acceleration_m_s2 + np.cross(spin, velocity_m_s))

    error_m = generator(seed, "issue", sat, serial).normal(size=(2, 3)) * elements["error_m"]
    up = position_m[1] / np.linalg.norm(position_m[1])
    error_m -= 0.7 * np.outer(error_m @ up, up)
    return GlonassEphemeris(
        sat=sat,
        toe_s=toe_s,
        channel=elements["channel"].item(),
        position_m=_vector(position_m[1] + shift_m + 0.6 * error_m[0], 2.0**-11 * 1e3),
        velocity_m_s=_vector(velocity_m_s + shift_m_s + 0.2 * error_m[1] / 900, 2.0**-20 * 1e3),
        acceleration_m_s2=(0.0, 0.0, 0.0),
        clock_s=_rounded(clock_s[1], form.af0_s),
        clock_rate=_rounded(clock_s[2] - clock_s[0], form.af1),
    )


class Broadcast:
    """Says which issue of each satellite is on the air."""

    def __init__(self, seed: int, constellation: Constellation, faults: Iterable[BadEphemeris]) -> None:
        self._seed, self._elements = seed, constellation.elements
        self._faults = sorted(faults, key=lambda fault: fault.gpst_s)
        samples = {int(sat) // PER_SYSTEM: index for index, sat in enumerate(constellation.sats)}
        self._lead_s = {system: -validity_s(self._issue(index, 0.0, 0))[0] for system, index in samples.items()}

    def _issue(self, index: int, toe_s: float, serial: int, along_m: float = 0.0) -> Ephemeris:
        elements = self._elements[index : index + 1]
        build = _glonass if elements["sat"].item() // PER_SYSTEM == System.GLONASS else _kepler
        return build(self._seed, elements, toe_s, serial, along_m)

    def on_air(self, index: int, gpst_s: float) -> tuple[Ephemeris, float]:
        """The newest issue of the constellation's satellite `index`, and when the next one comes."""
        sat = int(self._elements["sat"][index])
        system = System(sat // PER_SYSTEM)
        form, lead_s = _FORMATS[system], self._lead_s[system]
        # Reference times are round on each system's own scale; GLONASS uses a quarter past and to the UTC hour.
        origin_s = {System.BEIDOU: GPST_MINUS_BDT_S, System.GLONASS: leap_seconds(gpst_s) + 900}.get(system, 0)
        count = floor((gpst_s + lead_s - origin_s) / form.interval_s)
        regular_s = toe_s = float(origin_s + count * form.interval_s)
        next_s, serial, along_m = regular_s + form.interval_s - lead_s, 4 * count, 0.0
        for fault in self._faults:
            if fault.sat != sat or not regular_s - lead_s <= fault.gpst_s < next_s:
                continue
            # It needs a later reference time than the issue it replaces, which can delay it by one step of that field.
            steps = floor((fault.gpst_s + lead_s - regular_s) / form.toe_step_s)
            bad_toe_s = max(regular_s + steps * form.toe_step_s, toe_s + form.toe_step_s)
            due_s = max(fault.gpst_s, bad_toe_s - lead_s)
            if due_s > gpst_s:
                next_s = min(next_s, due_s)
                break
            toe_s, serial, along_m = bad_toe_s, serial + 1, fault.error_m
        return self._issue(index, toe_s, serial, along_m), next_s
