"""Ordinary kriging of one satellite's residuals between stations, and the learning of how rough they are."""

import numpy as np

from gnss.arrays import Floats, Ints, norm_rows
from gnss.constants import EARTH_RADIUS_M
from gnss.satellites import SAT_LIMIT

NEIGHBOURS = 12
ABSENT = 1e8
"""The noise variance of a station that has no row for the satellite."""
_SHELL_HEIGHT_M = 350e3
_EXPONENT = 1.0
_START_TECU2 = 0.1**2
_NETWORK_MEMORY_STEPS = 60
_SATELLITE_MEMORY_STEPS = 30
_SATELLITE_SHARE = 0.5


def variogram(distance_m: Floats) -> Floats:
    """Half the variance of the difference between two stations, per unit of roughness: 1 at 100 km."""
    return (distance_m / 100e3) ** _EXPONENT


def slant_factor(sin_elevation: Floats) -> Floats:
    """The thin-shell ratio of slant to vertical."""
    return 1 / np.sqrt(1 - (1 - sin_elevation**2) * (EARTH_RADIUS_M / (EARTH_RADIUS_M + _SHELL_HEIGHT_M)) ** 2)


def _system(between: Floats, noise: Floats) -> Floats:
    count = len(between)
    matrix = np.ones((len(noise), count + 1, count + 1))
    matrix[:, :count, :count], matrix[:, count, count] = -between, 0.0
    matrix[:, range(count), range(count)] = noise
    return matrix


def krige(stations_m: Floats, target_m: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """Weights (fields, stations), each row summing to one, and the error variance of each field at the target.

    `noise` (fields, stations) and the variance are in units of each field's roughness.
    """
    matrix = _system(variogram(norm_rows(stations_m[:, None] - stations_m)), noise)
    wanted = np.append(-variogram(norm_rows(stations_m - target_m)), 1.0)
    solved = np.linalg.solve(matrix, wanted)
    return solved[:, :-1], np.maximum(-solved @ wanted, 0.0)


class Roughness:
    """Follows the ionosphere's activity by predicting each station from the others."""

    def __init__(self) -> None:
        self._network_tecu2 = _START_TECU2
        self._ratio = np.ones(SAT_LIMIT)
        self._steps = 0

    def by_sat_tecu2(self) -> Floats:
        return self._network_tecu2 * (1 + _SATELLITE_SHARE * (self._ratio - 1))

    def learn(
        self, stations_m: Floats, station: Ints, sat: Ints, sine: Floats, residual_tecu: Floats, sigma_tecu: Floats
    ) -> None:
        """Take the fixed rows of one step."""
        sats, field = np.unique(sat, return_inverse=True)
        used, column = np.unique(station, return_inverse=True)
        if len(used) < 2:
            return
        scale = self.by_sat_tecu2()[sat] * slant_factor(sine) ** 2
        noise, values = np.full((len(sats), len(used)), ABSENT), np.zeros((len(sats), len(used)))
        noise[field, column], values[field, column] = sigma_tecu**2 / scale, residual_tecu
        between = variogram(norm_rows(stations_m[used, None] - stations_m[used]))
        inverse = np.linalg.inv(_system(between, noise))[:, :-1, :-1]
        # Dubrule (1983): every leave-one-out error and its variance from the one inverse.
        squared = (inverse @ values[:, :, None])[field, column, 0] ** 2 / inverse[field, column, column]
        seen_tecu2 = squared / slant_factor(sine) ** 2
        self._steps += 1
        self._network_tecu2 += (seen_tecu2.mean() - self._network_tecu2) / min(self._steps + 1, _NETWORK_MEMORY_STEPS)
        self._network_tecu2 = max(self._network_tecu2, 1e-6)
        ratio = np.bincount(field, seen_tecu2) / np.bincount(field) / self._network_tecu2
        self._ratio += (1 - self._ratio) / (10 * _SATELLITE_MEMORY_STEPS)
        self._ratio[sats] += (ratio - self._ratio[sats]) / _SATELLITE_MEMORY_STEPS
