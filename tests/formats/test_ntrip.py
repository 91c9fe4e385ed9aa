from contextlib import suppress
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from formats import ntrip
from gnss.records import InputError

FRAME = b"\xd3\x00\x13>\xd7\xd3\x02\x02\x98\x0e\xde\xef4\xb4\xbdb\xac\tA\x98o36\x0b\x98"
CUTS = st.lists(st.integers(0, 300), max_size=40)


def pieces(data, cuts):
    return [data[start:end] for start, end in pairwise([0, *sorted(cuts), None])]


def read(data, cuts=()):
    reader = ntrip.ResponseReader()
    return reader, b"".join(reader.feed(piece) for piece in pieces(data, cuts))


@pytest.mark.parametrize(
    "reply",
    [
        b"ICY 200 OK\r\n" + FRAME,
        b"ICY 200 OK\r\n\r\n" + FRAME,
        b"ICY 200 OK\r\nServer: x\r\nDate: Mitteleurop\xe4ische Zeit\r\n\r\n" + FRAME,
        b"ICY 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n" + ntrip.chunk(FRAME),
        b"HTTP/1.0 200 OK\nContent-Type: gnss/data\n\n" + FRAME,
        b"HTTP/1.1 200 OK\r\nContent-Type: gnss/data\r\n" + FRAME,
        b"HTTP/1.1 200\r\ntransfer-encoding:Chunked\r\n\r\n5;a=b\r\n" + FRAME[:5] + b"\r\n" + ntrip.chunk(FRAME[5:]),
        ntrip.write_stream_head(1) + FRAME,
        ntrip.write_stream_head(2) + ntrip.chunk(FRAME) + ntrip.chunk(b"") + ntrip.LAST_CHUNK + b"after",
        ntrip.write_stream_head(2, chunked=False) + FRAME,
    ],
)
def test_every_kind_of_acceptance_at_every_split(reply):
    for cuts in [range(len(reply)), *([cut] for cut in range(len(reply)))]:
        reader, body = read(reply, cuts)
        assert (reader.response.status, reader.response.is_sourcetable, body) == (200, False, FRAME)


def test_what_looks_chunked_is_left_alone_unless_declared():
    assert read(b"HTTP/1.1 200 OK\r\n\r\n" + ntrip.chunk(FRAME))[1] == ntrip.chunk(FRAME)


@pytest.mark.parametrize(
    ("reply", "status"),
    [
        (b"ERROR - Bad Password\r\n", 401),
        (b"ERROR - Mount Point Taken or Invalid\r\n", 404),
        (ntrip.write_refusal(2, 409), 409),
    ],
)
def test_refusals(reply, status):
    assert read(reply)[0].response.status == status


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        (b"$GPGGA,1\r\n", "not NTRIP"),
        (b"x" * (ntrip.MAX_HEAD_BYTES + 1), "longer than"),
        (b"HTTP/1.1 200 OK\r\n" + b"A: b\r\n" * 3000, "longer than"),
        (b"HTTP/1.1 200 OK\r\nTransfer-Encoding: gzip, chunked\r\n\r\n", "compresses"),
        (ntrip.write_stream_head(2) + FRAME * 20, "chunks are broken"),
        (ntrip.write_stream_head(2) + b"-5\r\n", "chunks are broken"),
    ],
    ids=range(6),
)
def test_bad_replies_name_their_cause(reply, cause):
    with pytest.raises(InputError, match=cause):
        read(reply)


def test_data_before_a_broken_chunk_is_kept():
    dechunker = ntrip.Dechunker()
    assert dechunker.feed(b"2\r\nabc\r\n") == b"ab"
    with pytest.raises(InputError):
        dechunker.feed(b"")


def test_captured_chunks_equal_their_unchunked_twin(corpus):
    dechunker = ntrip.Dechunker()
    body = dechunker.feed((corpus / "rtcm/pygnssutils_ntrip_encode_chunked.bin").read_bytes())
    assert dechunker.ended
    assert len(body) > 60_000
    assert (corpus / "rtcm/pygnssutils_ntrip_encode_none.bin").read_bytes().endswith(body)


@given(st.lists(st.binary(max_size=40)), CUTS)
def test_chunks_survive_any_split(parts, cuts):
    reader, body = read(ntrip.write_stream_head(2) + b"".join(map(ntrip.chunk, parts)) + ntrip.LAST_CHUNK, cuts)
    assert (body, reader.ended) == (b"".join(parts), True)


@given(st.lists(st.tuples(st.integers(0, 200), st.binary(max_size=3)), max_size=4), CUTS)
def test_corruption_gives_at_most_an_input_error(faults, cuts):
    reply, request = ntrip.write_stream_head(2) + ntrip.chunk(FRAME) * 3, ntrip.write_request("h", 1, "M", 2, "u", "p")
    for at, junk in faults:
        reply, request = (data[:at] + junk + data[at + 1 :] for data in (reply, request))
    with suppress(InputError):
        assert len(read(reply, cuts)[1]) < len(reply)
    with suppress(InputError):
        parsed = ntrip.parse_request(request)
        assert parsed is None or request.endswith(parsed[1])


def test_the_request_on_the_wire():
    assert ntrip.write_request("::1", 2101, "BASE", 2, "Aladdin", "open sesame", b"$GPGGA,x\r\n").split(b"\r\n") == [
        b"GET /BASE HTTP/1.1", b"Host: [::1]:2101", b"User-Agent: NTRIP ionocast/1", b"Accept: */*",
        b"Ntrip-Version: Ntrip/2.0", b"Ntrip-GGA: $GPGGA,x",
        b"Authorization: Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ==",  # the example of RFC 7617
        b"Connection: close", b"", b"",
    ]  # fmt: skip


@given(st.text().filter(lambda text: not text.startswith("/")), st.sampled_from([1, 2]), st.text(min_size=1))
def test_requests_round_trip_and_text_stays_text(mountpoint, version, password):
    data = ntrip.write_request("host", 2101, mountpoint, version, "user", password)
    assert all(ntrip.parse_request(data[:cut]) is None for cut in range(len(data)))
    request, rest = ntrip.parse_request(data + b"$GPGGA")
    assert (request.mountpoint, request.version, request.password, rest) == (mountpoint, version, password, b"$GPGGA")


@pytest.mark.parametrize(
    ("head", "expected"),
    [
        (b"SOURCE s3cret /BASE\r\nSource-Agent: NTRIP x\r\n\r\n", ("SOURCE", 1, False)),
        (b"SOURCE s3cret BASE\n\n", ("SOURCE", 1, False)),
        (b"GET http://host:2101/BASE?x=1 HTTP/1.0\r\nauthorization: basic dTpzM2NyZXQ\r\n\r\n", ("GET", 1, False)),
        (
            b"POST /BASE HTTP/1.1\r\nNtrip-Version: Ntrip/2.0\r\nAuthorization: Basic dTpzM2NyZXQ=\r\n"
            b"Transfer-Encoding: chunked\r\n\r\n",
            ("POST", 2, True),
        ),
    ],
)
def test_requests_of_other_software(head, expected):
    request, rest = ntrip.parse_request(head + FRAME)
    assert (request.method, request.version, request.chunked) == expected
    assert (request.mountpoint, request.password, rest) == ("BASE", "s3cret", FRAME)
    assert "s3cret" not in repr(request)
    assert "dTpz" not in repr(request)


@pytest.mark.parametrize("head", [b"hello\r\n\r\n", b"GET /" + b"x" * ntrip.MAX_HEAD_BYTES], ids=["junk", "long"])
def test_bad_requests(head):
    with pytest.raises(InputError, match="request"):
        ntrip.parse_request(head)


@pytest.mark.parametrize("version", [1, 2])
def test_a_sourcetable_reply_has_its_separator_and_exact_length(version):
    reply = ntrip.write_sourcetable_reply(version, b"ENDSOURCETABLE\r\n")
    head = read(reply)[0].response
    assert head.is_sourcetable
    assert int(head.headers["content-length"]) == len(reply.partition(b"\r\n\r\n")[2]) == 16


def test_a_mountpoint_cannot_add_a_header_to_a_refusal():
    headers = read(ntrip.write_refusal(2, 401, 'M"\r\nX: y'))[0].response.headers
    assert headers["www-authenticate"] == 'Basic realm="/M%22%0D%0AX:%20y"'
