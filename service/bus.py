"""Redis between the roles: one bounded stream to the solver, and channels with expiring latest values to the api."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

from redis.asyncio import Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import AuthenticationError, RedisError

from api.reports import EpochReport, StationData, StepReport
from gnss.records import InputError
from ingest.link import LinkStatus
from service.codec import VERSION, Codec, CodecError

STREAM_ENTRIES = 50_000
"""The stream's bound; the oldest entries go first."""
BACKLOG_ENTRIES = 10_000
"""While a running solver has this many unread, senders wait, so that fast data lose nothing."""
LATEST_LIFE_S = 600
RETRY_S = 1.0
_TIMEOUT_S = 10.0
_LONGEST_BLOCK_S = 1.0
_READER_LIFE_S = 60
_OUTBOX_MESSAGES = 500
_READ_ENTRIES = 500

Report: TypeAlias = EpochReport | StepReport | LinkStatus
Message: TypeAlias = Report | StationData

CODEC = Codec([EpochReport, StepReport, LinkStatus, StationData])
log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Entry:
    arrival_s: float
    """When it reached Redis, on this process's monotonic clock."""
    data: bytes


class Bus:
    """One role's connection. While Redis is away, messages are dropped: late ones would pass for fresh."""

    def __init__(self, url: str) -> None:
        try:
            self._redis: Any = Redis.from_url(
                url,
                protocol=2,
                socket_timeout=_TIMEOUT_S,
                socket_connect_timeout=_TIMEOUT_S,
                retry=Retry(NoBackoff(), 0),
            )
        except ValueError:
            raise InputError("redis.url is not valid: expected redis://HOST:PORT/DATABASE") from None
        # Channels are shared by all the databases of a server, so the names hold the database's number.
        self._prefix = f"ionocast:v{VERSION}:{self._redis.connection_pool.connection_kwargs.get('db', 0)}:"
        self.stream, self.channel = self._prefix + "stream", self._prefix + "channel"
        self._reader_key = self._prefix + "reader"
        self._outbox: asyncio.Queue[Message] = asyncio.Queue(_OUTBOX_MESSAGES)
        self._cursor = b"0-0"
        self._connected = True
        self.listening = asyncio.Event()
        """Set once `listen` misses nothing more."""

    async def __aenter__(self) -> Self:
        try:
            await self._redis.ping()
            _heed_cancellation()
        except asyncio.CancelledError:
            await self._redis.aclose()
            raise
        except (RedisError, OSError, TypeError) as error:
            await self._redis.aclose()
            if isinstance(error, AuthenticationError):
                raise InputError("Redis refuses the login: check the password in redis.url") from None
            raise InputError(
                f"cannot use Redis ({error}): check redis.url, or leave it out to run an embedded server"
            ) from None
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._redis.aclose()

    async def send(self, message: Message) -> None:
        """Station data go to the solver and the api, reports to the api. `deliver` must be running."""
        await self._outbox.put(message)

    async def deliver(self) -> None:
        """Writes what is sent, in order and in batches, for ever."""
        while True:
            batch = [await self._outbox.get()]
            batch += [self._outbox.get_nowait() for _ in range(self._outbox.qsize())]
            try:
                await self._write(batch)
            except (RedisError, OSError) as error:
                await self._lost(error)
                for _ in range(self._outbox.qsize()):
                    self._outbox.get_nowait()

    async def start_reading(self) -> None:
        """Passes over what an earlier run left in the stream."""
        await self._redis.delete(self.stream)
        _heed_cancellation()

    async def read(self, wait_s: float) -> tuple[list[Entry], float]:
        """The stream's next entries, and the time up to which nothing else has arrived. Earlier ones are removed."""
        pipeline = self._redis.pipeline(transaction=False)
        pipeline.set(self._reader_key, b"", ex=_READER_LIFE_S)
        pipeline.xtrim(self.stream, minid=self._cursor, approximate=False)
        block_ms = round(1000 * min(max(wait_s, 0.0), _LONGEST_BLOCK_S)) + 1
        pipeline.xread({self.stream: self._cursor}, count=_READ_ENTRIES, block=block_ms)
        try:
            *_, found, (seconds, microseconds) = await pipeline.time().execute()
        except (RedisError, OSError) as error:
            await self._lost(error)
            return [], time.monotonic()
        self._found()
        now_s, redis_now_s, entries = time.monotonic(), seconds + microseconds / 1e6, []
        for self._cursor, values in found[0][1] if found else ():
            age_s = max(redis_now_s - int(self._cursor.split(b"-")[0]) / 1000, 0.0)
            entries.append(Entry(now_s - age_s, values.get(b"m", b"")))
        return entries, entries[-1].arrival_s if entries else now_s

    async def listen(self, links: Sequence[str]) -> AsyncIterator[tuple[Message, float]]:
        """Each message and its age, for ever. After connecting, the latest reports come first."""
        while True:
            try:
                async with self._redis.pubsub() as pubsub:
                    await pubsub.subscribe(self.channel)
                    await pubsub.get_message(timeout=_TIMEOUT_S)  # the confirmation
                    for data, age_s in await self._latest(["step", "epoch", *(f"link:{name}" for name in links)]):
                        if message := _decoded(data):
                            yield message, age_s
                    self._found()
                    self.listening.set()
                    async for data in _published(pubsub):
                        if message := _decoded(data):
                            yield message, 0.0
            except (RedisError, OSError) as error:
                await self._lost(error)

    async def _write(self, batch: list[Message]) -> None:
        pipeline = self._redis.pipeline(transaction=False)
        for message in batch:
            try:
                data = CODEC.encode(message)
            except CodecError as error:
                log.error("a %s was not sent: %s", type(message).__name__, error)
                continue
            if not isinstance(message, StationData):
                pipeline.set(self._prefix + _key(message), data, ex=LATEST_LIFE_S)
            elif message.records:
                pipeline.xadd(self.stream, {"m": data}, maxlen=STREAM_ENTRIES)
            pipeline.publish(self.channel, data)
        *_, backlog, has_reader = await pipeline.xlen(self.stream).exists(self._reader_key).execute()
        self._found()
        while backlog >= BACKLOG_ENTRIES and has_reader and any(isinstance(one, StationData) for one in batch):
            await asyncio.sleep(0.05)
            backlog, has_reader = await pipeline.xlen(self.stream).exists(self._reader_key).execute()

    async def _latest(self, keys: list[str]) -> list[tuple[bytes, float]]:
        pipeline = self._redis.pipeline()
        for key in keys:
            pipeline.get(self._prefix + key).pttl(self._prefix + key)
        answers = await pipeline.execute()
        pairs = zip(answers[::2], answers[1::2], strict=True)
        return [(data, LATEST_LIFE_S - left_ms / 1000) for data, left_ms in pairs if data]

    async def _lost(self, error: Exception) -> None:
        if self._connected:
            log.error("Redis fails (%s); trying again every %.0f s", error, RETRY_S)
        self._connected = False
        await asyncio.sleep(RETRY_S)

    def _found(self) -> None:
        if not self._connected:
            log.info("Redis answers again")
        self._connected = True


def _heed_cancellation() -> None:
    """redis-py writes through `asyncio.wait_for`, which in Python 3.11 loses a cancellation that comes as it ends."""
    if (task := asyncio.current_task()) and task.cancelling():
        raise asyncio.CancelledError


async def _published(pubsub: Any) -> AsyncIterator[bytes]:
    """A connection that has died without a word shows by not answering a ping."""
    pinged = False
    while True:
        if (item := await pubsub.get_message(timeout=_TIMEOUT_S / 2)) is None:
            if pinged:
                raise TimeoutError("no answer to a ping")
            await pubsub.ping()
        elif item["type"] == "message":
            yield item["data"]
        pinged = item is None


def _key(report: Report) -> str:
    if isinstance(report, LinkStatus):
        return f"link:{report.station}"
    return "epoch" if isinstance(report, EpochReport) else "step"


def _decoded(data: bytes) -> Message | None:
    try:
        if isinstance(message := CODEC.decode(data), Message):
            return message
        raise CodecError(f"{type(message).__name__} is not a kind of message")
    except CodecError as error:
        log.error("a message from Redis was passed over: %s", error)
        return None
