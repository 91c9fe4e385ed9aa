from functools import reduce
from itertools import pairwise
from operator import xor

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pynmeagps import NMEAReader

from formats.nmea import Gga, GgaReader, parse_gga, write_gga
from gnss.records import InputError


def sentence(body):
    return b"$%b*%02X\r\n" % (body, reduce(xor, body))


GOOD = sentence(b"GNGGA,084159.00,3203.9500,S,03446.4300,W,4,12,0.9,54.6,M,-17.5,M,,0136")


def test_the_height_is_ellipsoidal_and_the_signs_are_right():
    gga = parse_gga(GOOD)
    assert (gga.lat_deg, gga.lon_deg, gga.height_m, gga.quality) == pytest.approx((-32.0658333, -34.7738333, 37.1, 4))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (GOOD.replace(b"3203", b"3204"), "checksum"),
        (GOOD[:-5], "not a GGA"),
        (sentence(b"GPGGA,1,4100.0,N"), "cut short"),
        (sentence(b"GPGGA,1,,,,,0,00,99.9,,,,,,"), "no fix"),
        (sentence(b"GPGGA,1,4100.0,N,00200.0,E,0,00,99.9,0,M,0,M,,"), "no fix"),
        (sentence(b"GPGGA,1,4175.0,N,00200.0,E,1,08,1,0,M,0,M,,"), "impossible"),
        (sentence(b"GPGGA,1,9100.0,N,00200.0,E,1,08,1,0,M,0,M,,"), "impossible"),
        (sentence(b"GPGGA,1,4100.0,,00200.0,E,1,08,1,0,M,0,M,,"), "impossible"),
        (sentence(b"GPGGA,1,4100.0,N,00200.0,E,1,08,1,nan,M,0,M,,"), "height"),
    ],
)
def test_bad_sentences_name_their_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_gga(text)


@given(st.floats(-90, 90) | st.just(40.99999999), st.floats(-180, 180), st.floats(-400, 9000), st.floats(0, 2e9))
def test_written_sentences_are_read_by_pynmeagps_and_by_us(lat_deg, lon_deg, height_m, utc_s):
    text = write_gga(Gga(lat_deg, lon_deg, height_m), utc_s)
    theirs, ours = NMEAReader.parse(text), parse_gga(text)
    assert len(text) <= 82
    assert (theirs.lat, theirs.lon, ours.lat_deg, ours.lon_deg) == pytest.approx((lat_deg, lon_deg) * 2, abs=1e-7)
    assert (theirs.alt + theirs.sep, ours.height_m) == pytest.approx((height_m, height_m), abs=1e-3)
    assert theirs.time.hour * 3600 + theirs.time.minute * 60 + theirs.time.second == int(utc_s) % 86_400


def test_a_receivers_whole_output(corpus):
    data = (corpus / "rtcm/pygnssutils_pygpsdata-rtcm3.log").read_bytes()
    assert len(GgaReader().feed(data)) == data.count(b"GGA,") > 100


@given(st.lists(st.binary(max_size=30), min_size=1, max_size=5), st.lists(st.integers(0, 900), max_size=30))
def test_positions_are_picked_from_junk_at_any_split(junk, cuts):
    data = b"".join(noise + sentence(b"GPGSV,1,1,00") + GOOD[:30] + GOOD + GOOD.replace(b"S", b"N") for noise in junk)
    reader = GgaReader()
    found = [gga for start, end in pairwise([0, *sorted(cuts), None]) for gga in reader.feed(data[start:end])]
    assert found == [parse_gga(GOOD)] * len(junk)


@given(st.integers(6, 68), st.binary(max_size=3))
def test_corruption_under_a_right_checksum_gives_a_possible_position_or_none(at, junk):
    body = GOOD[1:-5]
    for gga in GgaReader().feed(sentence(body[:at] + junk + body[at + 1 :])):
        assert abs(gga.lat_deg) <= 90 and abs(gga.lon_deg) <= 180 and abs(gga.height_m) < 2e6
