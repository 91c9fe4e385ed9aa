"""The line of sight from sites to satellites, and the delays along it that can be modelled beforehand."""

from dataclasses import dataclass

import numpy as np

from gnss import troposphere
from gnss.arrays import Columns, Floats, Ints, norm_rows
from gnss.constants import EARTH_ROTATION_RAD_S, SPEED_OF_LIGHT_M_S
from gnss.frames import enu_axes, geodetic_from_ecef, rotate_about_z
from gnss.orbits import NOMINAL_TRAVEL_S, SatelliteStates
from gnss.tides import solid_tide_ecef_m

_LOWEST_SINE = 0.02  # keeps the mapping functions finite for rays that the elevation mask removes anyway


@dataclass
class Sites(Columns):
    """What depends on a site's position and the season alone."""

    ecef_m: Floats
    axes: Floats
    height_m: Floats
    hydrostatic_m: Floats
    wet_m: Floats
    mapping_terms: Floats

    @classmethod
    def at(cls, ecef_m: Floats, gpst_s: float) -> "Sites":
        lat_rad, _, height_m = geodetic_from_ecef(ecef_m)
        height_m = np.clip(height_m, -1000.0, 12_000.0)  # the range of the standard atmosphere
        return cls(
            ecef_m,
            enu_axes(ecef_m),
            height_m,
            troposphere.zenith_hydrostatic_m(lat_rad, height_m),
            troposphere.zenith_wet_m(lat_rad, height_m),
            troposphere.mapping_terms(lat_rad, gpst_s),
        )


@dataclass
class Sight(Columns):
    toward: Floats
    """(n, 3) Earth-fixed unit vectors to the satellite."""
    toward_enu: Floats
    path_m: Floats
    """Range with tides and the a priori troposphere, less the satellite clock."""
    troposphere_factors: Floats
    """(n, 3): the change of path per metre of wet zenith delay, east gradient and north gradient."""


def look(
    sites: Sites, site: Ints, satellites: SatelliteStates, gpst_s: float, clock_travel_s: Floats | None = None
) -> Sight:
    """One ray for each entry of `site` and the matching row of `satellites`.

    `clock_travel_s` is `gpst_s` minus the satellite clock's reading at emission, as a pseudorange gives it; the
    receiver clock then drops out. Without it the receiver is taken to keep perfect time.
    """
    antenna_m = (sites.ecef_m + solid_tide_ecef_m(sites.ecef_m, gpst_s))[site]

    def emitter_m(travel_s: Floats) -> Floats:
        return satellites.position_m + satellites.velocity_m_s * (NOMINAL_TRAVEL_S - travel_s)[:, None]

    def line_m(sent_m: Floats) -> Floats:
        turn_rad = EARTH_ROTATION_RAD_S / SPEED_OF_LIGHT_M_S * norm_rows(sent_m - antenna_m)
        return rotate_about_z(sent_m, -turn_rad) - antenna_m

    if clock_travel_s is None:
        travel_s = norm_rows(line_m(satellites.position_m)) / SPEED_OF_LIGHT_M_S
    else:
        travel_s = clock_travel_s + satellites.clock_s
    line = line_m(emitter_m(travel_s))
    range_m = norm_rows(line)
    toward = line / range_m[:, None]
    toward_enu = (sites.axes[site] @ toward[:, :, None])[:, :, 0]
    sine = np.maximum(toward_enu[:, 2], _LOWEST_SINE)
    hydrostatic, wet, gradient = troposphere.mapping(sites.mapping_terms[site], sites.height_m[site], sine)
    heading = toward_enu[:, :2] / np.maximum(norm_rows(toward_enu[:, :2]), 1e-9)[:, None]
    delay_m = hydrostatic * sites.hydrostatic_m[site] + wet * sites.wet_m[site]
    path_m = range_m + delay_m - SPEED_OF_LIGHT_M_S * satellites.clock_s
    return Sight(toward, toward_enu, path_m, np.column_stack([wet, gradient[:, None] * heading]))
