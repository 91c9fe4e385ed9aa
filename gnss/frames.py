"""WGS 84 geodetic coordinates and local frames. Vectors lie along the last axis."""

import numpy as np
from numpy.typing import ArrayLike

from gnss.arrays import Floats

_SEMI_MAJOR_M = 6_378_137.0
_FLATTENING = 1 / 298.257223563
_SEMI_MINOR_M = _SEMI_MAJOR_M * (1 - _FLATTENING)
_E2 = _FLATTENING * (2 - _FLATTENING)


def ecef_from_geodetic(lat_rad: ArrayLike, lon_rad: ArrayLike, height_m: ArrayLike) -> Floats:
    lat, lon, height = np.broadcast_arrays(*(np.asarray(v, dtype=float) for v in (lat_rad, lon_rad, height_m)))
    normal_m = _SEMI_MAJOR_M / np.sqrt(1 - _E2 * np.sin(lat) ** 2)
    axial_m = (normal_m + height) * np.cos(lat)
    return np.stack([axial_m * np.cos(lon), axial_m * np.sin(lon), (normal_m * (1 - _E2) + height) * np.sin(lat)], -1)


def geodetic_from_ecef(ecef_m: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """(lat_rad, lon_rad, height_m) by Bowring's formula: good to a micrometre within 10 km of the ellipsoid."""
    x, y, z = np.moveaxis(np.asarray(ecef_m, dtype=float), -1, 0)
    axial_m = np.hypot(x, y)
    reduced = np.arctan2(z * _SEMI_MAJOR_M, axial_m * _SEMI_MINOR_M)
    lat = np.arctan2(
        z + _E2 / (1 - _E2) * _SEMI_MINOR_M * np.sin(reduced) ** 3,
        axial_m - _E2 * _SEMI_MAJOR_M * np.cos(reduced) ** 3,
    )
    height_m = axial_m * np.cos(lat) + z * np.sin(lat) - _SEMI_MAJOR_M * np.sqrt(1 - _E2 * np.sin(lat) ** 2)
    return lat, np.arctan2(y, x), height_m


def enu_axes(ecef_m: ArrayLike) -> Floats:
    """(..., 3, 3) whose rows are east, north and up: `axes @ ecef_vector` is that vector in ENU."""
    lat, lon, _ = geodetic_from_ecef(ecef_m)
    east = np.stack([-np.sin(lon), np.cos(lon), np.zeros_like(lon)], -1)
    north = np.stack([-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)], -1)
    up = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1)
    return np.stack([east, north, up], -2)


def rotate_about_z(vectors: Floats, angle_rad: ArrayLike) -> Floats:
    """Turn vectors eastward about the polar axis."""
    cos, sin = np.cos(angle_rad), np.sin(angle_rad)
    turned = vectors.copy()
    turned[..., 0] = cos * vectors[..., 0] - sin * vectors[..., 1]
    turned[..., 1] = sin * vectors[..., 0] + cos * vectors[..., 1]
    return turned
