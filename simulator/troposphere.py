"""A neutral atmosphere with weather: pressure systems, and water vapour that is turbulent and drifts."""

import numpy as np

from gnss.arrays import Floats
from gnss.constants import EARTH_RADIUS_M
from simulator.randomness import Ripples, generator

_DRY_HEIGHT_M, _WET_HEIGHT_M = 7500.0, 2200.0


def _mapping(sin_elevation: Floats, scale_height_m: Floats, b: float, c: float) -> Floats:
    """Marini's continued fraction, whose first coefficient is the layer's scale height in Earth radii."""
    a = scale_height_m / EARTH_RADIUS_M
    factor: Floats = (1 + a / (1 + b / (1 + c))) / (sin_elevation + a / (sin_elevation + b / (sin_elevation + c)))
    return factor


class Troposphere:
    def __init__(self, seed: int) -> None:
        rng = generator(seed, "troposphere")
        self._pressure = Ripples.turbulent(rng, np.geomspace(1.5e6, 6e6, 6), 1.0, 10.0)
        self._warmth = Ripples.turbulent(rng, np.geomspace(1.5e6, 6e6, 6), 1.0, 10.0)
        self._vapour = Ripples.turbulent(rng, np.geomspace(8e3, 3e6, 40), 0.65, 8.0)

    def delay_m(self, ecef_m: Floats, height_m: Floats, up: Floats, toward: Floats, gpst_s: float) -> Floats:
        """Slant delay of each ray. It meets the weather a scale height above the antenna, which makes gradients."""
        sin_elevation, cos2_lat = np.vecdot(up, toward), 1 - up[:, 2] ** 2
        ground_m = ecef_m - up * height_m[:, None]
        reach = (toward - up * sin_elevation[:, None]) / (sin_elevation[:, None] + 0.01)

        pressure_hpa = 1013.25 + 7.0 * self._pressure.at(ground_m + reach * _DRY_HEIGHT_M, gpst_s).astype(float)
        pressure_hpa *= (1 - 2.2557e-5 * height_m) ** 5.2568
        dry_m = 0.0022768 * pressure_hpa / (1 - 0.00266 * (2 * cos2_lat - 1) - 2.8e-7 * height_m)  # Saastamoinen
        vapour = self._vapour.at(ground_m + reach * _WET_HEIGHT_M, gpst_s)
        wet_m = (0.06 + 0.24 * cos2_lat**2) * np.exp(0.22 * vapour - height_m / _WET_HEIGHT_M)

        dry_height_m = 7550 + 620 * cos2_lat - 0.13 * height_m + 50 * self._warmth.at(ground_m, gpst_s)
        dry_m *= _mapping(sin_elevation, dry_height_m, 3.0e-3, 0.066)
        wet_m *= _mapping(sin_elevation, 3600 - 0.3 * height_m, 1.4e-3, 0.045)
        total_m: Floats = dry_m + wet_m
        return total_m
