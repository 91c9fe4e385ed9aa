"""Accuracy on simulated networks.

python -m benchmarks.simulated [equatorial] [dense] [gains]
"""

import sys
from dataclasses import dataclass, replace

from threadpoolctl import threadpool_limits

from benchmarks.scoring import Tally, baseline_errors, rover_errors, rover_positions_m, run, wrong_fixes
from filters.settings import EngineSettings
from gnss.satellites import System
from simulator import Scenario, Simulator, dense_scenario, equatorial_scenario, grid_scenario

_SAMPLE_S = 300.0
_ROVERS = 10


@dataclass(frozen=True)
class Result:
    stations: Tally
    wrong: int
    rovers: Tally
    voxels: Tally
    """The stations' double differences from the voxels alone."""

    def __str__(self) -> str:
        stations, rovers = self.stations, self.rovers
        return (
            f"{stations.count} DDs, fixed {stations.fixed:.1%}, wrong {self.wrong}, "
            f"wide lane {stations.wide_lane:.1%}, rms {stations.rms_tecu:.3f} TECU, "
            f"within 2 sigma {stations.within_two_sigma:.1%}; "
            f"rovers rms {rovers.rms_tecu:.3f} TECU, within 2 sigma {rovers.within_two_sigma:.1%}; "
            f"voxels alone rms {self.voxels.rms_tecu:.3f} TECU"
        )


def measure(scenario: Scenario, from_h: float, until_h: float, settings: EngineSettings | None = None) -> Result:
    simulator = Simulator(scenario)
    positions_m, stations, rovers, voxels, wrong = rover_positions_m(simulator, _ROVERS), [], [], [], 0
    for solution, _ in run(simulator, until_h, settings):
        elapsed_s = solution.gpst_s - scenario.start_gpst_s
        if elapsed_s % _SAMPLE_S == 0:
            wrong += wrong_fixes(simulator, solution)
            if elapsed_s >= from_h * 3600:
                stations += baseline_errors(simulator, solution)
                modelled = replace(solution.slants, stec_tecu=solution.slants.stec_tecu - solution.slants.residual_tecu)
                voxels += baseline_errors(simulator, replace(solution, slants=modelled))
                rovers += [rover_errors(simulator, solution, position_m) for position_m in positions_m]
    return Result(Tally.of(stations), wrong, Tally.of(rovers), Tally.of(voxels))


def equatorial() -> None:
    print("12 stations, equatorial storm, hours 2-24:", measure(equatorial_scenario(storm=True), 2, 24))


def dense() -> None:
    for waves in (False, True):
        print(f"30 stations 70 km apart, waves={waves}, hours 1-4:", measure(dense_scenario(waves), 1, 4))


def gains() -> None:
    """Each aid is switched off on a network whose codes are four times as noisy as usual."""
    base = replace(grid_scenario(6, 150.0, 47.0, 9.0), systems=(System.GPS,), code_noise_scale=4.0)
    both = replace(base, systems=(System.GPS, System.GALILEO), third_frequency=True)
    for name, scenario, from_h, until_h in (
        ("tomography_aids_fixing", replace(base, third_frequency=False), 1, 8),
        ("fixes_aid_tomography", replace(base, third_frequency=False), 1, 8),
        ("use_third_carrier", both, 1, 6),
        ("learn_multipath", replace(base, third_frequency=False), 26, 34),
    ):
        for on in (True, False):
            print(f"{name}={on}:", measure(scenario, from_h, until_h, EngineSettings(**{name: on})), flush=True)


def main() -> None:
    print("Simulated data.")
    parts = {part.__name__: part for part in (equatorial, dense, gains)}
    with threadpool_limits(1):
        for name in sys.argv[1:] or parts:
            parts[name]()


if __name__ == "__main__":
    main()
