"""RTKLIB, which shares no code with the simulator, positions simulated receivers."""

import subprocess
from dataclasses import replace
from itertools import count

import numpy as np
import pytest

from gnss.ephemeris import Ephemeris
from gnss.epoch import NetworkEpoch
from gnss.frames import enu_axes
from gnss.satellites import System
from simulator import Simulator, grid_scenario
from simulator.hardware import make_of
from tests.simulator.rinex import write_navigation, write_observations

# RTKLIB's bit for each system. QZSS has too few satellites to stand alone.
NAVSYS = {"GPS": 1, "GLONASS": 4, "Galileo": 8, "BeiDou": 32, "QZSS+Galileo": 24}


@pytest.fixture(scope="module")
def pair(rtklib, tmp_path_factory):
    """Half an hour of a station and a rover 1.4 km away, where geostationary BeiDou and QZSS are high."""
    scenario = replace(grid_scenario(1, 1.0, 33.0, 125.0), systems=tuple(System), third_frequency=True)
    simulator, folder = Simulator(scenario), tmp_path_factory.mktemp("simulated")
    times_s = scenario.start_gpst_s + 600 + 30 * np.arange(60)
    base_m = simulator.true_position_m("SIM1", times_s[0])
    rover_m = base_m + np.array([1000.0, -1000.0, 5.0]) @ enu_axes(base_m)
    records = list(simulator.records(times_s))
    write_observations(folder / "base.obs", [r.stations[0] for r in records if isinstance(r, NetworkEpoch)])
    for file, alike in (("rover.obs", True), ("other_make.obs", False)):
        name = next(name for name in map(str, count()) if (make_of(name) == make_of("SIM1")) == alike)
        write_observations(folder / file, [simulator.rover_epoch(name, rover_m, t) for t in times_s])
    write_navigation(folder / "all.nav", [r for r in records if isinstance(r, Ephemeris)])
    return folder, base_m, rover_m


def solve(pair, options, files):
    """Errors (m), quality flags and satellite counts of RTKLIB's solutions."""
    folder, base_m, rover_m = pair
    (folder / "options").write_text("".join(f"{key}={value}\n" for key, value in options.items()))
    command = ["rnx2rtkp", "-k", "options", "-e", "-r", *map(str, base_m), *files, "all.nav"]
    output = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout
    rows = np.array([line.split()[2:7] for line in output.splitlines() if not line.startswith("%")], dtype=float)
    assert len(rows) >= 57
    return np.linalg.norm(rows[:, :3] - rover_m, axis=1), rows[:, 3], rows[:, 4]


@pytest.mark.parametrize("name", NAVSYS)
def test_single_point_position_is_good_to_metres(pair, name):
    options = {"pos1-posmode": "single", "pos1-navsys": NAVSYS[name], "pos1-ionoopt": "brdc", "pos1-tropopt": "saas"}
    error_m, _, _ = solve(pair, options | {"pos1-elmask": 10}, ["rover.obs"])
    print(f"{name}: median {np.median(error_m):.1f} m")
    assert np.median(error_m) < 5.0


@pytest.mark.parametrize("name", NAVSYS)
def test_short_baseline_fixes_to_centimetres(pair, name):
    options = {"pos1-posmode": "kinematic", "pos1-navsys": NAVSYS[name], "pos1-frequency": 3, "pos1-elmask": 15}
    options["pos2-gloarmode"] = "on"
    error_m, quality, _ = solve(pair, options, ["rover.obs", "base.obs"])
    fixed = quality == 1
    print(f"{name}: {fixed.mean():.0%} fixed, median {np.median(error_m[fixed]) * 1e3:.0f} mm")
    assert fixed.mean() > 0.8
    assert np.median(error_m[fixed]) < 0.02


def test_qzss_takes_part(pair):
    counts = [
        solve(pair, {"pos1-posmode": "kinematic", "pos1-navsys": bits}, ["rover.obs", "base.obs"])[2]
        for bits in (8, 24)
    ]
    assert np.median(counts[1] - counts[0]) >= 3


def test_glonass_does_not_fix_between_makes(pair):
    options = {"pos1-posmode": "kinematic", "pos1-navsys": 4, "pos2-gloarmode": "on"}
    error_m, quality, _ = solve(pair, options, ["other_make.obs", "base.obs"])
    assert np.mean((quality == 1) & (error_m < 0.02)) < 0.5


def test_a_long_baseline_holds_to_centimetres(rtklib, tmp_path):
    """Over 1000 km, errors of light time, rotation, tides or mapping no longer cancel."""
    simulator = Simulator(replace(grid_scenario(2, 1000.0, 48.0, 16.0), orbit_error_m=0.0, systems=(System.GPS,)))
    records = list(simulator.records(simulator.scenario.start_gpst_s + 120 * np.arange(180)))
    for index, file in enumerate(("base.obs", "rover.obs")):
        write_observations(tmp_path / file, [r.stations[index] for r in records if isinstance(r, NetworkEpoch)])
    write_navigation(tmp_path / "all.nav", [r for r in records if isinstance(r, Ephemeris)])
    options = {
        "pos1-posmode": "static", "pos1-navsys": 1, "pos1-elmask": 10, "pos1-ionoopt": "dual-freq",
        "pos1-tropopt": "est-ztdgrad", "pos1-tidecorr": 1, "pos2-armode": "off",
    }  # fmt: skip
    ends_m = [simulator.true_position_m(name, 0.0) for name in ("SIM1", "SIM2")]
    error_m, _, _ = solve((tmp_path, *ends_m), options, ["rover.obs", "base.obs"])
    print(f"1000 km: {error_m[-1] * 1e3:.0f} mm")
    assert error_m[-1] < 0.04
