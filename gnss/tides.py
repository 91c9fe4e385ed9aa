"""Solid Earth tides."""

import numpy as np

from gnss.arrays import Floats, unit_rows
from gnss.sky import moon_ecef_m, sidereal_angle_rad, sun_ecef_m

_EQUATORIAL_RADIUS_M = 6_378_136.6
_LOVE, _SHIDA = 0.6078, 0.0847
_SUN_EARTH_MASSES, _MOON_EARTH_MASSES = 332_946.0, 0.0123000371


def solid_tide_ecef_m(site_ecef_m: Floats, gpst_s: float) -> Floats:
    """Displacement (n, 3) of sites (n, 3): IERS Conventions 2010, eq. 7.5, and the K1 term of table 7.3a."""
    up = unit_rows(site_ecef_m)
    shift_m = np.zeros_like(up)
    for body_m, mass in ((sun_ecef_m(gpst_s), _SUN_EARTH_MASSES), (moon_ecef_m(gpst_s), _MOON_EARTH_MASSES)):
        distance_m = float(np.sqrt(body_m @ body_m))
        toward = body_m / distance_m
        cosine = (up @ toward)[:, None]
        scale_m = mass * _EQUATORIAL_RADIUS_M**4 / distance_m**3
        shift_m += scale_m * (_LOVE * (1.5 * cosine**2 - 0.5) * up + 3 * _SHIDA * cosine * (toward - cosine * up))
    turn = sidereal_angle_rad(gpst_s)
    k1_m = -0.012 * 2 * up[:, 2] * (up[:, 0] * np.sin(turn) + up[:, 1] * np.cos(turn))
    total_m: Floats = shift_m + k1_m[:, None] * up
    return total_m
