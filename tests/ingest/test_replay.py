import asyncio
import io
import itertools
import queue
import socket
import threading
import time
from contextlib import AsyncExitStack
from dataclasses import replace
from math import inf

import numpy as np
import pytest
from pygnssutils import GNSSNTRIPClient
from pyrtcm import RTCMReader

from formats import ntrip
from formats.rtcm import Framer, StreamDecoder, message_number
from gnss.ephemeris import KeplerEphemeris, validity_s
from gnss.epoch import NetworkEpoch, StationEpoch
from gnss.frames import ecef_from_geodetic
from gnss.records import InputError
from gnss.station import Origin, StationInfo
from ingest.assembly import EpochAssembler
from ingest.discovery import fetch_sourcetable, usable_stations
from ingest.recordings import Recording
from ingest.replay import ReplayCaster
from ingest.source import Source
from ingest.worker import run_station
from tests.ingest.loopback import Listener, in_loop, listening, program, until

ARP_M = tuple(ecef_from_geodetic(*np.radians([41.5, 2.4]), 100.0).round(4).tolist())


class Network:
    """Records for any stations and length of time, made by repeating an epoch of a real capture."""

    def __init__(self, capture):
        records = StreamDecoder("").feed(capture.read_bytes())
        self.epoch = [record for record in records if isinstance(record, StationEpoch)][5]
        self.start_s = self.epoch.gpst_s
        self.ephemerides = [
            e for e in records if isinstance(e, KeplerEphemeris) and validity_s(e)[0] <= self.start_s < e.toe_s + 3000
        ]

    def epochs(self, names, seconds):
        for second in seconds:
            gpst_s = self.start_s + second
            yield NetworkEpoch(gpst_s, tuple(replace(self.epoch, station=name, gpst_s=gpst_s) for name in names))

    def records(self, names, seconds):
        yield from self.ephemerides
        yield from (StationInfo(name, ARP_M, antenna="TRM29659.00     NONE") for name in names)
        yield from self.epochs(names, seconds)


@pytest.fixture(scope="module")
def network(corpus):
    return Network(corpus / "rtcm/pygnssutils_ntrip_encode_none.bin")


def source(caster, name, **options):
    return Source(name, f"ntrip://127.0.0.1:{caster.port}/{name}", **options)


def numbers(data):
    return [message_number(frame) for frame in Framer().feed(data)]


@pytest.mark.parametrize("version", [1, 2])
@in_loop
async def test_records_come_back_as_they_went_in(network, version):
    async with (
        ReplayCaster(network.records("AB", range(130)), "AB", inf, wait_for_clients=1) as caster,
        listening(source(caster, "B", ntrip_version=version)) as heard,
    ):
        await caster.run()
        await until(lambda: len(heard.epochs) == 130)
    assert [epoch.gpst_s - network.start_s for epoch in heard.epochs] == list(range(130))
    assert caster.gpst_s == network.start_s + 129
    for column in ("sat", "signal", "code_m"):
        np.testing.assert_allclose(heard.epochs[-1].observations[column], network.epoch.observations[column], 0, 1e-3)
    assert {record for record in heard.records if isinstance(record, KeplerEphemeris)} == set(network.ephemerides)
    assert numbers(heard.frames)[:4] == [1013, 1006, 1008, 1033]
    assert numbers(heard.frames).count(1013) == numbers(heard.frames).count(1006) == 3


@in_loop
async def test_the_sourcetable_is_right_before_the_clock_starts(network):
    records = itertools.chain(
        [StationInfo("A", ARP_M, origin=Origin.CONFIG), StationInfo("A", (6.4e6, 0.0, 0.0)), StationInfo("B", ARP_M)],
        network.epochs("A", range(3)),
        network.epochs("AB", itertools.count(3)),
    )
    async with ReplayCaster(records, "AB", label="simulated", wait_for_clients=2) as caster:
        rows = await fetch_sourcetable(f"ntrip://127.0.0.1:{caster.port}")
        assert caster.gpst_s is None
        async with listening(source(caster, "a", ntrip_version=1)) as old, listening(source(caster, "a")) as new:
            await asyncio.gather(old.reaches("wrong_mountpoint"), new.reaches("wrong_mountpoint"))
    assert [found.row for found in usable_stations(rows)] == rows
    assert [(r.mountpoint, r.lat_deg, r.lon_deg, r.systems, r.network) for r in rows] == [
        (name, 41.5, 2.4, "GPS+GLO+GAL+BDS", "simulated") for name in "AB"
    ]


@in_loop
async def test_a_stopped_station_returns_with_what_is_current(network):
    old = next(ephemeris for ephemeris in network.ephemerides if ephemeris.sat < 100)
    new = replace(old, toe_s=old.toe_s + 21_600, toc_s=old.toc_s + 21_600)
    unfit = replace(old, af0_s=1.0)
    steps = [0, 1, 21_600, 21_601]
    records = [new, old, unfit, StationInfo("A", ARP_M), *network.epochs("A", steps)]

    async def gate(gpst_s):
        if gpst_s == network.start_s + 21_600:
            await until(lambda: len(heard.epochs) == 2)
            caster.stop_station("A")
            await heard.reaches("wrong_mountpoint")
            assert await fetch_sourcetable(f"ntrip://127.0.0.1:{caster.port}") == []
        elif gpst_s == network.start_s + 21_601:
            caster.start_station("A")
            await until(lambda: heard.states[-1] == "streaming")

    async with (
        ReplayCaster(records, ["A"], inf, wait_for_clients=1, gate=gate) as caster,
        listening(source(caster, "A")) as heard,
    ):
        await caster.run()
        await until(lambda: len(heard.epochs) == 3)
    assert [epoch.gpst_s - network.start_s for epoch in heard.epochs] == [0, 1, 21_601]
    assert caster.skipped == {"not carried by RTCM": 1}
    assert [record for record in heard.records if isinstance(record, KeplerEphemeris)] == [old, new]


@in_loop
async def test_a_speed_function_sets_the_pace_of_each_epoch(network):
    def speed(gpst_s):
        return inf if gpst_s <= network.start_s + 3600 else 1e-3

    async with ReplayCaster(network.epochs("A", itertools.count(0, 300)), "A", speed) as caster:
        playing = asyncio.create_task(caster.run())
        await until(lambda: caster.gpst_s == network.start_s + 3600)
        await asyncio.sleep(0.05)
        assert caster.gpst_s == network.start_s + 3600
        playing.cancel()
    await until(lambda: all(thread.name != "replay" for thread in threading.enumerate()))


@in_loop
async def test_a_blocked_iterator_leaves_the_loop_free_and_its_error_surfaces(network):
    go_on = threading.Event()

    def records():
        yield from network.epochs("A", [0])
        go_on.wait()
        raise InputError("the file is cut short")

    async with (
        ReplayCaster(records(), "A", inf, wait_for_clients=1) as caster,
        listening(source(caster, "A")) as heard,
    ):
        playing = asyncio.create_task(caster.run())
        await until(lambda: heard.epochs)
        go_on.set()
        with pytest.raises(InputError, match="cut short"):
            await playing


@in_loop
async def test_a_stalled_client_is_cut_off(network):
    async with ReplayCaster(network.records("A", range(400)), "A", inf, wait_for_clients=1, stall_s=0.1) as caster:
        with socket.socket() as stalled:
            stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
            stalled.connect(("127.0.0.1", caster.port))
            stalled.sendall(ntrip.write_request("h", 1, "A", 1))
            await caster.run()
            received = await asyncio.to_thread(stalled.makefile("rb").read)
    assert 0 < numbers(received).count(1077) < 400


@pytest.mark.parametrize(("request_", "status"), [(b"hello\r\n\r\n", b" 400 "), (b"SOURCE x /A\r\n\r\n", b" 405 ")])
@in_loop
async def test_bad_requests_are_refused(request_, status):
    async with ReplayCaster([], "A") as caster:
        reader, writer = await asyncio.open_connection("127.0.0.1", caster.port)
        writer.write(request_)
        assert status in await reader.read()
        writer.close()


@in_loop
async def test_bad_settings_name_their_cause():
    for cause, arguments in {"speed": (["A"], 0), "mountpoint": (["A;B"],)}.items():
        with pytest.raises(InputError, match=cause):
            ReplayCaster([], *arguments)
    async with ReplayCaster([], "A") as caster:
        with pytest.raises(InputError, match="another address or port"):
            await ReplayCaster([], "A", port=caster.port).__aenter__()


@in_loop
async def test_a_fast_replay_is_assembled_whole(network):
    names, count, assembler, released = "ABC", 300, EpochAssembler(wait_s=2.0), []

    async def on_data(station, records, frames):
        for record in records:
            if isinstance(record, StationEpoch):
                released.extend(assembler.add(record, time.monotonic()))

    async with AsyncExitStack() as stack:
        caster = ReplayCaster(network.records(names, range(count)), names, 5000, wait_for_clients=len(names))
        await stack.enter_async_context(caster)
        statuses = Listener()
        for name in names:
            stack.callback(asyncio.create_task(run_station(source(caster, name), on_data, statuses.on_status)).cancel)
        await caster.run()
        await until(lambda: released.extend(assembler.poll(time.monotonic())) or len(released) == count)
    assert [(e.gpst_s - network.start_s, len(e.stations)) for e in released] == [(s, len(names)) for s in range(count)]
    assert set(statuses.states) == {"connecting", "streaming"}


@in_loop
async def test_str2str_as_the_client(network, rtklib, tmp_path):
    path = tmp_path / "received.rtcm3"
    async with (
        ReplayCaster(network.records("A", range(20)), "A", 100, wait_for_clients=1) as caster,
        program("str2str", "-in", f"ntrip://127.0.0.1:{caster.port}/A", "-out", path),
    ):
        await caster.run()
        await until(lambda: path.exists() and numbers(path.read_bytes()).count(1127) >= 20)
    messages = [parsed for _, parsed in RTCMReader(io.BytesIO(path.read_bytes()))]
    assert pytest.approx(ARP_M, abs=1e-4) == (messages[1].DF025, messages[1].DF026, messages[1].DF027)
    assert [m.DF004 / 1000 for m in messages if m.identity == "1077"] == [
        (network.start_s + s) % 604_800 for s in range(20)
    ]


@in_loop
async def test_pygnssutils_as_a_version_2_client(network):
    received = queue.Queue()

    def tags_ms():
        return [parsed.DF004 for _, parsed in list(received.queue) if getattr(parsed, "identity", "") == "1077"]

    async with ReplayCaster(network.records("A", itertools.count()), "A", 50, wait_for_clients=1) as caster:
        playing = asyncio.create_task(caster.run())
        with GNSSNTRIPClient() as client:
            client.run(server="127.0.0.1", port=caster.port, https=0, mountpoint="A", version="2.0", output=received)
            await until(lambda: len(tags_ms()) >= 10)
        playing.cancel()
    assert set(np.diff(tags_ms())) == {1000}


@in_loop
async def test_the_sourcetable_of_a_capture_that_begins_in_the_middle_of_an_epoch(corpus):
    recording = Recording([corpus / "rtcm/swift_week-rollover-STR24.rtcm3"])
    async with ReplayCaster(recording.records(), recording.stations, wait_for_clients=1) as caster:
        (row,) = await fetch_sourcetable(f"ntrip://127.0.0.1:{caster.port}")
    assert row.systems == "GPS+GLO+GAL+BDS+QZS" and 1077 in row.message_numbers
