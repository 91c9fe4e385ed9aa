import asyncio

import pytest

from formats.rtcm import Framer, encode_date
from ingest import feed
from ingest.worker import StationFeed
from tests.ingest.loopback import Listener, in_loop


@pytest.mark.parametrize("size", [97, 1_000_000])
@in_loop
async def test_only_valid_frames_are_relayed_from_a_mixed_stream(corpus, size):
    data, heard = (corpus / "rtcm/pygnssutils_pygpsdata-rtcm3.log").read_bytes()[:100_000], Listener()
    station = StationFeed("A", heard.on_data, heard.on_status)
    for at in range(0, len(data), size):
        await station.feed(data[at : at + size])
    await station.end()
    await station.report("connecting")
    assert heard.frames == b"".join(Framer().feed(data))
    assert len(heard.epochs) > 30
    assert set(heard.states[:-1]) == {"streaming"}
    assert heard.statuses[-1].skipped["bytes outside frames"] == len(data) - len(heard.frames)


@in_loop
async def test_a_stream_far_faster_than_real_time_is_no_flood(corpus, monkeypatch):
    monkeypatch.setattr(feed, "MAX_RATE_BYTES_S", 5000)
    heard = Listener()
    await StationFeed("A", heard.on_data, heard.on_status).feed(
        (corpus / "rtcm/rtklib_GMSD7_20121014.rtcm3").read_bytes()
    )
    assert set(heard.states) == {"streaming"}
    assert len(heard.epochs) >= 256


@pytest.mark.parametrize(
    "unit", [b"\0" * 15, b"\xd3\x03\xff", encode_date(1.4e9, 1)], ids=["junk", "preambles", "valid"]
)
@in_loop
async def test_a_flood_is_slowed_and_others_keep_their_turns(unit):
    heard, turns = Listener(), 0
    station = StationFeed("A", heard.on_data, heard.on_status)
    flood = asyncio.create_task(station.feed(unit * 3_000_000))
    while "flooding" not in heard.states:
        turns += 1
        await asyncio.sleep(0)
    read_bytes = station.stray_bytes + len(heard.frames)
    assert not flood.done()
    assert turns >= read_bytes / feed.SLICE_BYTES
    flood.cancel()
