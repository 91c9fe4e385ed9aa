from dataclasses import astuple, replace

import numpy as np
import pytest

from formats.rtcm import StreamDecoder, encode_ephemeris
from gnss.ephemeris import Ephemeris, broadcast_state, validity_s
from gnss.epoch import NetworkEpoch
from gnss.frames import geodetic_from_ecef
from gnss.satellites import System, is_beidou_geo, parse_sat, system_of
from gnss.time import DAY_S, WEEK_S
from simulator import BadEphemeris, Simulator, grid_scenario

ALL = replace(grid_scenario(1, 1.0, 48.0, 16.0), systems=tuple(System))
START_S = ALL.start_gpst_s


def broadcast_errors(scenario, times_s):
    """Errors of the newest issue: positions (times, sats, 3) and clocks (times, sats) in metres."""
    simulator, newest, orbit_m, clock_m = Simulator(scenario), {}, [], []
    for record in simulator.records(times_s):
        if isinstance(record, Ephemeris):
            newest[record.sat] = record
        elif isinstance(record, NetworkEpoch):
            told = broadcast_state([newest[sat] for sat in simulator.sats], record.gpst_s)
            true = simulator.true_satellite_state(simulator.sats, record.gpst_s)
            orbit_m.append(told[0] - true[0])
            clock_m.append((told[1] - true[1]) * 3e8)
    return simulator.sats, np.array(orbit_m), np.array(clock_m)


@pytest.mark.parametrize("later_s", [0, WEEK_S - START_S % WEEK_S - 3600, 1000 * DAY_S])
def test_perfect_issues_give_the_true_orbit_to_their_rounding(later_s):
    sats, orbit_m, clock_m = broadcast_errors(replace(ALL, orbit_error_m=0.0), START_S + later_s + 700 * np.arange(12))
    limit_m = np.where(system_of(sats) == System.GLONASS, 1.5, 0.15)
    assert (np.linalg.norm(orbit_m, axis=-1) < limit_m).all()
    assert 0.1 < clock_m.std() < 0.4


def test_orbit_error_is_a_metre_and_jumps_only_at_a_new_issue():
    scenario = replace(ALL, systems=(System.GPS,))
    _, orbit_m, _ = broadcast_errors(scenario, START_S + 120 * np.arange(60))
    assert np.sqrt((orbit_m**2).sum(-1).mean()) == pytest.approx(1.0, rel=0.25)
    steps_m = np.sort(np.linalg.norm(np.diff(orbit_m, axis=0), axis=-1).mean(1))
    assert steps_m[-1] > 0.7 and steps_m[-2] < 0.05


def test_each_issue_comes_once_and_when_it_becomes_valid():
    seen, waiting = [], []
    for record in Simulator(ALL).records(START_S + 60 * np.arange(70)):
        if isinstance(record, Ephemeris):
            waiting.append(record)
        elif isinstance(record, NetworkEpoch):
            for issue in waiting:
                first_s, last_s = validity_s(issue)
                assert first_s <= record.gpst_s < (first_s + 60 if seen else last_s)
            seen, waiting = seen + waiting, []
    assert len({(e.sat, e.toe_s) for e in seen}) == len(seen)
    assert {e.sat // 100 for e in seen[len(Simulator(ALL).sats) :]} == set(System)


def test_geostationary_satellites_stay_put():
    simulator = Simulator(ALL)
    sats = simulator.sats[is_beidou_geo(simulator.sats)]
    places = [geodetic_from_ecef(simulator.true_satellite_state(sats, START_S + 30_000 * n**3)[0]) for n in range(9)]
    assert np.degrees(np.ptp(np.array(places)[:, :2], axis=0)).max() < 3


@pytest.mark.parametrize("name", ["G07", "R03", "E11", "C05", "C21", "J02"])
def test_a_bad_ephemeris_lasts_until_the_next_regular_issue(name):
    sat, fault_s = parse_sat(name), START_S + 960
    scenario = replace(
        ALL, systems=(System(sat // 100),), orbit_error_m=0.0, faults=(BadEphemeris(sat, fault_s, 200.0),)
    )
    sats, orbit_m, _ = broadcast_errors(scenario, fault_s + np.array([-1, 0, 100, 7200]))
    error_m = np.linalg.norm(orbit_m, axis=-1)
    assert error_m[:, sats == sat].ravel() == pytest.approx([0, 200, 200, 0], rel=0.08, abs=1.5)
    assert error_m[:, sats != sat].max() < 1.5


@pytest.mark.parametrize("gpst_s", [START_S, START_S - START_S % WEEK_S - 30, START_S + 1000 * DAY_S])
def test_issues_survive_rtcm_unchanged(gpst_s):
    faults = tuple(BadEphemeris(sat, gpst_s - 10, 50.0) for sat in (1, 101, 201, 301, 402))
    sent = [r for r in Simulator(replace(ALL, faults=faults)).records([gpst_s]) if isinstance(r, Ephemeris)]
    decoder = StreamDecoder("SIM1", gpst_s)
    received = {e.sat: e for e in decoder.feed(b"".join(map(encode_ephemeris, sent))) + decoder.flush()}
    assert len(received) == len(sent) == 115
    for issue in sent:
        assert np.hstack(astuple(received[issue.sat])) == pytest.approx(np.hstack(astuple(issue)), rel=1e-14, abs=0)
