"""Scores the engine against the simulator's truth. The truth goes no further than this module."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from filters.model import Model
from filters.settings import STEP_S, EngineSettings
from filters.solution import USEFUL_SINE, Slants, Solution
from gnss.arrays import Floats, norm_rows, unit_rows
from products.corrections import Corrections, difference
from products.interpolation import interpolate
from service.pipeline import Pipeline
from simulator import Simulator

WRONG_TECU = 0.1
"""On GPS the nearest wrong pair of integers, short of two wide-lane cycles, is 0.24 TECU away."""
WIDE_LANE_TECU = 2.06
"""Given the ionosphere-free bias, half a cycle of the GPS wide lane is this much slant TEC."""


def run(simulator: Simulator, hours: float, settings: EngineSettings | None = None) -> Iterator[tuple[Solution, Model]]:
    times_s = simulator.scenario.start_gpst_s + np.arange(0, hours * 3600, STEP_S)
    for solution, model in Pipeline(settings).run(simulator.records(times_s)):
        if model is not None:
            yield solution, model


def _station_errors(simulator: Simulator, solution: Solution, station: int, less_noise: bool) -> Slants:
    slants, name = solution.slants, solution.stations.name[station]
    rows = slants.take((slants.station == station) & slants.fixable & (slants.toward_enu[:, 2] >= USEFUL_SINE))
    if len(rows.sat):
        ecef_m = simulator.true_position_m(name, solution.gpst_s)
        rows.stec_tecu -= simulator.true_stec_tecu(ecef_m, rows.sat, solution.gpst_s)
        if less_noise:
            rows.stec_tecu -= simulator.true_phase_error_tecu(name, rows.sat, solution.gpst_s)
    return rows


def baseline_errors(simulator: Simulator, solution: Solution, *, less_noise: bool = False) -> list[Corrections]:
    """Of each station against its nearest neighbour, above 15 degrees. `less_noise` leaves the biases' errors alone."""
    stations = solution.stations
    rows = [_station_errors(simulator, solution, station, less_noise) for station in range(len(stations.name))]
    bases = np.argsort(norm_rows(stations.ecef_m[:, None] - stations.ecef_m))[:, 1]
    return [
        difference(solution.gpst_s, own, stations.name[base], rows[base]) for own, base in zip(rows, bases, strict=True)
    ]


def wrong_fixes(simulator: Simulator, solution: Solution) -> int:
    errors = baseline_errors(simulator, solution, less_noise=True)
    return sum(int((np.abs(one.dd_stec_tecu[one.fixed]) > WRONG_TECU).sum()) for one in errors)


def rover_errors(simulator: Simulator, solution: Solution, ecef_m: Floats) -> Corrections:
    base = int(np.argmin(norm_rows(solution.stations.ecef_m - ecef_m)))
    rover = interpolate(solution, ecef_m)
    rover.stec_tecu -= simulator.true_stec_tecu(ecef_m, rover.sat, solution.gpst_s)
    return difference(
        solution.gpst_s, rover, solution.stations.name[base], _station_errors(simulator, solution, base, False)
    )


def rover_positions_m(simulator: Simulator, count: int) -> Floats:
    """At random within triangles of neighbouring stations."""
    stations_m = np.array([one.arp_ecef_m for one in simulator.stations])
    random, positions_m = np.random.default_rng(0), []
    for station_m in random.permutation(stations_m)[:count]:
        corners_m = stations_m[np.argsort(norm_rows(stations_m - station_m))[:3]]
        shares = random.dirichlet([3, 3, 3])
        positions_m.append(unit_rows(shares @ corners_m) * (shares @ norm_rows(corners_m)))
    return np.array(positions_m)


@dataclass(frozen=True)
class Tally:
    count: int
    fixed: float
    wide_lane: float
    rms_tecu: float
    within_two_sigma: float

    @classmethod
    def of(cls, errors: list[Corrections]) -> "Tally":
        error_tecu = np.abs(np.concatenate([one.dd_stec_tecu for one in errors]))
        sigma_tecu = np.concatenate([one.sigma_tecu for one in errors])
        fixed = np.concatenate([one.fixed for one in errors])
        return cls(
            len(fixed),
            float(fixed.mean()),
            float((error_tecu < WIDE_LANE_TECU).mean()),
            float(np.sqrt((error_tecu**2).mean())),
            float((error_tecu < 2 * sigma_tecu).mean()),
        )
