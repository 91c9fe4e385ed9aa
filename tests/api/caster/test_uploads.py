"""Stations that push."""

import asyncio
import base64

import pytest

from api.caster import Limits
from formats import ntrip
from tests.api.caster.rig import PASSWORD, running, world, write_accounts
from tests.ingest.loopback import in_loop, until


def source(password="push-SIM1", name="SIM1"):
    return f"SOURCE {password} /{name}\r\nSource-Agent: NTRIP test\r\n\r\n".encode()


def post(password="push-SIM1", name="SIM1", chunked=True):
    login = base64.b64encode(f"anyone:{password}".encode()).decode()
    head = f"POST /{name} HTTP/1.1\r\nNtrip-Version: Ntrip/2.0\r\nAuthorization: Basic {login}\r\n"
    return (head + "Transfer-Encoding: chunked\r\n" * chunked + "\r\n").encode()


@pytest.fixture
def options(tmp_path):
    file = write_accounts(tmp_path / "accounts.json", uploads=["SIM1", "SIM2", "SIM3"])
    return {"stations": ["SIM3"], "uploads": ["SIM1", "SIM2", "SIM4"], "accounts_file": file}


@pytest.mark.parametrize(
    ("head", "wrap", "line"),
    [
        (source(), bytes, b"ICY 200 OK"),
        (post(), ntrip.chunk, b"HTTP/1.1 200"),
        (post(chunked=False), bytes, b"HTTP/1.1"),
    ],
    ids=["SOURCE", "POST", "POST unchunked"],
)
@in_loop
async def test_what_a_station_pushes_reaches_the_ingest_and_its_rovers(options, head, wrap, line):
    data = world().recording("SIM1", range(10))
    async with running(**options) as rig:
        rover = await rig.rover("SIM1")
        station = await rig.send(head + wrap(data[:1000]))
        assert await station.status() == 200
        station.writer.write(wrap(data[1000:]))
        await until(lambda: len(rover.seconds) == 10)
        assert rig.caster.status().uploads == 1
        station.writer.write(ntrip.LAST_CHUNK) if wrap is ntrip.chunk else station.writer.close()
        await until(lambda: not rig.caster.status().uploads)
    assert station.raw.startswith(line)
    assert rig.pushed.frames == data
    assert [epoch.gpst_s - world().start_s for epoch in rig.pushed.epochs] == rover.seconds == list(range(10))
    assert rig.pushed.states == ["connecting", "streaming", "connecting"]


@pytest.mark.parametrize(("request_", "bad_login"), [(source, b"ERROR - Bad Password\r\n"), (post, b"HTTP/1.1 401")])
@in_loop
async def test_an_upload_needs_its_own_password_even_where_rovers_need_none(options, request_, bad_login):
    write_accounts(options["accounts_file"], uploads=["SIM1", "SIM2", "SIM3"], SIM1={}, anyone={})
    async with running(**options, anonymous=True) as rig:
        for password, name in [("", "SIM1"), (PASSWORD, "SIM1"), ("push-SIM2", "SIM1"), ("push-SIM4", "SIM4")]:
            client = await rig.send(request_(password, name) + world().recording("SIM1", range(2)))
            await client.ends()
            assert client.raw.startswith(bad_login)
        for name in ("SIM3", "VRS"):  # one is pulled, and the other no station
            assert await (await rig.send(request_(f"push-{name}", name))).status() == 404
    assert not rig.pushed.frames
    assert not rig.pushed.statuses


@in_loop
async def test_guessing_an_upload_password_is_stopped(options):
    async with running(**options) as rig:
        answers = [await (await rig.send(post(f"guess{n}"))).status() for n in range(6)]
    assert answers == [401] * 5 + [429]


@in_loop
async def test_a_live_upload_keeps_its_mountpoint_and_a_silent_one_is_replaced(options):
    async with running(**options) as rig:
        first = await rig.send(source() + world().recording("SIM1", range(3)))
        await until(lambda: len(rig.pushed.epochs) == 3)
        assert await (await rig.send(post())).status() == 409
        taken = await rig.send(source())
        await taken.ends()
        assert taken.raw == b"ERROR - Mount Point Taken or Invalid\r\n"
        await rig.wait(Limits().upload_replaceable_s)
        await rig.send(source() + world().recording("SIM1", range(13, 16)))
        await first.ends()
        await until(lambda: len(rig.pushed.epochs) == 6)
        assert (rig.pushed.statuses[-1].state, rig.pushed.statuses[-1].reconnects) == ("streaming", 1)
        assert rig.caster.status().uploads == 1


@pytest.mark.parametrize(
    ("data", "state"), [(b"", "silent"), (b"$GPGSV,3,1,11\r\n" * 2000, "not_rtcm")], ids=["", "NMEA"]
)
@in_loop
async def test_an_upload_without_rtcm_is_reported_and_then_closed(options, data, state):
    async with running(**options) as rig:
        station = await rig.send(source() + data)
        assert await station.status() == 200
        await rig.wait(Limits().upload_silent_s - 1)
        await rig.pushed.reaches(state)
        await rig.settle()
        assert not station.closed
        await rig.wait(1)
        await station.ends()
        await until(lambda: not rig.caster.status().uploads)
    assert rig.pushed.states[-1] == state


@in_loop
async def test_broken_chunks_end_an_upload_with_the_cause(options):
    async with running(**options) as rig:
        station = await rig.send(post() + b"not a size\r\n")
        await station.ends()
        assert "chunks are broken" in (await rig.pushed.reaches("bad_reply")).detail


@in_loop
async def test_a_flooding_upload_is_slowed_and_the_others_go_on(options):
    async with running(**options) as rig:
        await rig.send(source() + bytes(3_000_000))
        await rig.pushed.reaches("flooding")
        await rig.send(source("push-SIM2", "SIM2") + world().recording("SIM2", range(3)))
        await until(lambda: len(rig.pushed.epochs) == 3)


@in_loop
async def test_removing_the_password_ends_the_upload(options):
    async with running(**options) as rig:
        one, two = await rig.send(source()), await rig.send(source("push-SIM2", "SIM2"))
        assert await asyncio.gather(one.status(), two.status()) == [200, 200]
        write_accounts(options["accounts_file"], uploads=["SIM2"])
        await one.ends()
        assert (await rig.pushed.reaches("login_refused")).station == "SIM1"
        assert not two.closed


@in_loop
async def test_a_failing_consumer_ends_only_that_upload(options, caplog):
    async def failing(*_):
        raise RuntimeError("the consumer broke")

    async with running(**options) as rig:
        rig.pushed.on_data, working = failing, rig.pushed.on_data
        await (await rig.send(source() + world().recording("SIM1", range(3)))).ends()
        assert "the consumer broke" in caplog.text
        rig.pushed.on_data = working
        await rig.send(source() + world().recording("SIM1", range(3)))
        await until(lambda: len(rig.pushed.epochs) == 3)
