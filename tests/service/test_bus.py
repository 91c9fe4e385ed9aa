import asyncio
import socket
from contextlib import aclosing

import pytest
from redis.asyncio import Redis

from api.reports import EpochReport, StationData
from gnss.records import InputError
from gnss.station import StationInfo
from ingest.link import LinkState, LinkStatus
from service import bus as bus_module
from service.bus import CODEC, LATEST_LIFE_S, Bus
from service.embedded_redis import embedded_redis
from service.running import background
from tests.service.live import asynchronous


def numbered(number):
    return StationData("A", [StationInfo(str(number))])


@asynchronous
async def test_a_late_listener_gets_the_latest_reports_with_their_age_then_news():
    link = LinkStatus("A", LinkState.STREAMING)
    async with embedded_redis() as url, Redis.from_url(url) as redis, Bus(url) as bus, background(bus.deliver()):
        for message in (EpochReport(1.0), EpochReport(2.0), link):
            await bus.send(message)
        while len(keys := await redis.keys()) < 2:  # noqa: ASYNC110
            await asyncio.sleep(0.01)
        for key in keys:
            assert 0 < await redis.ttl(key) <= LATEST_LIFE_S
            await redis.expire(key, LATEST_LIFE_S - 100)
        async with Bus(url) as late, aclosing(late.listen(["A"])) as messages:
            (first, age_s), (second, _) = await anext(messages), await anext(messages)
            assert (first, second) == (EpochReport(2.0), link) and age_s >= 100
            await redis.publish(bus.channel, b"\x01junk")
            await redis.publish(bus.channel, CODEC.encode(5))
            await bus.send(numbered(1))
            assert await anext(messages) == (numbered(1), 0.0)


@asynchronous
async def test_the_stream_is_bounded_without_a_reader(monkeypatch):
    monkeypatch.setattr(bus_module, "STREAM_ENTRIES", 100)
    async with embedded_redis() as url, Redis.from_url(url) as redis, Bus(url) as bus, background(bus.deliver()):
        for number in range(1500):
            await bus.send(numbered(number))
        assert 100 <= await redis.xlen(bus.stream) <= 200


@asynchronous
async def test_a_fast_sender_waits_for_the_reader_and_loses_nothing(monkeypatch):
    for name, value in ("STREAM_ENTRIES", 100), ("BACKLOG_ENTRIES", 50), ("_OUTBOX_MESSAGES", 40), ("_READ_ENTRIES", 9):
        monkeypatch.setattr(bus_module, name, value)

    async def send():
        for number in range(400):
            await sender.send(numbered(number))

    async with embedded_redis() as url, Bus(url) as sender, Bus(url) as reader:
        entries, _ = await reader.read(0)
        async with background(sender.deliver(), send()):
            while not entries or CODEC.decode(entries[-1].data) != numbered(399):
                entries += (await reader.read(1))[0]
    assert [CODEC.decode(entry.data) for entry in entries] == list(map(numbered, range(400)))


@asynchronous
async def test_lost_connections_are_made_again(monkeypatch):
    monkeypatch.setattr(bus_module, "RETRY_S", 0.01)
    heard, read = [], []

    async def listen():
        async for message, _ in bus.listen([]):
            heard.append(message)

    async def keep_reading():
        while True:
            read.extend((await bus.read(1))[0])

    async with embedded_redis() as url, Redis.from_url(url) as redis, Bus(url) as bus:  # noqa: SIM117
        async with background(bus.deliver(), listen(), keep_reading()):
            await bus.listening.wait()
            assert await redis.client_kill_filter(_type="pubsub") + await redis.client_kill_filter(_type="normal") >= 2
            while not (heard and read):
                await bus.send(numbered(1))
                await asyncio.sleep(0.02)
    assert heard[0] == CODEC.decode(read[0].data) == numbered(1)


@asynchronous
async def test_an_absent_redis_is_named_without_its_password():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match=r"redis\.url") as caught:
            await Bus(f"redis://:secret@127.0.0.1:{unused.getsockname()[1]}").__aenter__()
    assert "secret" not in str(caught.value)


@asynchronous
async def test_a_start_can_be_cancelled_at_any_moment():
    async def start():
        async with Bus(url) as bus:
            await bus.start_reading()
            started.set()

    async with embedded_redis() as url:
        started, turns = asyncio.Event(), 0
        while not started.is_set():
            task, turns = asyncio.create_task(start()), turns + 1
            for _ in range(turns):
                await asyncio.sleep(0)
            if not started.is_set():
                task.cancel()
                with pytest.raises(asyncio.CancelledError):
                    await task
        await task
