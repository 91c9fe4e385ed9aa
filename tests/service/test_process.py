"""`ionocast process` and `ionocast validate` as real processes, on a simulated network saved as RTCM."""

import csv
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from pyrtcm import RTCMReader

from formats.rtcm import ObservationEncoder, encode_date, encode_ephemeris, encode_station
from gnss.epoch import NetworkEpoch
from gnss.frames import ecef_from_geodetic
from gnss.satellites import System, parse_sat
from gnss.station import StationInfo
from gnss.time import format_gpst
from ingest.inspection import inspect_file
from simulator import Simulator, grid_scenario

SCENARIO = replace(grid_scenario(5, 70.0, 47.0, 9.0), systems=(System.GPS, System.GALILEO))
LAST_S = SCENARIO.start_gpst_s + 2700
ROVER_M = ecef_from_geodetic(np.radians(47.1), np.radians(9.1), 500.0)
ROVER = "rov=" + ",".join(f"{value:.3f}" for value in ROVER_M)


def ionocast(*arguments):
    command = [sys.executable, "-c", "from service.cli import main; main()", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def table(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, simulator = tmp_path_factory.mktemp("streams"), Simulator(SCENARIO)
    streams = {info.name: bytearray(encode_date(SCENARIO.start_gpst_s, 1)) for info in simulator.stations}
    encoders = {name: ObservationEncoder(1) for name in streams}
    for record in simulator.records(np.arange(SCENARIO.start_gpst_s, LAST_S + 1, 30.0)):
        if isinstance(record, NetworkEpoch):
            for epoch in record.stations:
                streams[epoch.station] += encoders[epoch.station].encode(epoch)
        elif isinstance(record, StationInfo):
            off_m = (0.0, 4.0 * (record.name == "SIM4"), 0.0)
            streams[record.name] += encode_station(
                replace(record, arp_ecef_m=tuple(np.add(record.arp_ecef_m, off_m))), 1
            )
        else:
            streams["SIM1"] += encode_ephemeris(record)
    for name, data in streams.items():
        (folder / f"{name.lower()}.rtcm3").write_bytes(data)
    return sorted(folder.iterdir())


@pytest.fixture(scope="module")
def processed(files, tmp_path_factory):
    out = tmp_path_factory.mktemp("out")
    result = ionocast("process", *files, "--out", out, "--rover", ROVER, "--rover", "FAR=6378137,0,0", "--rinex")
    assert result.returncode == 0, result.stderr
    return out, result.stdout


def test_a_rovers_rows_difference_against_a_stations(processed):
    rows = [row for row in table(processed[0] / "stec.csv") if row["gpst"] == format_gpst(LAST_S)]
    assert list(rows[0]) == ["gpst", "station", "sat", "elevation_deg", "stec_tecu", "sigma_tecu", "state"]
    assert {row["state"] for row in rows if row["station"] == "ROV"} == {"model"}
    simulator = Simulator(SCENARIO)

    def errors_tecu(name, at_m):
        own = [row for row in rows if row["station"] == name and row["sat"] >= "G" and float(row["elevation_deg"]) > 20]
        true_tecu = simulator.true_stec_tecu(at_m, [parse_sat(row["sat"]) for row in own], LAST_S)
        return {row["sat"]: float(row["stec_tecu"]) - true for row, true in zip(own, true_tecu, strict=True)}

    rover, base = errors_tecu("ROV", ROVER_M), errors_tecu("SIM2", simulator.true_position_m("SIM2", LAST_S))
    single_tecu = [rover[sat] - base[sat] for sat in rover.keys() & base.keys()]
    assert len(single_tecu) >= 4
    assert np.std(single_tecu) < 0.1


def test_the_virtual_station_is_written_as_rtcm_and_rinex(processed):
    with (processed[0] / "ROV.rtcm3").open("rb") as file:
        messages = [parsed for _, parsed in RTCMReader(file)]
    assert {message.identity for message in messages} == {"1006", "1008", "1013", "1032", "1033", "1074", "1094"}
    position = next(message for message in messages if message.identity == "1006")
    assert pytest.approx([*ROVER_M, 1], abs=1e-3) == [position.DF025, position.DF026, position.DF027, position.DF141]
    epochs = sum(message.identity == "1074" for message in messages)
    assert inspect_file(processed[0] / "ROV.rnx")["epochs"] == epochs > 20


def test_the_summary_and_tables_report_what_is_amiss(processed):
    out, summary = processed
    assert "SIM4 is 4.0" in summary
    assert "Rover FAR has a virtual station in 0 epochs: the position is" in summary
    assert [row["station"] for row in table(out / "stations.csv") if row["misplaced"] == "true"] == ["SIM4"]
    assert all(2 < float(row["zenith_delay_m"]) < 2.7 for row in table(out / "zenith.csv")[-5:])
    assert {"SIM1", "G20"} <= {row["owner"] for row in table(out / "biases.csv")}


def test_a_station_list_overrides_the_streams(files, tmp_path):
    lines = [f"{one.name};{';'.join(map(str, one.arp_ecef_m))}" for one in Simulator(SCENARIO).stations]
    (tmp_path / "list.csv").write_text("\n".join(["name;x;y;z", *lines, "GONE;6378137;0;0"]))
    result = ionocast("process", *files, "--out", tmp_path, "--stations", tmp_path / "list.csv")
    assert "GONE is in the station list but has no file" in result.stderr
    assert {row["misplaced"] for row in table(tmp_path / "stations.csv")} == {"false"}


@pytest.mark.parametrize(
    ("rover", "cause"),
    [
        ("../x=1,2,3", "start with a name"),
        ("sim1=6378137,0,0", "is taken"),
        ("A=6378137,5,0,0", "three numbers"),
        ("A=47.1,9.1,500", "not near the ground"),
        ("A=nan,0,0", "not near the ground"),
    ],
)
def test_a_bad_rover_is_refused(files, tmp_path, rover, cause):
    result = ionocast("process", *files, "--out", tmp_path / "out", "--rover", rover)
    assert (result.returncode, cause in result.stderr, (tmp_path / "out").exists()) == (2, True, False)


def test_a_run_without_orbits_says_so_and_keeps_earlier_results(files, tmp_path):
    (tmp_path / "stec.csv").write_text("earlier")
    result = ionocast("process", *files[1:], "--out", tmp_path)
    assert (result.returncode, "navigation or SP3" in result.stderr) == (2, True)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"stec.csv": "earlier"}


def test_validate_compares_three_methods_at_a_station_left_out(files, tmp_path):
    result = ionocast("validate", *files, "--out", tmp_path, "--leave-out", "sim1")
    assert result.returncode == 0, result.stderr
    rows = {row["method"]: row for row in table(tmp_path / "validation.csv")}
    assert int(rows["ionocast"]["samples"]) > 50
    assert 0 < float(rows["ionocast"]["rms_tecu"]) < 0.7 * float(rows["no correction"]["rms_tecu"])
    assert float(rows["plane"]["rms_tecu"]) < float(rows["no correction"]["rms_tecu"])
    assert (tmp_path / "validation.png").read_bytes().startswith(b"\x89PNG")


def test_validate_needs_three_stations(files, tmp_path):
    assert "three stations or more" in ionocast("validate", *files[:2], "--out", tmp_path).stderr
