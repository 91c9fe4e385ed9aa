"""The way out to one rover. It never waits: what a slow link cannot take is dropped, in whole epochs, oldest first."""

import asyncio
import fcntl
import socket
import sys
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from api.caster.settings import Limits
from formats import ntrip

SEND_BUFFER_BYTES = 16_384
_RETRY_S = 0.02
_SIOCOUTQNSD = 0x894B
"""Linux: the bytes that a socket has accepted and not yet sent."""


@dataclass(frozen=True, slots=True, eq=False)
class Preface:
    """Station messages. Each such object goes out once, ahead of the first packet that reaches the rover with it."""

    frames: bytes


@dataclass(frozen=True, slots=True)
class Packet:
    preface: Preface
    frames: bytes
    is_epoch: bool = True


class Outbox:
    def __init__(self, transport: asyncio.WriteTransport, chunked: bool, limits: Limits, clock: Callable[[], float]):
        self.epochs_dropped = 0
        self._transport, self._chunked, self._limits, self._clock = transport, chunked, limits, clock
        self._socket = transport.get_extra_info("socket")
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SEND_BUFFER_BYTES)
        self._queue: deque[tuple[float, Packet]] = deque()
        self._queued_bytes = 0
        self._waiting_since_s = 0.0
        self._preface: Preface | None = None
        self._retry: asyncio.TimerHandle | None = None

    @property
    def stalled_s(self) -> float:
        """How long the link has taken nothing, with packets waiting."""
        return self._clock() - self._waiting_since_s if self._queue else 0.0

    def put(self, packet: Packet) -> None:
        if not self._queue:
            self._waiting_since_s = self._clock()
        self._queue.append((self._clock(), packet))
        self._queued_bytes += len(packet.frames)
        self._flush()

    def close(self) -> None:
        if self._chunked and not self._transport.is_closing():
            self._transport.write(ntrip.LAST_CHUNK)
        self._transport.abort()

    def _flush(self) -> None:
        if self._retry is not None:
            self._retry.cancel()
            self._retry = None
        now_s, limits = self._clock(), self._limits
        while len(self._queue) > 1 and (
            now_s - self._queue[0][0] > limits.queue_s or self._queued_bytes > limits.queue_bytes
        ):
            self.epochs_dropped += self._take().is_epoch
        while self._queue and not self._transport.is_closing():
            if self._unsent_bytes():
                self._retry = asyncio.get_running_loop().call_later(_RETRY_S, self._flush)
                return
            packet = self._take()
            data = packet.frames if packet.preface is self._preface else packet.preface.frames + packet.frames
            self._preface, self._waiting_since_s = packet.preface, now_s
            self._transport.write(ntrip.chunk(data) if self._chunked else data)

    def _take(self) -> Packet:
        packet = self._queue.popleft()[1]
        self._queued_bytes -= len(packet.frames)
        return packet

    def _unsent_bytes(self) -> int:
        """What the kernel holds cannot be dropped any more, and even a small buffer is half a minute of epochs."""
        unsent = self._transport.get_write_buffer_size()
        if sys.platform == "linux":
            try:
                unsent += int.from_bytes(fcntl.ioctl(self._socket.fileno(), _SIOCOUTQNSD, bytes(4)), sys.byteorder)
            except (OSError, ValueError):  # the socket has just closed, or a sandbox lacks the call
                return unsent
        return unsent
