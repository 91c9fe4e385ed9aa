import asyncio
from math import inf
from urllib.parse import quote

import pytest
import typer
from typer.testing import CliRunner

from formats.sourcetable import StreamRow, write_sourcetable
from gnss.records import InputError
from ingest.replay import ReplayCaster
from service.commands.sources import sources
from service.config import load_config
from simulator import Simulator, grid_scenario
from tests.ingest.loopback import in_loop, listening, replying, serving, until

PRODUCTS = "orekit_dump-sourcetable-products.igs-ip.net.txt"


async def run(*arguments):
    app = typer.Typer()
    app.command()(sources)
    return await asyncio.to_thread(CliRunner().invoke, app, list(map(str, arguments)), catch_exceptions=False)


async def run_on(reply, *options, login=""):
    async with serving(replying(reply)) as port:
        return await run(f"ntrip://{login}127.0.0.1:{port}", *options)


def station(mountpoint, lat_deg=None, details="1077(1),1097(1)", **fields):
    return StreamRow(mountpoint, format="RTCM 3.3", details=details, carrier=2, lat_deg=lat_deg, lon_deg=2.0, **fields)


def table(*rows):
    return b"SOURCETABLE 200 OK\r\n\r\n" + write_sourcetable(rows)


def captured(corpus, name):
    lines = (corpus / "rtcm" / name).read_bytes().splitlines(keepends=True)
    return b"".join(line for line in lines if not line.startswith(b"#"))


@pytest.mark.parametrize("name", ["gpsd_ntrip_sourcetable.log", PRODUCTS])
@in_loop
async def test_a_caster_without_physical_stations_writes_nothing(corpus, tmp_path, name):
    with pytest.raises(InputError, match="none of the caster's"):
        await run_on(captured(corpus, name), "--write", tmp_path / "c.toml")
    assert not (tmp_path / "c.toml").exists()


@in_loop
async def test_nearest_stations_with_the_ephemeris_stream_of_a_real_table(corpus, tmp_path):
    rows = [row for row in captured(corpus, PRODUCTS).splitlines(keepends=True) if row.startswith(b"STR")]
    reply = table(*(station(f"S{lat}", lat) for lat in (-50, -43, -40, -41))).replace(
        b"END", b"".join(rows) + b"END", 1
    )
    result = await run_on(reply, "--near", "-40,2", "--count", 3, "--write", tmp_path / "c.toml", login="me:pw@")
    config = load_config(tmp_path / "c.toml")
    assert [one.name for one in config.stations] == ["S-40", "S-41", "S-43"]
    assert [one.source().address.path for one in config.streams] in (["RTCM3EPH"], ["RTCM3EPH01"])
    assert result.stdout.splitlines()[2].split()[:2] == ["S-41", "111"]
    assert (result.stderr, config.simulated, (tmp_path / "c.toml").stat().st_mode & 0o777) == ("", False, 0o600)


@in_loop
async def test_odd_mountpoints_and_passwords_survive(tmp_path):
    mountpoints = ["a", "A", "near", "Zürich 1", 'q"\\#@%41', "駅", "L" * 40, "L" * 41]
    password = "p\"\\'@/%é😀"
    reply = table(*map(station, [*mountpoints, "a"])).replace(b"STR;A;", b"STR;A;\x1b[2J")
    result = await run_on(reply, "--write", tmp_path / "c.toml", login=f"me:{quote(password, safe='')}@")
    stations = load_config(tmp_path / "c.toml").stations
    assert [one.name for one in stations[:6]] == ["A", "A_2", "NEAR_2", "ZURICH_1", "Q_41", "STATION"]
    assert [one.source().address.path for one in stations] == mountpoints
    assert {one.source().address.password for one in stations} == {password}
    assert password not in result.output and "\x1b" not in result.output


@in_loop
async def test_warnings(tmp_path):
    reply = table(station("A", 41, "1077,1097,1019", authentication="B"), station("B", 41))
    result = await run_on(reply, "--write", tmp_path / "c.toml")
    for warning in ("ephemerides for Galileo,", "asks for a login", "at least three", "A, B are listed at one place"):
        assert warning in result.stderr


@in_loop
async def test_nothing_is_overwritten(tmp_path):
    (path := tmp_path / "c.toml").write_text("mine")
    with pytest.raises(InputError, match="exists already"):
        await run_on(table(station("A")), "--write", path)
    assert path.read_text() == "mine"
    with pytest.raises(InputError, match="cannot be written"):
        await run_on(table(station("A")), "--write", tmp_path / "none" / "c.toml")


@pytest.mark.parametrize("near", ["41,5,2,1", "91,0", "nan,0", "41"])
@in_loop
async def test_a_bad_position(near):
    with pytest.raises(InputError, match="--near"):
        await run_on(table(station("A")), "--near", near)


@in_loop
async def test_the_config_for_a_simulated_replay_streams(tmp_path):
    scenario = grid_scenario(3, 70.0, 48.0, 16.0)
    names = [site.name for site in scenario.sites]
    records = Simulator(scenario).records([scenario.start_gpst_s + second for second in range(3)])
    async with ReplayCaster(records, names, inf, label="simulated", wait_for_clients=1) as caster:
        result = await run(f"ntrip://127.0.0.1:{caster.port}", "--write", tmp_path / "c.toml")
        config = load_config(tmp_path / "c.toml")
        assert ([one.name for one in config.stations], config.simulated, result.stderr) == (names, True, "")
        async with listening(config.stations[0].source()) as listener:
            await caster.run()
            await until(lambda: listener.epochs)
    assert listener.epochs[0].station == names[0]
