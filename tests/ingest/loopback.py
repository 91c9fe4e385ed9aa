"""Loopback servers and listeners for the stream tests."""

import asyncio
import functools
import socket
from contextlib import asynccontextmanager, suppress

from gnss.epoch import StationEpoch
from ingest.worker import Timing, run_station

QUICK = Timing(gga_period_s=0.02, first_retry_s=0.01, refused_retry_s=0.02, last_retry_s=0.05)


def in_loop(test):
    """Runs an async test. The time limit only ends one that hangs."""

    @functools.wraps(test)
    def run(*args, **kwargs):
        asyncio.run(asyncio.wait_for(test(*args, **kwargs), 60))

    return run


async def until(condition):
    while not condition():  # noqa: ASYNC110
        await asyncio.sleep(0.005)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@asynccontextmanager
async def serving(handler, **options):
    async def handle(reader, writer):
        with suppress(OSError, asyncio.IncompleteReadError, asyncio.CancelledError):
            await handler(reader, writer)
        writer.close()

    server = await asyncio.start_server(handle, "127.0.0.1", 0, **options)
    try:
        yield server.sockets[0].getsockname()[1]
    finally:
        server.close()


def replying(reply, hold=True, requests=None):
    """A caster that gives every request the same reply, and then holds the connection open or closes it."""

    async def handler(reader, writer):
        request = await reader.readuntil(b"\r\n\r\n")
        if requests is not None:
            requests.append(request)
        writer.write(reply)
        await (reader.read() if hold else writer.drain())

    return handler


@asynccontextmanager
async def program(*command):
    quiet = asyncio.subprocess.DEVNULL
    process = await asyncio.create_subprocess_exec(*map(str, command), stdin=quiet, stdout=quiet, stderr=quiet)
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()


class Listener:
    def __init__(self):
        self.records, self.frames, self.statuses = [], b"", []

    async def on_data(self, station, records, frames):
        assert records or frames
        self.records += records
        self.frames += frames

    async def on_status(self, status):
        self.statuses.append(status)

    @property
    def epochs(self):
        return [record for record in self.records if isinstance(record, StationEpoch)]

    @property
    def states(self):
        return [status.state for status in self.statuses]

    async def reaches(self, state):
        await until(lambda: state in self.states)
        return self.statuses[self.states.index(state)]


@asynccontextmanager
async def listening(source, timing=QUICK):
    listener = Listener()
    async with asyncio.TaskGroup() as group:
        task = group.create_task(run_station(source, listener.on_data, listener.on_status, timing=timing))
        yield listener
        task.cancel()
