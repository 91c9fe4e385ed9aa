"""Follows the ionosphere's activity by predicting each station's residuals from the other stations'."""

from dataclasses import dataclass

import numpy as np

from filters.kriging import ABSENT, Shape, Variogram, bordered, slant_factor
from gnss.arrays import Columns, Floats, Ints, norm_rows
from gnss.satellites import SAT_LIMIT

_ROUGH = Shape(0.5, 25e3, 0.05)
_SMOOTH = Shape(-6.0, 170e3, 0.005)
"""Used only where the stations are close enough to resolve travelling waves, and it predicts them better."""
_RESOLVING_M = 90e3
_FEWEST_INSIDE = 2
_SURROUNDING = 6
_LOPSIDED = 0.35
"""A station is inside the network if the mean direction to its neighbours is shorter than this."""
_EDGE_WEIGHT = 0.02
_IN_SAMPLE = 2.0
"""Between stations far apart the voxels take up much of each one's own waves, which the residuals then lack."""

_START_TECU2 = 0.1**2
_SHAPE_MEMORY_STEPS = 240
_NETWORK_MEMORY_STEPS = 60
_SATELLITE_MEMORY_STEPS = 30
_SATELLITE_SHARE = 0.5


@dataclass
class Residuals(Columns):
    """The fixed rows of one step."""

    station: Ints
    sat: Ints
    sin_elevation: Floats
    residual_tecu: Floats
    sigma_tecu: Floats


class _Fit:
    """The scale of one shape of variogram, and how well it predicts."""

    def __init__(self, shape: Shape) -> None:
        self.shape, self.cost = shape, 0.0
        self._network_tecu2, self._ratio, self._steps = _START_TECU2, np.ones(SAT_LIMIT), 0

    def by_sat_tecu2(self) -> Floats:
        return self._network_tecu2 * (1 + _SATELLITE_SHARE * (self._ratio - 1))

    def learn(self, rows: Residuals, column: Ints, distance_m: Floats, weight: Floats) -> None:
        """`column` is each row's place in `distance_m`, the distances between stations."""
        sats, field = np.unique(rows.sat, return_inverse=True)
        roughness_tecu2 = self.by_sat_tecu2()[rows.sat]
        scale_tecu2 = roughness_tecu2 * slant_factor(rows.sin_elevation) ** 2
        noise, values = np.full((len(sats), len(distance_m)), ABSENT), np.zeros((len(sats), len(distance_m), 1))
        noise[field, column], values[field, column, 0] = rows.sigma_tecu**2 / scale_tecu2, rows.residual_tecu
        inverse = np.linalg.inv(bordered(self.shape.at(distance_m), noise))[:, :-1, :-1]
        # Dubrule (1983): every leave-one-out error and its variance from the one inverse.
        variance_tecu2 = scale_tecu2 / inverse[field, column, column]
        error_tecu = (inverse @ values)[field, column, 0] / inverse[field, column, column]
        # What all rows of a station share is its level, which cancels in a double difference.
        level_tecu2 = 1 / (np.bincount(column, 1 / variance_tecu2) + 1e-2)[column]
        error_tecu -= np.bincount(column, error_tecu / variance_tecu2)[column] * level_tecu2
        surprise = error_tecu**2 / (variance_tecu2 - level_tecu2)

        self._steps += 1
        cost = np.average(np.log(variance_tecu2) + 5 * np.log1p(surprise / 2), weights=weight)  # Student's t
        self.cost += (cost - self.cost) / min(self._steps, _SHAPE_MEMORY_STEPS)
        seen_tecu2 = surprise * roughness_tecu2
        change_tecu2 = np.average(seen_tecu2, weights=weight) - self._network_tecu2
        self._network_tecu2 = max(self._network_tecu2 + change_tecu2 / min(self._steps + 1, _NETWORK_MEMORY_STEPS), 1e-6)
        ratio = np.bincount(field, weight * seen_tecu2) / np.bincount(field, weight) / self._network_tecu2
        self._ratio += (1 - self._ratio) / (10 * _SATELLITE_MEMORY_STEPS)
        self._ratio[sats] += (ratio - self._ratio[sats]) / _SATELLITE_MEMORY_STEPS


class Roughness:
    def __init__(self) -> None:
        self._rough, self._smooth = _Fit(_ROUGH), _Fit(_SMOOTH)
        self._resolving = False

    def variogram(self, unrest: float) -> Variogram:
        if not self._resolving:
            return Variogram(_ROUGH, _IN_SAMPLE * self._rough.by_sat_tecu2(), unrest)
        best = min(self._rough, self._smooth, key=lambda fit: fit.cost)
        return Variogram(best.shape, best.by_sat_tecu2(), unrest)

    def learn(self, stations_m: Floats, rows: Residuals) -> None:
        if not len(rows.sat):
            return
        used, column = np.unique(rows.station, return_inverse=True)
        offset_m = stations_m[used, None] - stations_m[used]
        distance_m = norm_rows(offset_m)
        around = np.arange(len(used))[:, None], np.argsort(distance_m)[:, 1 : 1 + _SURROUNDING]
        # Rovers are inside the network, so the larger errors of extrapolating to its edge say little about them.
        inside = norm_rows((offset_m[around] / distance_m[around].clip(1.0)[..., None]).mean(axis=1)) < _LOPSIDED
        self._resolving = inside.sum() >= _FEWEST_INSIDE and np.median(distance_m[around][inside, 0]) < _RESOLVING_M
        weight = np.where(inside | (not self._resolving), 1.0, _EDGE_WEIGHT)[column]
        for fit in (self._rough, self._smooth):
            fit.learn(rows, column, distance_m, weight)
