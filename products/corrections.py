"""Double-differenced slant TEC: (rover - base) of (satellite - pivot), within each constellation."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from filters.solution import ENOUGH_FIXED, Slants, Solution
from gnss.arrays import Bools, Columns, Floats, Ints, norm_rows
from gnss.satellites import system_of
from products.interpolation import OUTSIDE_MARGIN_M, RoverSlants, beyond_network_m, interpolate


class Refusal(StrEnum):
    WARMING_UP = "warming_up"
    OUTSIDE_NETWORK = "outside_network"
    UNKNOWN_STATION = "unknown_station"
    STATION_NOT_READY = "station_not_ready"
    TOO_UNCERTAIN = "too_uncertain"


class NoCorrection(Exception):
    """The network cannot answer this; the message says why."""

    def __init__(self, reason: Refusal, text: str) -> None:
        super().__init__(text)
        self.reason = reason


@dataclass
class Corrections(Columns):
    gpst_s: float
    base: str
    sat: Ints
    pivot: Ints
    dd_stec_tecu: Floats
    sigma_tecu: Floats
    fixed: Bools


def require_coverage(solution: Solution, ecef_m: Floats) -> None:
    """Raise NoCorrection unless the network has converged and the position lies within it."""
    _require_converged(solution)
    if (beyond_m := beyond_network_m(solution, ecef_m)) > OUTSIDE_MARGIN_M:
        raise NoCorrection(
            Refusal.OUTSIDE_NETWORK,
            f"the position is {beyond_m / 1000:.0f} km outside the stations that are fixed now; "
            f"the limit is {OUTSIDE_MARGIN_M / 1000:.0f} km",
        )


def rover_corrections(solution: Solution, ecef_m: Floats, base: str | None = None) -> Corrections:
    """Against `base`, by default the nearest station that is fixed."""
    require_coverage(solution, ecef_m)
    if base is None:
        bases = np.flatnonzero(solution.fixed_per_station() >= ENOUGH_FIXED)
        base = solution.stations.name[bases[np.argmin(norm_rows(solution.stations.ecef_m[bases] - ecef_m))]]
    return difference(solution.gpst_s, interpolate(solution, ecef_m), base, _rows_of(solution, base))


def baseline_corrections(solution: Solution, station: str, base: str) -> Corrections:
    """With the reference station `station` in the rover's place."""
    return difference(solution.gpst_s, _rows_of(solution, station), base, _rows_of(solution, base))


def difference(gpst_s: float, rover: Slants | RoverSlants, base: str, base_rows: Slants) -> Corrections:
    """Each constellation's pivot is its highest satellite, among the fixed ones if there are any."""
    sat, at_rover, at_base = np.intersect1d(rover.sat, base_rows.sat, return_indices=True)
    single_tecu = rover.stec_tecu[at_rover] - base_rows.stec_tecu[at_base]
    sigma_tecu = np.hypot(rover.sigma_tecu[at_rover], base_rows.sigma_tecu[at_base])
    fixed = rover.fixed[at_rover] & base_rows.fixed[at_base]
    merit = base_rows.toward_enu[at_base, 2] + fixed
    pivot = np.zeros(len(sat), int)
    for system in np.unique(system_of(sat)):
        own = system_of(sat) == system
        pivot[own] = np.argmax(np.where(own, merit, -1.0))
    every = Corrections(
        gpst_s, base, sat, sat[pivot], single_tecu - single_tecu[pivot], np.hypot(sigma_tecu, sigma_tecu[pivot]),
        fixed & fixed[pivot],
    )  # fmt: skip
    return every.take(every.sat != every.pivot)


def _require_converged(solution: Solution) -> None:
    if not solution.converged:
        raise NoCorrection(Refusal.WARMING_UP, "the network has not fixed its ambiguities yet")


def _rows_of(solution: Solution, name: str) -> Slants:
    if name not in solution.stations.name:
        raise NoCorrection(Refusal.UNKNOWN_STATION, f"no station named {name!r} has sent observations")
    _require_converged(solution)
    rows = solution.slants.take(solution.slants.station == solution.stations.name.index(name))
    if (count := int(rows.fixed.sum())) < ENOUGH_FIXED:
        raise NoCorrection(
            Refusal.STATION_NOT_READY, f"station {name} has {count} fixed satellites now, and needs {ENOUGH_FIXED}"
        )
    return rows
