"""Ready-made scenarios. Change one with `dataclasses.replace`."""

from dataclasses import replace
from datetime import datetime
from math import ceil, sqrt

import numpy as np

from gnss.constants import EARTH_RADIUS_M
from gnss.frames import ecef_from_geodetic, enu_axes, geodetic_from_ecef
from gnss.records import InputError
from gnss.satellites import System
from gnss.time import gpst_from_calendar
from simulator.randomness import generator
from simulator.scenario import Ionosphere, Scenario, Site

MAX_GRID_SITES = 999
"""As many as have four-character names."""

_EUROPE_DEG = 48.0, 16.0
_ASIA_AND_AUSTRALIA_DEG = (
    (36.4, 127.4), (34.3, 109.0), (25.0, 121.5), (25.0, 102.8), (14.6, 121.0), (13.6, 144.8),
    (13.7, 100.5), (1.3, 103.8), (-7.8, 110.4), (-12.8, 131.1), (-21.0, 117.1), (-31.8, 115.9),
)  # fmt: skip


def _site_name(number: int) -> str:
    """SIM1 to SIM9, SI10 to SI99, then S100."""
    return "SIM"[: 4 - len(str(number))] + str(number)


def grid_scenario(count: int, spacing_km: float, lat_deg: float, lon_deg: float) -> Scenario:
    """An uneven triangular grid about a point, numbered from the middle out. A quiet day from about 10:00 local."""
    if not 1 <= count <= MAX_GRID_SITES or not spacing_km > 0:
        raise InputError(f"a grid needs 1 to {MAX_GRID_SITES} sites and a positive spacing")
    reach = ceil(sqrt(count))
    column, row = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1)
    # Off centre, so that the point itself lies between stations and no two are equally far from it.
    nodes = np.stack([column + row / 2 + 0.45, row * sqrt(0.75) + 0.27], -1)
    nodes = nodes[np.argsort(np.hypot(*nodes.T), kind="stable")[:count]]
    scatter = generator(0, "grid").uniform(-1, 1, (count, 3))
    east_north_m = (nodes + 0.08 * scatter[:, :2]) * spacing_km * 1e3

    centre_m = ecef_from_geodetic(np.radians(lat_deg), np.radians(lon_deg), 0.0)
    arc_rad = np.hypot(*east_north_m.T)[:, None] / EARTH_RADIUS_M
    ecef_m = centre_m * np.cos(arc_rad) + east_north_m @ enu_axes(centre_m)[:2] * np.sinc(arc_rad / np.pi)
    lat_rad, lon_rad, _ = geodetic_from_ecef(ecef_m)
    rows = np.stack([np.degrees(lat_rad), np.degrees(lon_rad), 350 + 250 * scatter[:, 2]], -1).tolist()
    sites = tuple(Site(_site_name(number), *row) for number, row in enumerate(rows, start=1))
    return Scenario(sites, gpst_from_calendar(datetime(2025, 4, 16, 10)) - 3600 * round(lon_deg / 15))


def demo_scenario() -> Scenario:
    """15 stations 70 km apart in central Europe, by day, under mild travelling waves."""
    return replace(grid_scenario(15, 70.0, *_EUROPE_DEG), ionosphere=Ionosphere(waves=0.007))


def dense_scenario(waves: bool) -> Scenario:
    """30 stations 70 km apart, quiet or under strong travelling waves."""
    quiet = grid_scenario(30, 70.0, *_EUROPE_DEG)
    return replace(quiet, ionosphere=Ionosphere(waves=0.025)) if waves else quiet


def equatorial_scenario(storm: bool) -> Scenario:
    """12 GPS stations across the equatorial anomaly at solar maximum, from 08:00 local; the storm starts at noon."""
    return Scenario(
        sites=tuple(Site(_site_name(n), *place, 100.0) for n, place in enumerate(_ASIA_AND_AUSTRALIA_DEG, start=1)),
        start_gpst_s=gpst_from_calendar(datetime(2024, 10, 10)),
        systems=(System.GPS,),
        ionosphere=Ionosphere(
            daytime_vtec_tecu=72.0, plasmasphere_tecu=8.0, storm_after_s=4 * 3600.0 if storm else None
        ),
    )
