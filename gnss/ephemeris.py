"""Broadcast ephemerides and the satellite positions and clocks they give. All times are GPST."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from gnss.arrays import Floats, dot_rows
from gnss.constants import EARTH_ROTATION_RAD_S, SPEED_OF_LIGHT_M_S
from gnss.frames import rotate_about_z
from gnss.satellites import PER_SYSTEM, System, is_beidou_geo, system_of
from gnss.time import GPST_MINUS_BDT_S, WEEK_S

# Indexed by System, from each one's interface specification.
_GM_M3_S2 = np.array([3.986005e14, 3.9860044e14, 3.986004418e14, 3.986004418e14, 3.986005e14])
_ROTATION_RAD_S = np.array([EARTH_ROTATION_RAD_S, 7.292115e-5, EARTH_ROTATION_RAD_S, 7.292115e-5, EARTH_ROTATION_RAD_S])
# An ephemeris serves from when it is first broadcast, this long before toe, until this long after toe.
_LEAD_S = (7260.0, 960.0, 60.0, 60.0, 3660.0)
_LIFE_S = (7260.0, 1860.0, 10800.0, 7260.0, 7260.0)


@dataclass(frozen=True, slots=True)
class KeplerEphemeris:
    """GPS, Galileo, BeiDou or QZSS. `omega0_rad` refers to the start of the system's own week, as broadcast."""

    sat: int
    toe_s: float
    toc_s: float
    af0_s: float
    af1: float
    af2_per_s: float
    sqrt_a_sqrtm: float
    eccentricity: float
    i0_rad: float
    omega0_rad: float
    perigee_rad: float
    m0_rad: float
    delta_n_rad_s: float
    i_dot_rad_s: float
    omega_dot_rad_s: float
    cuc_rad: float
    cus_rad: float
    crc_m: float
    crs_m: float
    cic_rad: float
    cis_rad: float
    iode: int
    iodc: int = 0
    health: int = 0
    """As RINEX gives it; zero is healthy."""
    accuracy_m: float = 2.0
    group_delays_s: tuple[float, float] = (0.0, 0.0)
    """(TGD, 0) for GPS and QZSS, (BGD E5a, BGD E5b) for Galileo, (TGD1, TGD2) for BeiDou."""
    fnav: bool = False
    """Galileo F/NAV, whose clock differs from the I/NAV one of the same issue."""


@dataclass(frozen=True, slots=True)
class GlonassEphemeris:
    sat: int
    toe_s: float
    channel: int
    position_m: tuple[float, float, float]
    velocity_m_s: tuple[float, float, float]
    acceleration_m_s2: tuple[float, float, float]
    clock_s: float
    """Satellite clock offset, which is minus the broadcast tau."""
    clock_rate: float
    health: int = 0


Ephemeris: TypeAlias = KeplerEphemeris | GlonassEphemeris


def validity_s(ephemeris: Ephemeris) -> tuple[float, float]:
    """From when it is first on the air to when it is too old to use."""
    system = ephemeris.sat // PER_SYSTEM
    return ephemeris.toe_s - _LEAD_S[system], ephemeris.toe_s + _LIFE_S[system]


def broadcast_state(
    ephemerides: Sequence[Ephemeris], gpst_s: float, offset_s: Floats | float = 0.0
) -> tuple[Floats, Floats]:
    """Antenna positions (n, 3), in the Earth-fixed frame of that instant, and clock offsets (n,) with relativity.

    The time is `gpst_s + offset_s`. It comes in two parts because their sum rounds to 0.2 microseconds.
    """
    offsets_s = np.broadcast_to(offset_s, len(ephemerides))
    position_m, clock_s = np.empty((len(ephemerides), 3)), np.empty(len(ephemerides))
    glonass = np.array([isinstance(e, GlonassEphemeris) for e in ephemerides], dtype=bool)
    if keplers := [e for e in ephemerides if isinstance(e, KeplerEphemeris)]:
        position_m[~glonass], clock_s[~glonass] = _kepler_state(keplers, gpst_s, offsets_s[~glonass])
    if vectors := [e for e in ephemerides if isinstance(e, GlonassEphemeris)]:
        position_m[glonass], clock_s[glonass] = _glonass_state(vectors, gpst_s, offsets_s[glonass])
    return position_m, clock_s


def _kepler_state(ephemerides: list[KeplerEphemeris], gpst_s: float, offset_s: Floats) -> tuple[Floats, Floats]:
    """IS-GPS-200, table 20-IV; BeiDou's geostationary satellites use a frame tilted by 5 degrees."""
    sat = np.array([e.sat for e in ephemerides])
    toe, toc, af0, af1, af2, sqrt_a, ecc, i0, omega0, perigee, m0, delta_n, i_dot, omega_dot, *harmonics = np.array(
        [
            (
                e.toe_s, e.toc_s, e.af0_s, e.af1, e.af2_per_s, e.sqrt_a_sqrtm, e.eccentricity, e.i0_rad, e.omega0_rad,
                e.perigee_rad, e.m0_rad, e.delta_n_rad_s, e.i_dot_rad_s, e.omega_dot_rad_s,
                e.cuc_rad, e.cus_rad, e.crc_m, e.crs_m, e.cic_rad, e.cis_rad,
            )
            for e in ephemerides
        ]
    ).T  # fmt: skip
    cuc, cus, crc, crs, cic, cis = harmonics
    system, geo = system_of(sat), is_beidou_geo(sat)
    gm, rotation = _GM_M3_S2[system], _ROTATION_RAD_S[system]
    age_s = (gpst_s - toe) + offset_s

    mean_anomaly = m0 + (np.sqrt(gm) / sqrt_a**3 + delta_n) * age_s
    anomaly = mean_anomaly + ecc * np.sin(mean_anomaly)
    for _ in range(3):
        anomaly -= (anomaly - ecc * np.sin(anomaly) - mean_anomaly) / (1 - ecc * np.cos(anomaly))
    argument = np.arctan2(np.sqrt(1 - ecc**2) * np.sin(anomaly), np.cos(anomaly) - ecc) + perigee
    cos2, sin2 = np.cos(2 * argument), np.sin(2 * argument)
    argument += cuc * cos2 + cus * sin2
    radius_m = sqrt_a**2 * (1 - ecc * np.cos(anomaly)) + crc * cos2 + crs * sin2
    inclination = i0 + i_dot * age_s + cic * cos2 + cis * sin2

    toe_of_week_s = (toe - GPST_MINUS_BDT_S * (system == System.BEIDOU)) % WEEK_S
    node = omega0 + omega_dot * age_s - rotation * (toe_of_week_s + np.where(geo, 0.0, age_s))
    across_m = radius_m * np.sin(argument)
    in_plane = np.stack([radius_m * np.cos(argument), across_m * np.cos(inclination), across_m * np.sin(inclination)])
    position_m = rotate_about_z(in_plane.T, node)
    if geo.any():
        cos, sin = np.cos(np.radians(5.0)), np.sin(np.radians(5.0))
        untilted = position_m[geo] @ np.array([[1, 0, 0], [0, cos, sin], [0, -sin, cos]])
        position_m[geo] = rotate_about_z(untilted, -(rotation * age_s)[geo])

    clock_age_s = (gpst_s - toc) + offset_s
    relativity_s = -2 * np.sqrt(gm) * sqrt_a * ecc * np.sin(anomaly) / SPEED_OF_LIGHT_M_S**2
    return position_m, af0 + (af1 + af2 * clock_age_s) * clock_age_s + relativity_s


def _glonass_state(ephemerides: list[GlonassEphemeris], gpst_s: float, offset_s: Floats) -> tuple[Floats, Floats]:
    """Runge-Kutta integration of the GLONASS ICD's equations of motion (appendix A.3.1.2)."""
    gm, rotation = _GM_M3_S2[System.GLONASS], _ROTATION_RAD_S[System.GLONASS]
    j2_term = 1.5 * 1.0826257e-3 * 6_378_136.0**2
    state = np.array([(*e.position_m, *e.velocity_m_s) for e in ephemerides])
    lunisolar = np.array([e.acceleration_m_s2 for e in ephemerides])
    age_s = np.array([gpst_s - e.toe_s for e in ephemerides]) + offset_s

    def rate(at: Floats) -> Floats:
        position = at[:, :3]
        r2 = dot_rows(position, position)[:, None]
        oblateness = j2_term / r2 * (np.array([1.0, 1.0, 3.0]) - 5 * position[:, 2:] ** 2 / r2)
        acceleration = -gm / r2**1.5 * (1 + oblateness) * position + lunisolar
        acceleration[:, 0] += rotation**2 * at[:, 0] + 2 * rotation * at[:, 4]
        acceleration[:, 1] += rotation**2 * at[:, 1] - 2 * rotation * at[:, 3]
        return np.hstack([at[:, 3:], acceleration])

    steps = int(np.abs(age_s).max() // 150) + 1
    step_s = age_s[:, None] / steps
    for _ in range(steps):
        k1 = rate(state)
        k2 = rate(state + step_s / 2 * k1)
        k3 = rate(state + step_s / 2 * k2)
        state = state + step_s / 6 * (k1 + 2 * k2 + 2 * k3 + rate(state + step_s * k3))
    clock_s, clock_rate = np.array([(e.clock_s, e.clock_rate) for e in ephemerides]).T
    return state[:, :3], clock_s + clock_rate * age_s
