"""The network's delays at a place where there is no station."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from filters.kriging import ABSENT, NEIGHBOURS, Kriging, Shape, slant_factor
from filters.solution import ENOUGH_FIXED, Solution
from gnss.arrays import Bools, Columns, Floats, Ints, dot_rows, norm_rows, unit_rows
from gnss.constants import EARTH_RADIUS_M
from gnss.frames import geodetic_from_ecef
from gnss.sight import Sight, Sites, look
from gnss.troposphere import WET_SCALE_HEIGHT_M, zenith_wet_m

LOWEST_ELEVATION_DEG = 7.0
OUTSIDE_MARGIN_M = 50e3
"""How far beyond the outline of the fixed stations a position still counts as inside the network."""
_PATH_ROUGHNESS_M2 = 0.003**2
"""At the zenith and 100 km: the wet delay that a zenith value and gradients leave."""
_TURBULENCE = Shape(2 / 3, 5e3)
_WEATHER = Shape(1.5, 5e3)
_FIXED_WEIGHT = 0.8


@dataclass
class RoverSlants(Columns):
    """A row per satellite that the place and the network both see, on the level of the stations' rows."""

    satellite: Ints
    """Its row in the solution's satellite tables."""
    sat: Ints
    toward: Floats
    toward_enu: Floats
    stec_tecu: Floats
    sigma_tecu: Floats
    fixed: Bools
    """Whether it rests on fixed rows."""
    path_m: Floats
    """Range and troposphere less the satellite clock, NaN without fixed rows; filled in only on request."""


def beyond_network_m(solution: Solution, ecef_m: Floats) -> float:
    """The distance outside the convex outline, on the globe, of the stations that can serve as a base."""
    bases_m = solution.stations.ecef_m[solution.fixed_per_station() >= ENOUGH_FIXED]
    if not len(bases_m):
        return np.inf
    sine = nnls(unit_rows(bases_m).T, unit_rows(ecef_m))[1]
    return float(np.arcsin(min(sine, 1.0)) * EARTH_RADIUS_M)


class _Neighbourhood:
    """The nearest stations, and their rows laid out by satellite."""

    def __init__(self, solution: Solution, ecef_m: Floats, sats: Ints) -> None:
        slants = solution.slants
        active = np.unique(slants.station)
        distance_m = norm_rows(solution.stations.ecef_m[active] - ecef_m)
        self.stations = np.sort(active[np.argsort(distance_m)[:NEIGHBOURS]])
        self.kriging = Kriging(solution.stations.ecef_m[self.stations], ecef_m)
        self._rows = np.flatnonzero(np.isin(slants.station, self.stations) & np.isin(slants.sat, sats))
        self._cells = (
            np.searchsorted(sats, slants.sat[self._rows]),
            np.searchsorted(self.stations, slants.station[self._rows]),
        )
        self._shape = len(sats), len(self.stations)

    def table(self, column: Floats | Bools) -> Floats:
        """(satellites, stations), NaN where there is no row."""
        values = np.full(self._shape, np.nan)
        values[self._cells] = column[self._rows]
        return values

    def interpolate(self, values: Floats, noise: Floats | float, shape: Shape) -> tuple[Floats, Floats]:
        """Each row of `values` (fields, stations) at the place, NaN if it has none, and its weights."""
        present = np.isfinite(values)
        weights = self.kriging.weights(np.where(present, noise, ABSENT), shape) * present
        total = np.where(present.any(axis=1), weights.sum(axis=1), np.nan)
        return dot_rows(weights, np.nan_to_num(values)) / total, weights


def interpolate(solution: Solution, ecef_m: Floats, *, with_path: bool = False) -> RoverSlants:
    """The tomography along the rays from `ecef_m`, plus each satellite's residuals kriged between stations."""
    slants, satellites = solution.slants, solution.satellites
    site = Sites.at(ecef_m[None], solution.gpst_s)
    sight = look(site, np.zeros_like(satellites.sat), satellites, solution.gpst_s)
    satellite = np.flatnonzero(sight.toward_enu[:, 2] >= np.sin(np.radians(LOWEST_ELEVATION_DEG)))
    satellite = satellite[np.isin(satellites.sat[satellite], slants.sat)]
    sight, sats = sight.take(satellite), satellites.sat[satellite]
    if not len(sats):
        none = np.zeros(0)
        return RoverSlants(satellite, sats, sight.toward, sight.toward_enu, none, none, none > 0, none)

    near = _Neighbourhood(solution, ecef_m, sats)
    variogram, slant2 = solution.variogram, slant_factor(sight.toward_enu[:, 2]) ** 2
    noise_tecu2 = near.table(slants.sigma_tecu) ** 2
    noise = noise_tecu2 / (variogram.roughness_tecu2[sats] * slant2)[:, None]
    residual_tecu, weights = near.interpolate(near.table(slants.residual_tecu), noise, variogram.shape)
    variance_tecu2 = slant2 * near.kriging.error_tecu2(weights, variogram, sats) + np.nansum(
        weights**2 * noise_tecu2, 1
    )
    stec_tecu = (
        solution.voxels.slant_tecu(np.tile(ecef_m, (len(sats), 1)), sight.toward, solution.gpst_s) + residual_tecu
    )
    fixed = dot_rows(np.abs(weights), near.table(slants.fixed) == 1) >= _FIXED_WEIGHT * np.abs(weights).sum(axis=1)
    path_m = _path_m(solution, near, site, sight) if with_path else np.full(len(sats), np.nan)
    sigma_tecu = np.sqrt(variance_tecu2)
    rover = RoverSlants(satellite, sats, sight.toward, sight.toward_enu, stec_tecu, sigma_tecu, fixed, path_m)
    return rover.take(np.isfinite(stec_tecu))


def _path_m(solution: Solution, near: _Neighbourhood, site: Sites, sight: Sight) -> Floats:
    """The modelled path, with the fixed stations' datum, troposphere and leftover delays interpolated."""
    stations = solution.stations
    lat_rad, _, height_m = geodetic_from_ecef(stations.ecef_m[near.stations])
    troposphere_m = stations.troposphere_m[near.stations]
    # Water vapour thins with height, so each station's wet delay is carried to the height of the place first.
    thinning = np.exp((height_m - site.height_m) / WET_SCALE_HEIGHT_M)
    wet_m = (zenith_wet_m(lat_rad, height_m) + troposphere_m[:, 0]) * thinning - site.wet_m
    fields_m = np.vstack([wet_m, troposphere_m[:, 1:].T, stations.datum_shift_m[near.stations].T])
    fields_m[:, solution.fixed_per_station()[near.stations] < ENOUGH_FIXED] = np.nan
    local_m = near.interpolate(fields_m, 0.01, _WEATHER)[0]

    slants = solution.slants
    noise = (near.table(slants.path_sigma_m) * sight.toward_enu[:, 2:]) ** 2 / _PATH_ROUGHNESS_M2
    leftover_m = near.interpolate(near.table(slants.path_residual_m), noise, _TURBULENCE)[0]
    return sight.path_m + sight.troposphere_factors @ local_m[:3] - sight.toward @ local_m[3:] + leftover_m
