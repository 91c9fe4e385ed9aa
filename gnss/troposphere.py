"""A priori tropospheric delay and its mapping to a slant."""

import numpy as np

from gnss.arrays import Floats
from gnss.time import DAY_S

WET_SCALE_HEIGHT_M = 2000.0

# Niell (1996), tables 3 and 4: continued-fraction terms a, b and c at these latitudes.
_LATITUDES_RAD = np.radians([15.0, 30.0, 45.0, 60.0, 75.0])
_NIELL = np.array(
    [
        [1.2769934e-3, 1.2683230e-3, 1.2465397e-3, 1.2196049e-3, 1.2045996e-3],  # hydrostatic, yearly mean
        [2.9153695e-3, 2.9152299e-3, 2.9288445e-3, 2.9022565e-3, 2.9024912e-3],
        [62.610505e-3, 62.837393e-3, 63.721774e-3, 63.824265e-3, 64.258455e-3],
        [0.0, 1.2709626e-5, 2.6523662e-5, 3.4000452e-5, 4.1202191e-5],  # hydrostatic, seasonal amplitude
        [0.0, 2.1414979e-5, 3.0160779e-5, 7.2562722e-5, 11.723375e-5],
        [0.0, 9.0128400e-5, 4.3497037e-5, 84.795348e-5, 170.37206e-5],
        [5.8021897e-4, 5.6794847e-4, 5.8118019e-4, 5.9727542e-4, 6.1641693e-4],  # wet
        [1.4275268e-3, 1.5138625e-3, 1.4572752e-3, 1.5007428e-3, 1.7599082e-3],
        [4.3472961e-2, 4.6729510e-2, 4.3908931e-2, 4.4626982e-2, 5.4736038e-2],
    ]
)
_NIELL_PER_KM = np.array([2.53e-5, 5.49e-3, 1.14e-3])
_JANUARY_28_S = 22 * DAY_S


def zenith_hydrostatic_m(lat_rad: Floats, height_m: Floats) -> Floats:
    """Saastamoinen's delay at the pressure of the standard atmosphere."""
    pressure_hpa = 1013.25 * (1 - 2.2557e-5 * height_m) ** 5.2568
    delay_m: Floats = 0.0022768 * pressure_hpa / (1 - 0.00266 * np.cos(2 * lat_rad) - 2.8e-7 * height_m)
    return delay_m


def zenith_wet_m(lat_rad: Floats, height_m: Floats) -> Floats:
    """A rough climate mean, for a filter to start from."""
    delay_m: Floats = (0.05 + 0.2 * np.cos(lat_rad) ** 4) * np.exp(-height_m / WET_SCALE_HEIGHT_M)
    return delay_m


def mapping_terms(lat_rad: Floats, gpst_s: float) -> Floats:
    """(n, 6): Niell's hydrostatic and wet a, b and c for each site in this season."""
    terms = np.stack([np.interp(np.abs(lat_rad), _LATITUDES_RAD, row) for row in _NIELL], -1)
    winter = np.cos(2 * np.pi * (gpst_s - _JANUARY_28_S) / (365.25 * DAY_S)) * np.where(lat_rad < 0, -1, 1)
    return np.hstack([terms[:, :3] - terms[:, 3:6] * winter[:, None], terms[:, 6:]])


def mapping(terms: Floats, height_m: Floats, sin_elevation: Floats) -> tuple[Floats, Floats, Floats]:
    """Hydrostatic, wet and gradient (Chen and Herring 1997) factors for rays with their sites' `mapping_terms`."""

    def fraction(a: Floats, b: Floats, c: Floats) -> Floats:
        return (1 + a / (1 + b / (1 + c))) / (sin_elevation + a / (sin_elevation + b / (sin_elevation + c)))

    hydrostatic = fraction(*terms.T[:3]) + (1 / sin_elevation - fraction(*_NIELL_PER_KM)) * height_m / 1000
    cos_elevation = np.sqrt(np.maximum(1 - sin_elevation**2, 1e-12))
    return hydrostatic, fraction(*terms.T[3:]), 1 / (sin_elevation**2 / cos_elevation + 0.0032)
