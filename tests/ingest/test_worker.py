import asyncio
import ssl
import subprocess
from dataclasses import replace

import pytest

from formats import ntrip
from formats.nmea import parse_gga
from formats.rtcm import Framer, encode_date, frame
from gnss.time import format_gpst
from ingest.source import Source
from ingest.worker import Backoff, Timing, run_station
from tests.ingest.loopback import QUICK, Listener, free_port, in_loop, listening, program, replying, serving, until

ICY = b"ICY 200 OK\r\n"
MESSAGE = encode_date(1.4e9, 1)
PATIENT = replace(QUICK, first_retry_s=100, refused_retry_s=100)


def ntrip_source(port, scheme="ntrip", **options):
    return Source("BASE", f"{scheme}://user:s3cret@127.0.0.1:{port}/BASE", **options)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(
    ("head", "body"), [(ICY, "none"), (ntrip.write_stream_head(2), "chunked")], ids=["icy", "http"]
)
@in_loop
async def test_either_reply_to_either_request(corpus, version, head, body):
    data, requests = (corpus / f"rtcm/pygnssutils_ntrip_encode_{body}.bin").read_bytes(), []
    async with (
        serving(replying(head + data, False, requests)) as port,
        listening(ntrip_source(port, ntrip_version=version), PATIENT) as heard,
    ):
        await until(lambda: "closed" in "".join(status.detail for status in heard.statuses))
    assert heard.states == ["connecting", "streaming", "connecting"]
    assert heard.frames == b"".join(Framer().feed((corpus / "rtcm/pygnssutils_ntrip_encode_none.bin").read_bytes()))
    assert len(heard.epochs) == 33
    assert format_gpst(heard.epochs[-1].gpst_s).startswith("2024-08-18T21:14")
    assert (b"Ntrip-Version: Ntrip/2.0" in requests[0]) == (version == 2)
    assert ntrip.parse_request(requests[0])[0].password == "s3cret"


@in_loop
async def test_a_captured_reply_of_a_real_caster(corpus):
    reply = (corpus / "rtcm/orekit_RTCM3EPH01.dat").read_bytes()
    async with serving(replying(reply)) as port, listening(ntrip_source(port), PATIENT) as heard:
        await until(lambda: heard.states == ["connecting", "streaming", "connecting"])  # its last chunk ends it
    assert len(Framer().feed(heard.frames)) == 96 + 75 + 122 + 30 + 3 + 72 + 72


@pytest.mark.parametrize("hold", [True, False])
@pytest.mark.parametrize(
    ("reply", "state"),
    [
        ("orekit_requires-basic-authentication.txt", "login_refused"),
        ("gpsd_ntrip_sourcetable.log", "wrong_mountpoint"),
        ("orekit_dump-sourcetable-products.igs-ip.net.txt", "wrong_mountpoint"),
        (b"HTTP/1.1 404 Not Found\r\n\r\n", "wrong_mountpoint"),
        (b"HTTP/1.1 200 OK\r\nContent-Type: text/plain\r\n\r\nSTR;OTHER;\r\n", "wrong_mountpoint"),
        (b"ERROR - Bad Password s3cret\r\n", "login_refused"),
        (b"HTTP/1.1 503 s3cret\r\n\r\n", "bad_reply"),
        (b"HTTP/1.1 200 OK\r\nContent-Type: text/html\r\n\r\n<html>", "bad_reply"),
        (b"GET s3cret\r\n", "bad_reply"),
        (b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\nnot chunks\r\n", "bad_reply"),
        pytest.param(ICY + b"$GPGSV,1,1,00*79\r\n" * 1000, "not_rtcm", id="nmea"),
    ],
)
@in_loop
async def test_each_fault_has_its_state(corpus, reply, state, hold):
    if isinstance(reply, str):
        lines = (corpus / "rtcm" / reply).read_bytes().splitlines(keepends=True)
        reply = b"".join(line for line in lines if not line.startswith(b"#"))
    async with serving(replying(reply, hold)) as port, listening(ntrip_source(port)) as heard:
        status = await heard.reaches(state)
    assert set(heard.states) == {"connecting", state}
    assert status.detail and "s3cret" not in repr(heard.statuses)


@pytest.mark.parametrize(
    ("reply", "state"), [(b"", "bad_reply"), (ICY, "silent"), (b"ERROR - Bad Password", "login_refused")]
)
@in_loop
async def test_a_caster_that_closes_at_once(reply, state):
    async with serving(replying(reply, hold=False)) as port, listening(ntrip_source(port)) as heard:
        await until(lambda: heard.statuses and heard.statuses[-1].reconnects >= 2)
    assert set(heard.states[1:]) == {state}


@in_loop
async def test_a_closed_port_and_a_mute_one_are_unreachable():
    async with listening(ntrip_source(free_port())) as heard:
        assert "refused" in (await heard.reaches("unreachable")).detail
    async with serving(replying(b"")) as port, listening(ntrip_source(port), replace(QUICK, connect_s=0.05)) as heard:
        assert "in time" in (await heard.reaches("unreachable")).detail


@in_loop
async def test_the_watchdog_is_not_fooled_by_keep_alives():
    async def handler(reader, writer):
        writer.write(ICY + MESSAGE)
        while True:
            writer.write(frame(b""))
            await writer.drain()
            await asyncio.sleep(0.01)

    async with serving(handler) as port, listening(ntrip_source(port), replace(QUICK, give_up_s=0.3)) as heard:
        await until(lambda: heard.states[-2:] == ["silent", "streaming"])
    assert heard.statuses[-1].reconnects >= 1


@in_loop
async def test_silence_is_reported_before_the_link_is_given_up(corpus):
    data, resume = (corpus / "rtcm/swift_piksi-5Hz.rtcm3").read_bytes(), asyncio.Event()

    async def handler(reader, writer):
        writer.write(data)
        await resume.wait()
        writer.write(MESSAGE)
        await reader.read()

    async with (
        serving(handler) as port,
        listening(Source("A", f"tcp://127.0.0.1:{port}"), replace(QUICK, silent_s=0.1)) as heard,
    ):
        await heard.reaches("silent")
        resume.set()
        await until(lambda: heard.states[-1] == "streaming")
    assert heard.statuses[-1].reconnects == 0


@pytest.mark.parametrize("head", [ICY, ntrip.write_stream_head(2, chunked=False)], ids=["icy", "http"])
@in_loop
async def test_a_caster_that_waits_for_repeated_ggas(head):
    sentences = []

    async def handler(reader, writer):
        request, _ = ntrip.parse_request(await reader.readuntil(b"\r\n\r\n"))
        writer.write(head)
        sentences.extend([request.headers["ntrip-gga"].encode(), await reader.readline(), await reader.readline()])
        writer.write(MESSAGE)
        await reader.read()

    async with serving(handler) as port, listening(ntrip_source(port, gga_lat_lon_deg=(-41.5, 2.25))) as heard:
        await heard.reaches("streaming")
    assert [(gga.lat_deg, gga.lon_deg) for gga in map(parse_gga, sentences)] == [(-41.5, 2.25)] * 3


def test_back_off_grows_with_jitter_and_only_real_data_resets_it():
    backoff = Backoff(Timing())
    attempts = [(0, False), (0, False), (0.1, False), (0, True), *[(0, True)] * 5, (60, False), (0, False)]
    ratios = [
        backoff.delay_s(*a) / least
        for a, least in zip(attempts, [1, 2, 4, 10, 20, 40, 80, 120, 120, 1, 2], strict=True)
    ]
    assert all(1 <= ratio <= 1.5 for ratio in ratios)
    assert len(set(ratios)) > 1


@pytest.mark.parametrize(
    ("reply", "expected"), [(ICY, (0.0, True)), (ICY + MESSAGE, (0.0, False))], ids=["empty", "cached"]
)
@in_loop
async def test_a_connection_that_closes_at_once_is_not_real_data(monkeypatch, reply, expected):
    attempts = []
    monkeypatch.setattr(Backoff, "delay_s", lambda _, *attempt: attempts.append(attempt) or 100)
    async with serving(replying(reply, hold=False)) as port, listening(ntrip_source(port)):
        await until(lambda: attempts)
    assert attempts == [expected]


@in_loop
async def test_tls_checks_the_certificate_and_its_name(tmp_path):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 1 -subj /CN=test"
    options = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    await asyncio.to_thread(subprocess.run, [*command.split(), *options], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    async with serving(replying(ICY + MESSAGE), ssl=context) as port:
        async with listening(ntrip_source(port, "ntrips", ca_file=certificate)) as heard:
            await until(lambda: heard.frames == MESSAGE)
        async with listening(ntrip_source(port, "ntrips")) as heard:
            assert "ca_file" in (await heard.reaches("tls_failed")).detail
        async with listening(Source("A", f"ntrips://localhost:{port}/A", ca_file=certificate)) as heard:
            assert "mismatch" in (await heard.reaches("tls_failed")).detail


@in_loop
async def test_tls_to_a_plain_port():
    async def handler(reader, writer):
        writer.write(ntrip.write_refusal(1, 400))
        await reader.read()

    async with serving(handler) as port, listening(ntrip_source(port, "ntrips")) as heard:
        assert "use ntrip://" in (await heard.reaches("tls_failed")).detail


@in_loop
async def test_a_file_is_dated_from_its_content_and_read_once(corpus, tmp_path):
    async with listening(Source("A", (corpus / "rtcm/rtklib_testglo.rtcm3").as_uri())) as heard:
        await heard.reaches("finished")
    assert (len(heard.epochs), format_gpst(heard.epochs[0].gpst_s)) == (186, "2009-12-18T23:07:00")
    async with listening(Source("A", (corpus / "rtcm/swift_piksi-5Hz.rtcm3").as_uri())) as heard:
        assert (await heard.reaches("finished")).skipped["no date"] > 0
    assert not heard.epochs
    async with listening(Source("A", tmp_path.as_uri())) as heard:
        assert "not a regular file" in (await heard.reaches("unreachable")).detail


@in_loop
async def test_a_fault_of_the_consumer_is_not_taken_for_one_of_the_link():
    async def on_data(*_):
        raise ConnectionError("the consumer's")

    async with serving(replying(ICY + MESSAGE)) as port:
        with pytest.raises(ConnectionError, match="consumer"):
            await run_station(ntrip_source(port), on_data, Listener().on_status, timing=QUICK)


@pytest.mark.parametrize(
    ("output", "url"),
    [
        ("tcpsvr://:{}", "tcp://127.0.0.1:{}"),
        ("ntripc://user:s3cret@:{}/BASE", "ntrip://user:s3cret@127.0.0.1:{}/BASE"),
    ],
    ids=["tcp", "ntrip"],
)
@in_loop
async def test_str2str_as_the_server(corpus, rtklib, output, url):
    frames = Framer().feed((corpus / "rtcm/rtklib_testglo.rtcm3").read_bytes())

    async def handler(reader, writer):
        while "streaming" not in heard.states:
            writer.write(frames[0])
            await asyncio.sleep(0.02)
        writer.write(b"".join(frames))
        await reader.read()

    port = free_port()
    async with (
        listening(Source("A", url.format(port))) as heard,
        serving(handler) as upstream,
        program("str2str", "-in", f"tcpcli://127.0.0.1:{upstream}", "-out", output.format(port)),
    ):
        await until(lambda: heard.frames.endswith(b"".join(frames)))
    assert len(heard.epochs) >= 185
