from collections import Counter

import pytest

from formats.rinex_nav import read_navigation
from gnss.ephemeris import GlonassEphemeris
from tests.formats.made_files import START_S, glonass, kepler, navigation_header


def read(text):
    skipped = Counter()
    return read_navigation(text.splitlines(), skipped), dict(skipped)


def test_every_version_gives_the_same_ephemerides():
    (gps, glo), skipped = read(navigation_header() + kepler() + glonass())
    assert (gps.sat, gps.toe_s, gps.iode, gps.sqrt_a_sqrtm, gps.crs_m) == (5, START_S + 7200, 41, 5153.7, -50.5)
    assert (gps.group_delays_s, skipped) == ((7e-9, 0), {})
    assert glo == GlonassEphemeris(
        103, START_S + 918, -4, (15e6, -16e6, 13e6), (1500, 2500, 1400), glo.acceleration_m_s2, 2e-5, 1e-12
    )
    assert read(navigation_header(2.11) + kepler(version=2))[0] == [gps]
    assert read(navigation_header(2.11, "G") + glonass(version=2, channel=252))[0] == [glo]
    fifth_line = "    " + f"{0:19.12E}" * 4 + "\n"
    version_4 = (
        "> EPH G05 LNAV\n" + kepler() + "> ION G05 LNAV\n    2020 03 04 00 00 00\n"
        + "> EPH G05 CNAV\n" + kepler() + fifth_line + "> EPH R03 FDMA\n" + glonass() + fifth_line
    )  # fmt: skip
    assert read(navigation_header(4.0) + version_4) == ([gps, glo], {"unsupported navigation message": 1})


def test_beidou_time_and_galileo_messages():
    (beidou, inav, fnav), _ = read(
        navigation_header() + kepler("C06") + kepler("E11", source=517) + kepler("E11", source=258)
    )
    assert beidou.toe_s == beidou.toc_s == START_S + 7214
    assert (inav.fnav, fnav.fnav, inav.group_delays_s) == (False, True, (7e-9, 3e-9))


def test_toe_in_the_week_after_its_clock():
    record = kepler(hour=96).replace("2020 03 08 00 00 00", "2020 03 07 23 59 44")
    (ephemeris,), _ = read(navigation_header() + record)
    assert (ephemeris.toe_s, ephemeris.toc_s) == (START_S + 96 * 3600, START_S + 96 * 3600 - 16)


@pytest.mark.parametrize(
    "spoilt",
    [
        kepler().replace("5.153700000000E+03", "0.000000000000E+00"),
        kepler().replace("5.153700000000E+03", "               nan"),
        kepler().replace("\n    ", "\n   ", 1),
        "".join(kepler().splitlines(True)[:5]),
    ],
)
def test_a_damaged_record_costs_only_itself(spoilt):
    ephemerides, skipped = read(navigation_header() + spoilt + kepler("G06"))
    assert ([each.sat for each in ephemerides], skipped) == ([6], {"damaged record": 1})


def test_a_last_record_cut_short():
    ephemerides, skipped = read(navigation_header() + kepler() + glonass()[:-25])
    assert (len(ephemerides), skipped) == (1, {"record cut short": 1})
