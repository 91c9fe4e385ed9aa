"""A caster that plays recorded or simulated records as one NTRIP mountpoint per station."""

import asyncio
import socket
import threading
import time
from collections.abc import Awaitable, Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

from formats import ntrip
from formats.sourcetable import write_sourcetable
from gnss.epoch import NetworkEpoch
from gnss.records import Announcement, InputError
from ingest.listening import cannot_listen, read_request
from ingest.playlist import DESCRIBED_EPOCHS, Cue, Playlist

STALL_S = 20.0
REQUEST_TIMEOUT_S = 10.0
MAX_CONNECTIONS = 2000
LOOKAHEAD_EPOCHS = DESCRIBED_EPOCHS
_BUFFER_BYTES = 32_768
_MAX_CATCH_UP_S = 0.1
_HEAD_PAUSE_S = 0.1
"""Some clients, pygnssutils among them, discard whatever arrives together with the head of the reply."""


@dataclass(slots=True, eq=False)
class _Client:
    station: str
    writer: asyncio.StreamWriter
    chunked: bool
    greeted: bool = False

    def send(self, data: bytes) -> None:
        if data and not self.writer.is_closing():
            self.writer.write(ntrip.chunk(data) if self.chunked else data)

    def close(self) -> None:
        if self.chunked and not self.writer.is_closing():
            self.writer.write(ntrip.LAST_CHUNK)
        self.writer.close()


class ReplayCaster:
    """Listens while it is entered, plays during `run`, and asks for no login.

    `speed` is a multiple of real time, inf for as fast as the clients read, or a function of an epoch's `gpst_s` that
    gives one. At any speed a client that falls behind holds the replay back, until it has stalled for `stall_s`.
    The clock starts once `wait_for_clients` mountpoints have a client. `gate` is awaited before each epoch.
    """

    def __init__(
        self,
        records: Iterable[NetworkEpoch | Announcement],
        stations: Sequence[str],
        speed: float | Callable[[float], float] = 1.0,
        *,
        host: str = "127.0.0.1",
        port: int = 0,
        label: str = "replay",
        wait_for_clients: int = 0,
        gate: Callable[[float], Awaitable[None]] | None = None,
        stall_s: float = STALL_S,
    ) -> None:
        for name in stations:
            if not ntrip.MOUNTPOINT.fullmatch(name):
                raise InputError(f"{name!r} cannot be a mountpoint: use letters, digits and _.+-")
        if wait_for_clients > len(set(stations)):
            raise InputError(f"cannot wait for clients on {wait_for_clients} of {len(set(stations))} mountpoints")
        if not callable(speed):
            _checked_speed(speed)
        self.port = port
        self._records, self._speed, self._host, self._gate, self._stall_s = records, speed, host, gate, stall_s
        self._wait_for_clients = wait_for_clients
        self._playlist = Playlist(stations, label)
        self._on_air = dict.fromkeys(stations, True)
        self._clients: set[_Client] = set()
        self._connections: dict[asyncio.Task[None], asyncio.StreamWriter] = {}
        self._last: Cue | None = None
        self._cues: asyncio.Queue[Cue | Exception | None] = asyncio.Queue()
        self._room = threading.Semaphore(LOOKAHEAD_EPOCHS)
        self._described, self._joined = asyncio.Event(), asyncio.Event()
        self._closed = False

    @property
    def gpst_s(self) -> float | None:
        """The last epoch sent; None before the first."""
        return self._last.gpst_s if self._last else None

    @property
    def skipped(self) -> dict[str, int]:
        """Announcements that were passed over, by reason."""
        return dict(self._playlist.skipped)

    async def __aenter__(self) -> Self:
        try:
            self._server = await asyncio.start_server(self._accept, self._host, self.port, backlog=MAX_CONNECTIONS)
        except (OSError, OverflowError) as error:
            raise cannot_listen("the replay", self._host, self.port, error) from None
        self.port = self._server.sockets[0].getsockname()[1]
        # A daemon, since the iterator cannot be interrupted and must not keep the program from ending.
        threading.Thread(target=self._produce, args=(asyncio.get_running_loop(),), name="replay", daemon=True).start()
        return self

    async def __aexit__(self, *_: object) -> None:
        self._closed = True
        self._room.release()
        self._described.set()
        self._server.close()
        for client in self._clients:
            client.close()
        for writer in self._connections.values():
            writer.transport.abort()
        await asyncio.gather(*self._connections)

    async def run(self) -> None:
        """Returns when the records are exhausted and sent, or raises what their iterator raised."""
        while len({client.station for client in self._clients}) < self._wait_for_clients:
            self._joined.clear()
            await self._joined.wait()
        due_s = time.monotonic()
        while (cue := await self._cues.get()) is not None:
            if isinstance(cue, Exception):
                raise cue
            self._room.release()
            if self._gate:
                await self._gate(cue.gpst_s)
            speed = _checked_speed(self._speed(cue.gpst_s) if callable(self._speed) else self._speed)
            step_s = max(cue.gpst_s - self._last.gpst_s, 0.0) / speed if self._last else 0.0
            # Time lost to a hold-up is not made good by rushing what follows.
            due_s = max(due_s + step_s, time.monotonic() - _MAX_CATCH_UP_S)
            await asyncio.sleep(due_s - time.monotonic())
            await self._send(cue)
        self._cues.put_nowait(None)

    def stop_station(self, name: str) -> None:
        """As if the station had gone offline: its clients are cut off and its mountpoint is unknown."""
        self._set_on_air(name, False)
        for client in [client for client in self._clients if client.station == name]:
            self._clients.remove(client)
            client.close()

    def start_station(self, name: str) -> None:
        self._set_on_air(name, True)

    def _set_on_air(self, name: str, on_air: bool) -> None:
        if name not in self._on_air:
            raise InputError(f"the replay has no station {name!r}: it has {', '.join(self._on_air)}")
        self._on_air[name] = on_air

    def _produce(self, loop: asyncio.AbstractEventLoop) -> None:
        """Runs in its own thread: reads and encodes the records a few epochs ahead of the clock."""
        outcome: Exception | None = None
        try:
            for record in self._records:
                if isinstance(record, NetworkEpoch):
                    loop.call_soon_threadsafe(self._queue, self._playlist.cue(record))
                    self._room.acquire()
                else:
                    self._playlist.announce(record)
                if self._closed:
                    return
        except Exception as error:
            outcome = error
        with suppress(RuntimeError):  # the loop may be gone
            loop.call_soon_threadsafe(self._queue, outcome)

    def _queue(self, cue: Cue | Exception | None) -> None:
        self._cues.put_nowait(cue)
        if not isinstance(cue, Cue) or self._last is not None or self._cues.qsize() >= LOOKAHEAD_EPOCHS:
            self._described.set()

    async def _send(self, cue: Cue) -> None:
        self._last = cue
        for client in self._clients:
            name = client.station
            client.send(cue.data[name] if client.greeted else cue.greeting(name) + cue.observations[name])
            client.greeted = True
        if behind := [client.writer for client in self._clients if client.writer.transport.get_write_buffer_size()]:
            await asyncio.gather(*map(self._drain, behind))

    async def _drain(self, writer: asyncio.StreamWriter) -> None:
        try:
            async with asyncio.timeout(self._stall_s):
                await writer.drain()
        except OSError:  # a timeout is one
            writer.transport.abort()

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if self._closed or len(self._connections) >= MAX_CONNECTIONS:
            writer.transport.abort()
            return
        # Small buffers keep what the clients have read close to `gpst_s`, and so to each other.
        writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER_BYTES)
        writer.transport.set_write_buffer_limits(0)
        task = asyncio.create_task(self._serve(reader, writer))
        self._connections[task] = writer
        task.add_done_callback(self._connections.pop)

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            async with asyncio.timeout(REQUEST_TIMEOUT_S):
                request, _ = await read_request(reader)
            if request.method != "GET":
                writer.write(ntrip.write_refusal(request.version, 405))
            elif self._on_air.get(request.mountpoint):
                await self._stream(_Client(request.mountpoint, writer, request.version == 2), request.version, reader)
            elif request.mountpoint and request.version == 2:
                writer.write(ntrip.write_refusal(2, 404))
            else:
                await self._described.wait()
                table = write_sourcetable(row for row in self._playlist.rows if self._on_air[row.mountpoint])
                writer.write(ntrip.write_sourcetable_reply(request.version, table))
        except InputError:
            writer.write(ntrip.write_refusal(1, 400))
        except OSError:
            pass  # the client left, or never finished its request
        await self._drain(writer)
        writer.close()

    async def _stream(self, client: _Client, version: int, reader: asyncio.StreamReader) -> None:
        client.writer.write(ntrip.write_stream_head(version))
        await asyncio.sleep(_HEAD_PAUSE_S)
        if not self._on_air[client.station]:
            return
        if self._last:
            client.send(self._last.greeting(client.station))
            client.greeted = True
        self._clients.add(client)
        self._joined.set()
        try:
            # A physical station has no use for a GGA. The pause keeps a talkative client from costing much.
            while await reader.read(_BUFFER_BYTES):  # noqa: ASYNC110
                await asyncio.sleep(0.1)
        finally:
            self._clients.discard(client)


def _checked_speed(speed: float) -> float:
    if not speed > 0:
        raise InputError(f"the replay speed must be above zero, not {speed}")
    return speed
