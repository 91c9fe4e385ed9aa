"""RTKLIB at both ends of the whole service: ingest, Redis, solver and caster. The network is simulated."""

import asyncio
import subprocess
from math import inf

import numpy as np
import pytest

from formats import ntrip
from formats.rtcm import Framer, message_number
from gnss.ephemeris import Ephemeris
from gnss.satellites import system_of
from service.config import CasterConfig, Config, HttpConfig, StationConfig
from service.roles import running_service
from service.simulation import simulated_network, solved
from simulator import grid_scenario
from tests.api.caster.rig import CENTRE_M, Client, gga, moved, world, write_accounts
from tests.ingest.loopback import in_loop, program, serving, until
from tests.simulator.rinex import write_navigation, write_observations

STOP_S, END_S = 40, 130
NAVSYS = {"GPS": 1, "Galileo": 8, "BeiDou": 32}
"""RTKLIB's bit for each system."""


async def connect(port, mountpoint, at_m):
    client = Client(*await asyncio.open_connection("127.0.0.1", port))
    client.writer.write(ntrip.write_request("127.0.0.1", port, mountpoint, gga=gga(at_m)))
    assert await client.status() == 200
    return client


@pytest.fixture(scope="module")
def survey(rtklib, tmp_path_factory):
    """A rover on VRS, while the station nearest to it is stopped. Its GGA is a few metres off, as a real one is."""

    async def capture():
        async with simulated_network(grid_scenario(6, 50.0, 48.0, 16.0), fast_s=900, speed=inf) as network:
            await network.caught_up()
            rover = await connect(network.service.caster_port, "VRS", moved(CENTRE_M, 3, -2))
            await until(lambda: rover.epochs)
            first_s = rover.epochs[0].gpst_s
            await solved(network.service.state, first_s + STOP_S)
            network.replay.stop_station("SIM1")
            await solved(network.service.state, first_s + END_S)
            rover.writer.close()
            await rover.ends()
            return network.simulator, rover

    simulator, rover = asyncio.run(asyncio.wait_for(capture(), 180))
    folder, times_s = tmp_path_factory.mktemp("survey"), [epoch.gpst_s for epoch in rover.epochs]
    measured = [simulator.rover_epoch("ROVER", CENTRE_M, gpst_s) for gpst_s in times_s]
    write_observations(folder / "rover.obs", measured)
    write_navigation(folder / "all.nav", [r for r in simulator.records(times_s[:1]) if isinstance(r, Ephemeris)])
    (folder / "vrs.rtcm3").write_bytes(rover.body)
    command = "convbin -r rtcm3 -tr 2025/04/16 09:00:00 -v 3.04 -o vrs.obs vrs.rtcm3"
    subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    return simulator, rover, folder


def solve(folder, systems):
    """Errors (m), whether fixed, and satellite counts. Each epoch is fixed afresh, on the position in the stream."""
    options = {
        "pos1-posmode": "kinematic", "pos1-navsys": systems, "pos1-elmask": 15, "pos1-tropopt": "saas",
        "pos1-frequency": 5,  # RTKLIB 2.4.3 reaches BeiDou B3I only with all of its frequency slots
        "pos2-armode": "continuous", "ant2-postype": "rinexhead",
    }  # fmt: skip
    (folder / "options").write_text("".join(f"{key}={value}\n" for key, value in options.items()))
    command = ["rnx2rtkp", "-k", "options", "-e", "rover.obs", "vrs.obs", "all.nav"]
    output = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout
    rows = np.array([line.split()[2:7] for line in output.splitlines() if not line.startswith("%")], dtype=float)
    return np.linalg.norm(rows[:, :3] - CENTRE_M, axis=1), rows[:, 3] == 1, rows[:, 4]


def test_the_stream_goes_on_unbroken_while_the_nearest_station_is_stopped(survey):
    simulator, rover, _ = survey
    behind = [np.array([m.DF025, m.DF026, m.DF027]) for m in rover.messages if m.identity == "1032"]
    nearest_m = simulator.true_position_m("SIM1", 0.0)
    assert np.linalg.norm(behind[0] - nearest_m) < 1 < np.linalg.norm(behind[-1] - nearest_m)
    assert len(rover.stretches()) == len(rover.positions_m) == 1
    epochs = rover.epochs
    assert len(epochs) >= 0.9 * END_S
    # More satellites may join as their ambiguities are fixed.
    sats = epochs[0].observations["sat"]
    rows = [epoch.observations[np.isin(epoch.observations["sat"], sats)] for epoch in epochs]
    assert set(system_of(sats)) == set(simulator.scenario.systems)
    assert {len(own) for own in rows} == {len(sats)}
    assert np.diff([own["lock_s"] for own in rows], axis=0).min() >= 0


def test_rtklib_fixes_to_centimetres_and_holds_the_fix(survey):
    _, rover, folder = survey
    error_m, fixed, sats = solve(folder, sum(NAVSYS.values()))
    first = int(fixed.argmax())
    print(f"fixed from epoch {first} of {len(fixed)}, {sats.min():.0f} satellites or more,", end=" ")
    print(f"3D error: median {np.median(error_m[first:]) * 1e3:.0f} mm, worst {error_m[first:].max() * 1e3:.0f} mm")
    assert len(fixed) == len(rover.epochs)
    assert first < STOP_S / 2
    assert fixed[first:].all()
    assert np.median(error_m[first:]) < 0.03
    assert error_m[first:].max() < 0.08
    for name, bit in NAVSYS.items():
        assert solve(folder, sum(NAVSYS.values()) - bit)[2].max() < sats.min(), f"{name} takes no part"


@in_loop
async def test_str2str_pushes_a_station_that_a_rover_then_gets(rtklib, tmp_path):
    configured_m = (world().position_m("SIM1") + 0.25).round(4)
    config = Config(
        http=HttpConfig(port=0),
        caster=CasterConfig(port=0, accounts_file=write_accounts(tmp_path / "accounts.json", uploads=["SIM1"])),
        stations=[StationConfig(name="SIM1", upload=True, **dict(zip("xyz", configured_m.tolist(), strict=True)))],
        simulated=True,
    )
    links, sent = [], 0

    async def receiver(reader, writer):
        links.append(writer)
        await reader.read()

    async with running_service(config) as service, serving(receiver) as port:
        raw, near = [await connect(service.caster_port, name, CENTRE_M) for name in ("SIM1", "NEAR")]
        url = f"ntrips://:push-SIM1@127.0.0.1:{service.caster_port}/SIM1"  # to str2str, ntrips is an NTRIP server
        async with program("str2str", "-in", f"tcpcli://127.0.0.1:{port}", "-out", url):
            await until(lambda: links)
            while min(len(raw.seconds), len(near.seconds)) < 5:
                links[0].write(world().recording("SIM1", [sent]))
                sent += 1
                await asyncio.sleep(0.1)
        for rover in (raw, near):
            rover.writer.close()
    pushed = Framer().feed(world().recording("SIM1", range(sent)))
    assert all(frame in pushed for frame in Framer().feed(raw.body) if message_number(frame) > 1070)
    assert set(np.diff(raw.seconds)) == {1}
    assert np.array_equal(raw.positions_m, [configured_m])
    assert np.array_equal(near.positions_m, [configured_m])
    assert 1074 in near.numbers
