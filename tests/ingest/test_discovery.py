import pytest

from formats import ntrip
from formats.sourcetable import StreamRow, parse_sourcetable
from gnss.records import InputError
from ingest.discovery import MAX_SOURCETABLE_BYTES, fetch_sourcetable, usable_stations
from tests.ingest.loopback import in_loop, replying, serving

V1 = b"SOURCETABLE 200 OK\r\n"


async def fetch(reply, hold=True, **options):
    async with serving(replying(reply, hold)) as port:
        return await fetch_sourcetable(f"ntrip://127.0.0.1:{port}/IGNORED", **options)


@pytest.mark.parametrize("name", ["gpsd_ntrip_sourcetable.log", "orekit_dump-sourcetable-products.igs-ip.net.txt"])
@in_loop
async def test_captured_tables_of_virtual_stations_and_products_hold_no_station(corpus, name):
    lines = (corpus / "rtcm" / name).read_bytes().splitlines(keepends=True)
    rows = await fetch(b"".join(line for line in lines if not line.startswith(b"#")))
    assert len(rows) == sum(line.startswith(b"STR;") for line in lines)
    assert usable_stations(rows) == []


@pytest.mark.parametrize(
    ("reply", "hold"),
    [
        (V1 + b"Server: x\r\nSTR;A;\r\nENDSOURCETABLE\r\n", True),
        (V1 + b"\r\nSTR;A;\r\n", False),
        (
            b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n" + ntrip.chunk(b"STR;A;\r\n") + ntrip.LAST_CHUNK,
            True,
        ),
    ],
)
@in_loop
async def test_untidy_replies(reply, hold):
    assert await fetch(reply, hold) == [StreamRow("A")]


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        (V1 + b"x " * MAX_SOURCETABLE_BYTES, "larger than"),
        (V1 + b"Content-Length: 99\r\n\r\nSTR;A;\r\n", "cut short"),
        (b"HTTP/1.1 200 OK\r\n\r\n<html>\n", "not a sourcetable"),
        (ntrip.write_refusal(2, 401), "wants a login"),
    ],
    ids=range(4),
)
@in_loop
async def test_bad_replies_name_their_cause(reply, cause):
    with pytest.raises(InputError, match=cause):
        await fetch(reply, hold=False)


@in_loop
async def test_a_table_that_never_ends():
    with pytest.raises(InputError, match="no whole sourcetable"):
        await fetch(V1 + b"\r\nSTR;A;\r\n", timeout_s=0.1)


def test_usable_stations_nearest_first():
    rows = parse_sourcetable(
        b"STR;UNPLACED;;RTCM 3.2;1074(1);2;;;;0;0;0;0\n"
        b"STR;FAR;;RTCM3;1004(1),1012(1);;;;;10;170;0;0\n"
        b"STR;NEAR;;RTCM 3.3;;2;;;;0;180.5;0;0\n"
        b"STR;L1;;RTCM 3.2;1074(1);1;;;;0;179;0;0\n"
        b"STR;MSM3;;RTCM 3.2;1073(1);2;;;;0;179;0;0\n"
        b"STR;ORBITS;;RTCM 3.2;1019(5);2;;;;0;179;0;0\n"
        b"STR;OLD;;RTCM 2.3;18(1),19(1);2;;;;0;179;0;0\n"
        b"STR;VRS;;RTCM 3.2;1074(1);2;;;;0;179;1;1\n"
    )
    found = usable_stations(rows, (0, 179.5))
    assert [candidate.row.mountpoint for candidate in found] == ["NEAR", "FAR", "UNPLACED"]
    assert (found[0].distance_km, found[2].distance_km) == (pytest.approx(111.19, abs=0.01), None)
    assert [candidate.row.mountpoint for candidate in usable_stations(rows)] == ["UNPLACED", "FAR", "NEAR"]
