"""Decodes one station's bytes, whoever opened the connection, and keeps the station within its share."""

import asyncio
import time
from collections import Counter
from collections.abc import Awaitable, Callable
from datetime import UTC, datetime
from math import inf
from typing import TypeAlias

from formats.rtcm import Framer, StreamDecoder, message_number
from gnss.epoch import StationEpoch
from gnss.records import Announcement
from gnss.time import gpst_from_utc
from ingest.link import LinkState, LinkStatus

MAX_RATE_BYTES_S = 250_000
MAX_CPU_SHARE = 0.1
"""Both are per second of the clock plus each second that the epochs advance, so a fast replay is no flood."""
BURST_S = 8.0
SLICE_BYTES = 4096
"""Other tasks get their turn after this much."""
MAX_BYTES_BEFORE_RTCM = 16_384
COUNTS_PERIOD_S = 5.0
"""A change in the skipped counts alone is reported no more often than this."""
NOT_RTCM = "bytes arrive but none are RTCM 3: choose a stream in that format"

Record: TypeAlias = StationEpoch | Announcement
OnData: TypeAlias = Callable[[str, list[Record], bytes], Awaitable[None]]
OnStatus: TypeAlias = Callable[[LinkStatus], Awaitable[None]]


class StationFeed:
    """Passes on what a station's bytes complete, as records and as the valid frames, and each change of status.

    `live=False` is for a recording: it is never dated from the wall clock, and never slowed down.
    """

    def __init__(self, name: str, on_data: OnData, on_status: OnStatus, *, live: bool = True) -> None:
        self.status = LinkStatus(name, LinkState.CONNECTING)
        self.reconnects = 0
        self._name, self._on_data, self._on_status, self._live = name, on_data, on_status, live
        self._reported_s = -inf
        self._skipped: Counter[str] = Counter()
        self._credit_s, self._credited_s = BURST_S, time.monotonic()
        self._start()

    async def feed(self, data: bytes) -> None:
        """Returns when `data` is dealt with. Read no more until then: that is what slows a flooding sender."""
        for at in range(0, len(data), SLICE_BYTES):
            await self._feed_slice(data[at : at + SLICE_BYTES])

    async def end(self) -> None:
        """The connection is over: passes on the epoch still open, and gets ready for another connection."""
        records = self._decoder.flush()
        self._skipped += self._decoder.skipped
        self._start()
        if records:
            await self._on_data(self._name, records, b"")

    async def report(self, state: LinkState, detail: str = "") -> None:
        """Sets the state, and passes it on if it is news."""
        old, now_s = self.status, time.monotonic()
        same = (state, detail, self.reconnects) == (old.state, old.detail, old.reconnects)
        if same and now_s - self._reported_s < COUNTS_PERIOD_S:
            return
        status = LinkStatus(self._name, state, detail, self.reconnects, dict(self._skipped + self._decoder.skipped))
        if status != old or self._reported_s == -inf:
            self.status, self._reported_s = status, now_s
            await self._on_status(status)

    def _start(self) -> None:
        self.messages = 0
        """RTCM messages on this connection, not counting empty keep-alive frames."""
        self.interval_s: float | None = None
        """Between the last two epochs."""
        self._framer = Framer()
        self._decoder = StreamDecoder(self._name, clock=_wall_gpst_s if self._live else None)
        self._epoch_s = inf
        self._throttled_s = -inf

    @property
    def stray_bytes(self) -> int:
        """Bytes on this connection that were not RTCM."""
        return self._framer.stray_bytes

    async def _feed_slice(self, data: bytes) -> None:
        started_s = time.thread_time()
        frames, records = self._framer.feed(data), self._decoder.feed(data)
        cost_s = max(len(data) / MAX_RATE_BYTES_S, (time.thread_time() - started_s) / MAX_CPU_SHARE)
        messages = sum(message_number(frame) != 0 for frame in frames)
        self.messages += messages
        pause_s = self._charge(cost_s - self._advance_s(records)) if self._live else 0.0

        if time.monotonic() - self._throttled_s < BURST_S:
            await self.report(
                LinkState.FLOODING, "the stream is far larger than its epochs explain, and is read slowly"
            )
        elif messages:
            await self.report(LinkState.STREAMING)
        elif not self.messages and self.stray_bytes > MAX_BYTES_BEFORE_RTCM:
            await self.report(LinkState.NOT_RTCM, NOT_RTCM)
        if records or frames:
            await self._on_data(self._name, records, b"".join(frames))
        await asyncio.sleep(pause_s)

    def _advance_s(self, records: list[Record]) -> float:
        advance_s = 0.0
        for record in records:
            if isinstance(record, StationEpoch):
                if record.gpst_s > self._epoch_s:
                    self.interval_s = record.gpst_s - self._epoch_s
                    advance_s += self.interval_s
                self._epoch_s = record.gpst_s
        return advance_s

    def _charge(self, cost_s: float) -> float:
        """A token bucket that holds seconds. Returns the pause that pays off any debt."""
        now_s = time.monotonic()
        self._credit_s = min(min(self._credit_s + now_s - self._credited_s, BURST_S) - cost_s, BURST_S)
        self._credited_s = now_s
        if self._credit_s < 0:
            self._throttled_s = now_s
        return max(-self._credit_s, 0.0)


def _wall_gpst_s() -> float:
    return gpst_from_utc(datetime.now(UTC).replace(tzinfo=None))
