"""Keeps one station's stream coming: connects, watches for silence, and reconnects without pestering the caster."""

import asyncio
import random
import time
from dataclasses import dataclass

from ingest.client import CONNECT_TIMEOUT_S, GGA_PERIOD_S, Read, open_stream
from ingest.feed import NOT_RTCM, OnData, OnStatus, StationFeed
from ingest.link import LinkError, LinkState, LinkStatus
from ingest.source import Source

__all__ = ["Backoff", "LinkState", "LinkStatus", "StationFeed", "Timing", "run_station"]

_SLOWEST_INTERVAL_S = 30.0


@dataclass(frozen=True, slots=True)
class Timing:
    connect_s: float = CONNECT_TIMEOUT_S
    gga_period_s: float = GGA_PERIOD_S
    silent_s: float = 15.0
    """Without RTCM for this long, or for 2.5 epoch intervals if that is longer, the station is reported silent."""
    give_up_s: float = 100.0
    """Without RTCM for this long, the connection is made anew."""
    first_retry_s: float = 1.0
    refused_retry_s: float = 10.0
    """The least delay after a server answered but gave no RTCM. Public casters ban clients that come back sooner."""
    last_retry_s: float = 120.0
    proven_s: float = 10.0
    """RTCM that kept coming for this long resets the back-off. A cached message or two does not."""


class Backoff:
    def __init__(self, timing: Timing) -> None:
        self._timing = timing
        self._next_s = timing.first_retry_s

    def delay_s(self, streamed_s: float, refused: bool) -> float:
        """The pause after an attempt. Jitter keeps a caster's stations from all coming back at once."""
        timing = self._timing
        delay_s = timing.first_retry_s if streamed_s >= timing.proven_s else self._next_s
        delay_s = max(delay_s, timing.refused_retry_s * refused)
        self._next_s = min(2 * delay_s, timing.last_retry_s)
        return delay_s * random.uniform(1.0, 1.5)


@dataclass(slots=True)
class _Attempt:
    first_message_s: float | None = None
    streamed_s: float = 0.0


async def run_station(source: Source, on_data: OnData, on_status: OnStatus, *, timing: Timing | None = None) -> None:
    """Runs until it is cancelled, or until a callback raises. A failed state stands while the link is tried again."""
    timing = timing or Timing()
    live = source.address.scheme != "file"
    feed, backoff = StationFeed(source.name, on_data, on_status, live=live), Backoff(timing)
    await feed.report(LinkState.CONNECTING)
    while True:
        attempt = _Attempt()
        try:
            async with open_stream(source, timing.connect_s, timing.gga_period_s) as read:
                await _pump(read, feed, timing, attempt)
            state, detail = _after_end(feed, live)
        except LinkError as error:
            state, detail = error.state, str(error)
        refused = state != LinkState.UNREACHABLE and not feed.messages
        await feed.end()
        await feed.report(state, detail)
        if not live and state != LinkState.UNREACHABLE:
            await asyncio.Event().wait()  # a file is read once
        await asyncio.sleep(backoff.delay_s(attempt.streamed_s, refused))
        feed.reconnects += 1


async def _pump(read: Read, feed: StationFeed, timing: Timing, attempt: _Attempt) -> None:
    """Feeds the stream until it ends. The watchdog starts at acceptance, and leaves out time spent passing RTCM on."""
    heard_s, stray_bytes = time.monotonic(), 0
    while True:
        pause_s = 2.5 * (feed.interval_s or _SLOWEST_INTERVAL_S) if feed.messages else _SLOWEST_INTERVAL_S + 5
        patience_s = min(max(timing.silent_s, pause_s), timing.give_up_s)
        quiet_s = time.monotonic() - heard_s
        if quiet_s >= patience_s:
            state, detail = _quiet_state(feed, stray_bytes)
            if quiet_s >= timing.give_up_s:
                raise LinkError(state, detail)
            if feed.status.state != LinkState.FLOODING:
                await feed.report(state, detail)
        try:
            async with asyncio.timeout((patience_s if quiet_s < patience_s else timing.give_up_s) - quiet_s):
                data = await read()
        except TimeoutError:
            continue
        if not data:
            return
        messages = feed.messages
        await feed.feed(data)
        if feed.messages > messages:
            heard_s, stray_bytes = time.monotonic(), feed.stray_bytes
            attempt.first_message_s = attempt.first_message_s or heard_s
            attempt.streamed_s = heard_s - attempt.first_message_s


def _quiet_state(feed: StationFeed, earlier_stray_bytes: int = 0) -> tuple[LinkState, str]:
    # A few stray bytes are only line ends, sent to keep the link open.
    if feed.stray_bytes - earlier_stray_bytes > 256:
        return LinkState.NOT_RTCM, NOT_RTCM
    return (
        LinkState.SILENT,
        "accepted, but no data comes: the station may be down, or the caster may want a GGA position",
    )


def _after_end(feed: StationFeed, live: bool) -> tuple[LinkState, str]:
    if not live:
        return (LinkState.FINISHED, "") if feed.messages else (LinkState.NOT_RTCM, "the file holds no RTCM 3")
    return (LinkState.CONNECTING, "the other end closed the stream") if feed.messages else _quiet_state(feed)
