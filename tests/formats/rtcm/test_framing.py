import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyrtcm import calc_crc24q

from formats.rtcm import Framer, frame, looks_like_rtcm, message_number
from tests.formats.rtcm.streams import T0, decode, frames, msm

JUNK = st.sampled_from(
    [b"", b"\xd3", b"\xd3\x03\xff", b"\xd3\x00\x02", b"$GPGGA,,*66\r\n", b"\xb5\x62\x02\x15\xd3\x01"]
)


@given(st.binary(max_size=1023) | st.binary(min_size=1023, max_size=1023))
def test_crc_is_pyrtcms(payload):
    assert calc_crc24q(frame(payload)) == 0
    assert frames(frame(payload)) == [frame(payload)]


@given(st.lists(st.tuples(JUNK | st.binary(max_size=30), st.binary(max_size=300)), max_size=8), st.integers(1, 400))
def test_each_frame_comes_out_with_its_last_byte_whatever_precedes_it(pieces, size):
    framer = Framer()
    for junk, payload in pieces:
        data = junk + frame(payload)
        assert [one for at in range(0, len(data), size) for one in framer.feed(data[at : at + size])] == [
            frame(payload)
        ]
    assert framer.stray_bytes == sum(len(junk) for junk, _ in pieces)


def test_a_damaged_frame_is_counted_and_loses_no_other():
    good = frames(msm(T0))
    damaged = good[1][:20] + bytes([good[1][20] ^ 1]) + good[1][21:]
    _, decoder = decode(good[0] + damaged + good[2] + good[3], T0)
    assert decoder.messages == {1077: 1, 1097: 1, 1127: 1}
    assert decoder.skipped == {"bad checksum": 1, "bytes outside frames": len(damaged)}


def test_an_empty_frame_is_no_message():
    assert message_number(frame(b"")) == 0
    assert not looks_like_rtcm(frame(b""))
    assert not decode(frame(b""))[1].skipped


def test_an_oversized_payload_is_refused():
    with pytest.raises(ValueError, match="1023"):
        frame(bytes(1024))
