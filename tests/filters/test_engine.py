"""The engine against the truth of simulated networks."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.scoring import Tally, baseline_errors, rover_errors, rover_positions_m, run, wrong_fixes
from filters.settings import EngineSettings
from gnss.calibrations import OrbitCorrection
from gnss.ephemeris import KeplerEphemeris
from gnss.epoch import NetworkEpoch
from gnss.frames import geodetic_from_ecef
from gnss.orbits import OrbitKind
from gnss.satellites import System, parse_sat, system_of
from service.pipeline import Pipeline
from simulator import Outage, Simulator, grid_scenario


@pytest.fixture(scope="module")
def every_system():
    """East Asia, where QZSS and BeiDou are high, with positions metres off and no accuracy stated."""
    scenario = replace(
        grid_scenario(5, 80.0, 35.0, 135.0), systems=tuple(System), third_frequency=True,
        position_error_m=3.0, position_sigma_m=None,
    )  # fmt: skip
    simulator, pipeline = Simulator(scenario), Pipeline()
    steps = list(pipeline.run(simulator.records(scenario.start_gpst_s + np.arange(0, 5400, 30.0))))
    return simulator, [solution for solution, _ in steps], pipeline.products(steps[-1][1])


def test_every_constellation_but_glonass_is_fixed_and_none_wrongly(every_system):
    simulator, solutions, _ = every_system
    rows = solutions[-1].slants
    assert set(system_of(rows.sat)) == set(System)
    assert set(system_of(rows.sat[rows.fixed])) == set(System) - {System.GLONASS}
    assert np.mean([solution.fixed_share for solution in solutions[90:]]) > 0.93
    assert sum(wrong_fixes(simulator, solution) for solution in solutions[::6]) == 0


def test_sigmas_are_honest_at_stations_and_rovers(every_system):
    simulator, solutions, _ = every_system
    stations = Tally.of([one for solution in solutions[90::6] for one in baseline_errors(simulator, solution)])
    places_m = rover_positions_m(simulator, 4)
    rovers = Tally.of([rover_errors(simulator, solution, at_m) for solution in solutions[90::6] for at_m in places_m])
    assert 0.90 < stations.within_two_sigma < 0.99
    assert rovers.within_two_sigma > 0.90
    assert rovers.rms_tecu < 0.2


def test_zenith_delays_lie_within_their_sigma(every_system):
    simulator, solutions, _ = every_system
    stations, gpst_s = solutions[-1].stations, solutions[-1].gpst_s
    true_m = [simulator.true_zenith_delay_m(simulator.true_position_m(name, gpst_s), gpst_s) for name in stations.name]
    assert stations.zenith_sigma_m.max() < 0.05
    assert (np.abs(stations.zenith_delay_m - true_m) < 3 * stations.zenith_sigma_m).all()


def test_the_grid_is_near_the_truth_and_empty_far_away(every_system):
    simulator, _, products = every_system
    grid = products.grid
    true_tecu = simulator.true_vtec_tecu(grid.lat_deg[:, None], grid.lon_deg, grid.gpst_s)
    known = np.isfinite(grid.vtec_tecu)
    assert 0.3 < known.mean() < 1
    assert (np.abs(grid.vtec_tecu - true_tecu) < 2 * grid.sigma_tecu)[known].mean() > 0.9


def test_satellite_code_biases_are_recovered(every_system):
    simulator, _, products = every_system
    errors_ns = []
    for bias in products.biases:
        if bias.is_satellite and bias.system == "G":
            first_m, second_m = (simulator.true_code_bias_m(parse_sat(bias.owner), code[1:]) for code in bias.codes)
            errors_ns.append(bias.bias_ns - (first_m - second_m) / 0.299792458)
    assert len(errors_ns) > 6
    assert np.std(errors_ns) < 0.8


def small(**changes):
    return replace(grid_scenario(4, 100.0, 47.0, 9.0), **{"systems": (System.GPS,), **changes})


def test_the_tomography_fixes_the_wide_lane_when_the_code_is_poor():
    def fixed_share(settings):
        steps = list(run(Simulator(small(code_noise_scale=5.0, third_frequency=False)), 2, settings))
        return np.mean([solution.fixed_share for solution, _ in steps[120:]])

    assert fixed_share(EngineSettings()) > fixed_share(EngineSettings(tomography_aids_fixing=False)) + 0.3


@pytest.mark.parametrize(("lat_deg", "lon_deg"), [(-40.0, 180.0), (88.0, 0.0)], ids=["date line", "pole"])
def test_a_network_works_anywhere(lat_deg, lon_deg):
    scenario = replace(grid_scenario(4, 100.0, lat_deg, lon_deg), systems=(System.GPS, System.GALILEO))
    simulator, pipeline = Simulator(scenario), Pipeline()
    *_, (solution, model) = pipeline.run(simulator.records(scenario.start_gpst_s + np.arange(0, 2400, 30.0)))
    grid = pipeline.products(model).grid
    lat_rad, lon_rad, _ = geodetic_from_ecef(solution.stations.ecef_m[0])
    cell = np.abs(grid.lat_deg - np.degrees(lat_rad)).argmin(), np.cos(np.radians(grid.lon_deg) - lon_rad).argmax()
    assert solution.fixed_share > 0.8
    assert wrong_fixes(simulator, solution) == 0
    assert (
        abs(grid.vtec_tecu[cell] - simulator.true_vtec_tecu(lat_deg, lon_deg, grid.gpst_s)) < 3 * grid.sigma_tecu[cell]
    )


def test_the_network_outlives_outages_and_empty_epochs():
    start_s = small().start_gpst_s
    outages = tuple(Outage(name, start_s + 1800, 900.0) for name in ("SIM1", "SIM2", "SIM3", "SIM4"))
    simulator = Simulator(small(systems=(System.GPS, System.GALILEO), faults=outages))
    solutions = {solution.gpst_s - start_s: solution for solution, _ in Pipeline().run(
        [NetworkEpoch(start_s - 30, ()), *simulator.records(start_s + np.arange(0, 3900, 30.0))]
    )}  # fmt: skip
    assert solutions[1770].converged
    assert not len(solutions[2000 - 20].slants.sat)
    assert solutions[3870].converged
    assert wrong_fixes(simulator, solutions[3870]) == 0


def test_glonass_alone_gives_tec_and_no_fixes():
    *_, (solution, _) = run(Simulator(small(systems=(System.GLONASS,))), 0.3)
    assert len(solution.slants.sat) > 15
    assert np.isfinite(solution.slants.stec_tecu).all()
    assert not solution.slants.fixed.any()


def test_orbit_corrections_may_come_and_go_without_a_wrong_or_lost_fix():
    """The broadcast orbits are exact here, so the right correction is nil."""
    simulator = Simulator(small(systems=(System.GPS, System.GALILEO), orbit_error_m=0.0))
    pipeline, issues, kinds, start_s = Pipeline(), {}, set(), simulator.scenario.start_gpst_s
    for record in simulator.records(start_s + np.arange(0, 3000, 30.0)):
        if isinstance(record, KeplerEphemeris):
            issues[record.sat] = record.iode
        elif isinstance(record, NetworkEpoch) and 1800 < record.gpst_s - start_s < 2400:
            for sat, iode in issues.items():
                pipeline.add(OrbitCorrection(sat, record.gpst_s, iode, (0, 0, 0), (0, 0, 0)))
        for solution, _ in pipeline.run([record]):
            if solution.gpst_s > start_s + 1800:
                kinds.update(solution.satellites.kind.tolist())
                assert solution.fixed_share > 0.8
    assert kinds == {OrbitKind.BROADCAST, OrbitKind.CORRECTED}
    assert wrong_fixes(simulator, solution) == 0
