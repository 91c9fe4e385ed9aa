"""Ordinary kriging of one satellite's residuals between stations."""

from dataclasses import dataclass

import numpy as np

from filters.voxels import field_covariance
from gnss.arrays import Floats, Ints, dot_rows, norm_rows, unit_rows
from gnss.constants import EARTH_RADIUS_M

NEIGHBOURS = 12
ABSENT = 1e8
"""The noise variance of a station that has no row for the satellite."""
_SHELL_HEIGHT_M = 350e3


@dataclass(frozen=True)
class Shape:
    """A variogram that is 1 at 100 km: smooth within `smooth_m`, and beyond it a power law, or level if negative."""

    exponent: float
    smooth_m: float
    ripple: float = 0.0
    """The share of structure that is rough at any distance."""

    def at(self, distance_m: Floats) -> Floats:
        def multiquadric(at_m: Floats | float) -> Floats:
            value: Floats = np.power(1 + np.square(at_m / self.smooth_m), self.exponent / 2) - 1
            return value

        smooth = multiquadric(distance_m) / multiquadric(100e3)
        variogram: Floats = (1 - self.ripple) * smooth + self.ripple * np.tanh(distance_m / 50e3)
        return variogram


_FIELD_TECU2 = 1.6
"""The voxels' own error, as a multiple of their prior shape."""


@dataclass(frozen=True)
class Variogram:
    """How the ionosphere that the voxels miss differs between two places just now, in vertical TECU squared."""

    shape: Shape
    roughness_tecu2: Floats
    """By satellite number: half the variance of a difference over 100 km."""
    unrest: float
    """The scale of the voxels' own error, which the residuals cannot show since the voxels were fitted to them."""


def slant_factor(sin_elevation: Floats) -> Floats:
    """The thin-shell ratio of slant to vertical."""
    return 1 / np.sqrt(1 - (1 - sin_elevation**2) * (EARTH_RADIUS_M / (EARTH_RADIUS_M + _SHELL_HEIGHT_M)) ** 2)


def bordered(between: Floats, noise: Floats) -> Floats:
    """The ordinary-kriging matrix of each field, from the variogram between stations and each one's noise."""
    count = between.shape[-1]
    matrix = np.ones((*noise.shape[:-1], count + 1, count + 1))
    matrix[..., :count, :count], matrix[..., count, count] = -between, 0.0
    matrix[..., range(count), range(count)] = noise
    return matrix


class Kriging:
    """From some stations to one place."""

    def __init__(self, stations_m: Floats, target_m: Floats) -> None:
        self._points_m = np.vstack([stations_m, target_m])
        self._distance_m = norm_rows(self._points_m[:, None] - self._points_m)

    def weights(self, noise: Floats, shape: Shape) -> Floats:
        """(fields, stations), each row summing to one. `noise` is laid out alike, and is in units of the roughness."""
        between = shape.at(self._distance_m)
        solved: Floats = np.linalg.solve(bordered(between[:-1, :-1], noise), np.append(-between[-1, :-1], 1.0))
        return solved[:, :-1]

    def error_tecu2(self, weights: Floats, variogram: Variogram, sat: Ints) -> Floats:
        """The variance of the vertical error that each row of weights makes, apart from the stations' noise."""
        contrast, directions = np.column_stack([weights, -weights.sum(axis=1)]), unit_rows(self._points_m)
        residual = -dot_rows(contrast @ variogram.shape.at(self._distance_m), contrast)
        field = dot_rows(contrast @ field_covariance(directions, directions), contrast)
        variance_tecu2 = variogram.roughness_tecu2[sat] * residual + _FIELD_TECU2 * variogram.unrest * field
        return np.maximum(variance_tecu2, 0.0)
