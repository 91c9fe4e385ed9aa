"""Injects faults into a small simulated network, and measures how the engine catches them and recovers.

python -m benchmarks.faults
"""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from benchmarks.scoring import wrong_fixes
from filters.alarms import Alarm
from filters.settings import STEP_S
from filters.solution import Solution
from gnss.satellites import SAT_LIMIT, System, system_of
from service.pipeline import Pipeline
from simulator import BadEphemeris, Fault, HiddenSlip, MovedAntenna, Simulator, grid_scenario

SCENARIO = replace(grid_scenario(6, 90.0, 47.0, 9.0), systems=(System.GPS, System.GALILEO), slips_per_hour=0.0)
FAULT_S = SCENARIO.start_gpst_s + 1800.0
STATION = "SIM2"


@dataclass(frozen=True)
class Outcome:
    alarms: list[Alarm]
    caught_s: float
    """From the fault until the first alarm, or until the arc breaks."""
    wrong: int
    """Wrong double differences published as fixed, over all epochs."""
    recovered_s: float
    """From the fault until the arc is fixed for good."""
    others_fixed: float
    """The lowest share fixed, at any epoch, of the other stations' arcs that were fixed before the fault."""
    last: Solution


@cache
def converged() -> tuple[Pipeline, Solution]:
    pipeline = Pipeline()
    *_, (solution, _) = pipeline.run(Simulator(SCENARIO).records(np.arange(SCENARIO.start_gpst_s, FAULT_S, STEP_S)))
    return pipeline, solution


def victim_sat(system: System = System.GPS) -> int:
    """The fixed satellite nearest 45 degrees of elevation."""
    solution = converged()[1]
    rows = solution.slants.take(solution.slants.station == solution.stations.name.index(STATION))
    rows = rows.take(rows.fixed & (system_of(rows.sat) == system))
    return int(rows.sat[np.argmin(np.abs(rows.toward_enu[:, 2] - 0.7))])


def wrong_integers(cycles: tuple[int, int]) -> Callable[[Pipeline, int], None]:
    """Makes the engine hold integers that are off by these cycles of L1 and L2, as if it had fixed them itself."""

    def tamper(pipeline: Pipeline, link: int) -> None:
        network = pipeline.engine.network
        network.arcs.by_link["integers"][link] += cycles[0], cycles[0] - cycles[1]
        network.fixer.release(np.zeros(0, int))

    return tamper


def inject(fault: Fault | Callable[[Pipeline, int], None], minutes: float = 20.0) -> Outcome:
    pipeline, before = deepcopy(converged()[0]), converged()[1]
    station, sat = before.stations.name.index(STATION), getattr(fault, "sat", victim_sat())
    link = station * SAT_LIMIT + sat
    if callable(fault):
        fault(pipeline, link)
    simulator = Simulator(replace(SCENARIO, faults=() if callable(fault) else (fault,)))
    rows = before.slants
    high = rows.fixed & (rows.station != station) & (rows.sat != sat) & (rows.toward_enu[:, 2] > 0.4)
    others = (rows.station * SAT_LIMIT + rows.sat)[high]

    alarms: list[Alarm] = []
    caught_s, recovered_s, wrong, others_fixed = np.inf, 0.0, 0, 1.0
    for solution, model in pipeline.run(simulator.records(FAULT_S + np.arange(0, minutes * 60, STEP_S))):
        alarms += model.alarms if model else ()
        fixed = (solution.slants.station * SAT_LIMIT + solution.slants.sat)[solution.slants.fixed]
        if alarms or solution.stations.slips[station] > before.stations.slips[station]:
            caught_s = min(caught_s, solution.gpst_s - FAULT_S)
        if link not in fixed:
            recovered_s = solution.gpst_s + STEP_S - FAULT_S
        wrong += wrong_fixes(simulator, solution)
        others_fixed = min(others_fixed, float(np.isin(others, fixed).mean()))
    return Outcome(alarms, caught_s, wrong, recovered_s if link in fixed else np.inf, others_fixed, solution)


def cases() -> dict[str, Callable[[], Outcome]]:
    def wrong(cycles: tuple[int, int]) -> Callable[[], Outcome]:
        return lambda: inject(wrong_integers(cycles))

    def slip(cycles: tuple[int, int]) -> Callable[[], Outcome]:
        return lambda: inject(HiddenSlip(STATION, victim_sat(), FAULT_S, cycles))

    return {
        **{f"wrong integers {cycles}": wrong(cycles) for cycles in ((1, 1), (4, 5), (7, 9))},
        **{f"hidden slip {cycles}": slip(cycles) for cycles in ((1, 1), (4, 3), (9, 7))},
        "antenna moved 0.1 m": lambda: inject(MovedAntenna(STATION, FAULT_S, (0.08, -0.06, 0.0))),
        "antenna moved 2 m": lambda: inject(MovedAntenna(STATION, FAULT_S, (1.2, 0.0, 1.6))),
        # A Galileo issue is used as soon as it is on the air; a GPS one only an hour later.
        "ephemeris off by 300 m": lambda: inject(BadEphemeris(victim_sat(System.GALILEO), FAULT_S, 300.0)),
    }


def main() -> None:
    print("Simulated. fault | caught after | wrong fixes published | fixed again after | other arcs kept")
    for name, case in cases().items():
        outcome = case()
        print(
            f"{name} | {outcome.caught_s:.0f} s | {outcome.wrong} | {outcome.recovered_s:.0f} s | "
            f"{outcome.others_fixed:.0%}"
        )


if __name__ == "__main__":
    main()
