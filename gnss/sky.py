"""Earth-fixed positions of the Sun and Moon, to about 0.3 degree: enough for tides and satellite attitude.

The series are the leading terms of the Astronomical Almanac's low-precision formulae.
"""

from math import cos, radians, sin

import numpy as np

from gnss.arrays import Floats
from gnss.time import DAY_S, leap_seconds

_J2000_S = 630_763_200.0  # 2000-01-01 12:00


def _days(gpst_s: float) -> float:
    return (gpst_s - leap_seconds(gpst_s) - _J2000_S) / DAY_S


def sidereal_angle_rad(gpst_s: float) -> float:
    return radians((280.46061837 + 360.98564736629 * _days(gpst_s)) % 360)


def _ecef_from_ecliptic(gpst_s: float, lon_deg: float, lat_deg: float, distance_m: float) -> Floats:
    lon, lat, tilt = radians(lon_deg), radians(lat_deg), radians(23.439 - 4e-7 * _days(gpst_s))
    x = cos(lat) * cos(lon)
    y = cos(lat) * sin(lon) * cos(tilt) - sin(lat) * sin(tilt)
    z = cos(lat) * sin(lon) * sin(tilt) + sin(lat) * cos(tilt)
    turn = sidereal_angle_rad(gpst_s)
    return np.multiply([x * cos(turn) + y * sin(turn), y * cos(turn) - x * sin(turn), z], distance_m)


def sun_ecef_m(gpst_s: float) -> Floats:
    days = _days(gpst_s)
    anomaly = radians(357.528 + 0.9856003 * days)
    lon_deg = 280.460 + 0.9856474 * days + 1.915 * sin(anomaly) + 0.020 * sin(2 * anomaly)
    return _ecef_from_ecliptic(gpst_s, lon_deg, 0.0, 1.495978707e11 * (1.00014 - 0.01671 * cos(anomaly)))


def moon_ecef_m(gpst_s: float) -> Floats:
    days = _days(gpst_s)
    anomaly = radians(134.963 + 13.064993 * days)
    elongation = radians(297.850 + 12.190749 * days)
    from_node = radians(93.272 + 13.229350 * days)
    evection = 2 * elongation - anomaly
    lon_deg = (
        218.316 + 13.176396 * days + 6.289 * sin(anomaly) + 1.274 * sin(evection) + 0.658 * sin(2 * elongation)
        + 0.214 * sin(2 * anomaly) - 0.186 * sin(radians(357.528 + 0.9856003 * days)) - 0.114 * sin(2 * from_node)
    )  # fmt: skip
    lat_deg = (
        5.128 * sin(from_node) + 0.281 * sin(anomaly + from_node) + 0.278 * sin(anomaly - from_node)
        + 0.173 * sin(2 * elongation - from_node)
    )  # fmt: skip
    distance_km = 385_001 - 20_905 * cos(anomaly) - 3699 * cos(evection) - 2956 * cos(2 * elongation)
    return _ecef_from_ecliptic(gpst_s, lon_deg, lat_deg, distance_km * 1e3)
