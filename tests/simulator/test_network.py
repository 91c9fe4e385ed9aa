import tracemalloc
from dataclasses import replace
from itertools import count, islice

import numpy as np
import pytest

from gnss.arrays import norm_rows, unit_rows
from gnss.constants import IONO_M_HZ2_PER_TECU, SPEED_OF_LIGHT_M_S
from gnss.ephemeris import KeplerEphemeris
from gnss.epoch import NetworkEpoch
from gnss.frames import enu_axes
from gnss.records import InputError
from gnss.satellites import System
from gnss.signals import frequency_hz, signal_name
from gnss.sky import sun_ecef_m
from gnss.time import DAY_S
from gnss.windup import body_axes, windup_cyc
from simulator import HiddenSlip, MovedAntenna, Outage, Simulator, demo_scenario, grid_scenario
from simulator.geometry import Sky, continuous_windup_cyc
from simulator.orbits import Constellation

PAIR = grid_scenario(2, 70.0, 48.0, 16.0)
START_S = PAIR.start_gpst_s


def first_station(scenario, gpst_s):
    return Simulator(scenario).epoch(gpst_s).stations[0].observations


def wavelength_m(rows):
    return SPEED_OF_LIGHT_M_S / frequency_hz(rows["sat"], rows["signal"], rows["channel"])


def toward_enu(simulator, rows, gpst_s):
    site_m = simulator.true_position_m("SIM1", gpst_s)
    return unit_rows(simulator.true_satellite_state(rows["sat"], gpst_s)[0] - site_m) @ enu_axes(site_m).T


@pytest.fixture(scope="module")
def tracks():
    """Seven hours at one station, by satellite: time, lock, sine of elevation, and geometry-free code and phase less
    the true ionosphere and code biases."""
    simulator = Simulator(replace(PAIR, sites=PAIR.sites[:1], systems=tuple(System), slips_per_hour=0.5))
    site_m, found, bias_m = simulator.true_position_m("SIM1", START_S), {}, {}
    for gpst_s in START_S + np.arange(0, 7 * 3600, 90):
        rows = simulator.epoch(gpst_s).stations[0].observations
        for sat, signal in rows[["sat", "signal"]].tolist():
            if (sat, signal) not in bias_m:
                bias_m[sat, signal] = sum(simulator.true_code_bias_m(owner, signal, sat) for owner in (sat, "SIM1"))
        delay_m = simulator.true_stec_tecu(site_m, rows["sat"], gpst_s) * IONO_M_HZ2_PER_TECU
        delay_m *= (wavelength_m(rows) / SPEED_OF_LIGHT_M_S) ** 2
        code_m = rows["code_m"] - delay_m - [bias_m[key] for key in rows[["sat", "signal"]].tolist()]
        phase_m = rows["phase_cyc"] * wavelength_m(rows) + delay_m
        assert np.abs(phase_m - code_m).max() < 200
        columns = rows["sat"], rows["lock_s"], toward_enu(simulator, rows, gpst_s)[:, 2]
        differences = code_m[::2] - code_m[1::2], phase_m[::2] - phase_m[1::2]
        for sat, *values in zip(*(column[::2] for column in columns), *differences, strict=True):
            found.setdefault(sat, []).append((gpst_s, *values))
    return [np.array(track).T for track in found.values()]


def test_code_holds_the_true_ionosphere_and_biases_under_noise_that_grows_toward_the_horizon(tracks):
    _, _, sine, code_m, _ = np.hstack(tracks)
    middle, low = code_m[(sine > 0.55) & (sine < 0.72)], code_m[sine < 0.2]
    assert abs(middle.mean()) < 0.06
    assert middle.std() / np.sqrt(2) == pytest.approx(0.3, rel=0.2)
    assert low.std() > 2 * middle.std()
    assert np.degrees(np.arcsin(sine.min())) == pytest.approx(5.0, abs=0.05)


def test_phase_is_continuous_exactly_while_lock_is_held(tracks):
    time_s, lock_s, _, _, phase_m = np.hstack([np.diff(track) for track in tracks])
    held = np.abs(lock_s - time_s) < 0.1
    assert np.abs(phase_m[held]).max() < 0.06 and 0.002 < phase_m[held].std() < 0.01
    assert np.mean(np.abs(phase_m[~held]) > 0.06) > 0.9
    assert (~held).sum() / (len(held) * 90 / 3600) == pytest.approx(0.5, rel=0.25)


def test_lock_starts_when_a_satellite_rises(tracks):
    first_locks_s = [track[1, 0] for track in tracks if track[0, 0] > START_S]
    assert len(first_locks_s) > 30 and np.median(first_locks_s) < 150


def test_double_differenced_wide_lanes_are_integers_and_single_differences_are_not():
    epoch = Simulator(replace(PAIR, code_noise_scale=0.0, systems=(System.GPS,))).epoch(START_S)
    sats = np.intersect1d(*(station.observations["sat"] for station in epoch.stations))
    wide_cyc = []
    for station in epoch.stations:
        rows = station.observations[np.isin(station.observations["sat"], sats)]
        one, two = rows[::2], rows[1::2]
        narrow_m = (154 * one["code_m"] + 120 * two["code_m"]) / 274
        wide_cyc.append(one["phase_cyc"] - two["phase_cyc"] - narrow_m * 34 * 10.23e6 / SPEED_OF_LIGHT_M_S)
    assert abs(np.exp(2j * np.pi * (wide_cyc[0] - wide_cyc[1])).mean()) > 0.9
    assert abs(np.exp(2j * np.pi * wide_cyc[0]).mean()) < 0.7


def test_multipath_repeats_after_a_sidereal_day():
    def code_error_m(gpst_s):
        noisy, clean = (first_station(replace(PAIR, systems=(System.GPS,), code_noise_scale=n), gpst_s) for n in (1, 0))
        return dict(zip(noisy[["sat", "signal"]].tolist(), noisy["code_m"] - clean["code_m"], strict=True))

    def correlation(lag_s):
        days = [(code_error_m(t), code_error_m(t + lag_s)) for t in START_S + 1800 * np.arange(6)]
        return np.corrcoef(np.array([(a[key], b[key]) for a, b in days for key in a if key in b]).T)[0, 1]

    assert correlation(86_155) > 0.5 > correlation(86_155 + 1800) + 0.2


@pytest.mark.parametrize("lat_deg", [-70.0, -20.0, 48.0, 80.0])
def test_windup_is_the_nominal_one_and_never_jumps(lat_deg):
    constellation = Constellation(1, System, 1.0)
    sats = np.arange(len(constellation.sats))
    site_m = np.tile(Simulator(grid_scenario(1, 1.0, lat_deg, 120.0)).stations[0].arp_ecef_m, (len(sats), 1))
    enu, series, misses = enu_axes(site_m), [], []
    for gpst_s in START_S + np.arange(0, 1.1 * DAY_S, 600):
        rays = Sky(constellation, gpst_s).rays(site_m, sats)
        cycles = continuous_windup_cyc(rays, constellation.elements, enu, gpst_s, START_S)
        series.append(np.where(rays.toward @ enu[0, 2] > 0.08, cycles, np.nan))
        misses.append(series[-1] - windup_cyc(rays.toward, body_axes(rays.sat_ecef_m, sun_ecef_m(gpst_s)), enu))
    assert np.nanmax(np.abs(np.diff(series, axis=0))) < 0.5
    assert np.nanquantile(np.abs(misses - np.round(misses)), 0.9) < 1e-6


def test_group_delays_state_the_code_biases():
    simulator = Simulator(replace(PAIR, systems=(System.GPS, System.GALILEO, System.BEIDOU)))
    pairs = {0: ("1C", "2W", (154 / 120) ** 2 - 1), 2: ("1C", "5Q", (154 / 115) ** 2 - 1), 3: ("2I", "6I", -1)}
    misses_m = []
    for record in simulator.records([START_S]):
        if isinstance(record, KeplerEphemeris):
            first, second, factor = pairs[record.sat // 100]
            true_m = simulator.true_code_bias_m(record.sat, second) - simulator.true_code_bias_m(record.sat, first)
            misses_m.append(true_m - factor * record.group_delays_s[0] * SPEED_OF_LIGHT_M_S)
    assert np.sqrt(np.mean(np.square(misses_m))) < 0.15


def test_signals_of_each_system():
    scenario = replace(grid_scenario(1, 1.0, 30.0, 125.0), systems=tuple(System), third_frequency=True)
    rows = first_station(scenario, START_S)
    sent = {(sat // 100, *map(signal_name, rows["signal"][rows["sat"] == sat])) for sat in rows["sat"]}
    assert sent == {
        (0, "1C", "2W", "5Q"), (1, "1C", "2C"), (2, "1C", "5Q", "7Q"),
        (3, "2I", "6I", "5P"), (3, "2I", "6I"), (4, "1C", "2L", "5Q"),
    }  # fmt: skip
    assert np.isfinite(wavelength_m(rows)).all()


def test_calls_agree_in_any_order_and_the_seed_matters():
    used = Simulator(PAIR)
    for gpst_s in (START_S + 9e5, START_S - 5e4, START_S + 31):
        used.epoch(gpst_s)
    rows = used.epoch(START_S).stations[0].observations
    assert rows.tobytes() == first_station(PAIR, START_S).tobytes()
    assert rows["code_m"][0] != first_station(replace(PAIR, seed=2), START_S)["code_m"][0]


def test_an_endless_run_keeps_its_memory_flat():
    records = Simulator(replace(PAIR, systems=(System.QZSS,))).records(count(START_S, 22_000))
    epochs, sizes = (record for record in records if isinstance(record, NetworkEpoch)), []
    tracemalloc.start()
    for _ in range(2):
        assert sum(1 for _ in islice(epochs, 40)) == 40
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[1] - sizes[0] < 50_000


def test_the_demo_is_labelled_and_declares_its_positions_as_told():
    simulator = Simulator(replace(demo_scenario(), position_error_m=3.0, position_sigma_m=None))
    declared_m = np.array([info.arp_ecef_m for info in simulator.stations])
    true_m = [simulator.true_position_m(info.name, START_S) for info in simulator.stations]
    assert norm_rows(declared_m - true_m) == pytest.approx(np.full(15, 3.0), abs=1e-3)
    assert {(len(i.name), i.receiver, i.position_sigma_m) for i in simulator.stations} == {(4, "SIMULATED", None)}
    assert np.sort(norm_rows(declared_m - declared_m[:, None]))[:, 1] == pytest.approx(np.full(15, 70e3), rel=0.2)
    assert list(islice(simulator.records([START_S]), 15)) == simulator.stations


def test_a_moving_rover_keeps_its_integers():
    simulator = Simulator(replace(PAIR, code_noise_scale=0.0))
    here_m = simulator.true_position_m("SIM1", START_S)
    rows = [
        simulator.rover_epoch("ROVR", here_m + step * enu_axes(here_m)[0], START_S).observations for step in (0, 500)
    ]
    code_m, phase_m = rows[1]["code_m"] - rows[0]["code_m"], rows[1]["phase_cyc"] - rows[0]["phase_cyc"]
    assert code_m == pytest.approx(-500 * toward_enu(simulator, rows[0], START_S)[:, 0], abs=0.1)
    assert phase_m * wavelength_m(rows[0]) == pytest.approx(code_m, abs=0.02)


def test_a_hidden_slip_changes_two_phases_and_nothing_else():
    sound = first_station(PAIR, START_S)
    faulty = replace(PAIR, faults=(HiddenSlip("SIM1", int(sound["sat"][0]), START_S, (9, 7)),))
    slipped = first_station(faulty, START_S)
    assert slipped["phase_cyc"] - sound["phase_cyc"] == pytest.approx([9, 7] + [0] * (len(sound) - 2), abs=1e-6)
    slipped["phase_cyc"] = sound["phase_cyc"]
    assert slipped.tobytes() == sound.tobytes()
    assert first_station(faulty, START_S - 1).tobytes() == first_station(PAIR, START_S - 1).tobytes()


def test_a_moved_antenna_changes_the_ranges_but_not_the_declaration():
    move_m = np.array([0.1, -0.2, 0.05])
    simulator = Simulator(replace(PAIR, faults=(MovedAntenna("SIM1", START_S, tuple(move_m)),)))
    moved, sound = simulator.epoch(START_S).stations[0].observations, first_station(PAIR, START_S)
    change_m = (moved["phase_cyc"] - sound["phase_cyc"]) * wavelength_m(sound)
    assert change_m == pytest.approx(-toward_enu(simulator, sound, START_S) @ move_m, abs=1e-3)
    before_m, after_m = (simulator.true_position_m("SIM1", START_S + lag_s) for lag_s in (-1, 0))
    assert enu_axes(before_m) @ (after_m - before_m) == pytest.approx(move_m, abs=1e-6)
    assert simulator.stations == Simulator(PAIR).stations


def test_an_outage_removes_the_station_and_restarts_its_locks():
    simulator = Simulator(replace(PAIR, faults=(Outage("SIM1", START_S, 60.0),)))
    epochs = [simulator.epoch(START_S + lag_s) for lag_s in (-1, 0, 59, 65)]
    assert [len(epoch.stations) for epoch in epochs] == [2, 1, 1, 2]
    back, sound = epochs[3].stations[0].observations, first_station(PAIR, START_S + 65)
    assert back["lock_s"].max() == 5 and np.mean(back["phase_cyc"] != sound["phase_cyc"]) > 0.9


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: replace(PAIR, sites=PAIR.sites * 2), "different name"),
        (lambda: replace(PAIR, systems=()), "satellite system"),
        (lambda: replace(PAIR, slips_per_hour=-1), "slips_per_hour"),
        (lambda: replace(PAIR, faults=(Outage("SIM3", START_S, 1),)), "SIM1, SIM2"),
        (lambda: Simulator(replace(PAIR, faults=(HiddenSlip("SIM1", 101, START_S),))), "101 is not simulated"),
        (lambda: list(Simulator(PAIR).records([START_S, START_S])), "rising"),
        (lambda: Simulator(PAIR).rover_epoch("ROVR", (48, 16, 300), START_S), "X, Y and Z"),
        (lambda: Simulator(PAIR).true_code_bias_m(5, "5Q"), "G05 does not send 5Q"),
        (lambda: grid_scenario(1000, 70, 48, 16), "999"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake()
