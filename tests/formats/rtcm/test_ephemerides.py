from dataclasses import replace
from math import nan, pi

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from formats.rtcm import encode_ephemeris
from gnss.ephemeris import broadcast_state
from gnss.records import InputError
from gnss.time import WEEK_S
from tests.formats.rtcm.streams import T2024, decode, glonass, kepler, patched


@given(st.sampled_from(["G32", "E36", "C01", "C60", "J03"]), st.integers(0, 168), st.floats(-7, 7) | st.just(pi))
def test_a_kepler_orbit_survives_the_round_trip(sat, hour, angle_rad):
    sent = kepler(sat, 2300 * WEEK_S + 3600 * hour + 14 * (sat[0] == "C"), m0_rad=angle_rad, omega0_rad=-angle_rad)
    (got,), _ = decode(encode_ephemeris(sent))
    assert (got.sat, got.toe_s, got.toc_s, got.iode) == (sent.sat, sent.toe_s, sent.toc_s, sent.iode)
    position_m, clock_s = broadcast_state([sent, got], sent.toe_s + 1800)
    assert np.ptp(position_m, axis=0).max() < 0.15
    assert np.ptp(clock_s) < 5e-10


@given(st.integers(0, 200_000))
def test_a_glonass_orbit_survives_the_round_trip(quarter):
    sent = glonass(T2024 + 18 + 900 * quarter)
    (got,), _ = decode(encode_ephemeris(sent))
    assert (got.sat, got.toe_s, got.channel) == (sent.sat, sent.toe_s, sent.channel)
    assert got.position_m == pytest.approx(sent.position_m, abs=0.25)
    assert got.velocity_m_s == pytest.approx(sent.velocity_m_s, abs=5e-4)
    assert got.clock_s == pytest.approx(sent.clock_s, abs=5e-10)


@pytest.mark.parametrize("health", [1, 16, 64, 256])
@pytest.mark.parametrize(
    "sent",
    [
        kepler("G05", T2024),
        kepler("E11", T2024),
        kepler("E11", T2024, fnav=True),
        kepler("C20", T2024 + 14),
        glonass(T2024 + 18),
    ],
)
def test_an_unhealthy_satellite_stays_unhealthy(sent, health):
    assert decode(encode_ephemeris(replace(sent, health=health)))[0][0].health


@pytest.mark.parametrize(
    "sent",
    [
        kepler("G05", T2024, crs_m=5e3),
        kepler("G05", T2024, af1=nan),
        kepler("C20", T2024),
        kepler("J20", T2024),
        glonass(T2024),
    ],
)
def test_what_the_message_cannot_hold_is_refused(sent):
    with pytest.raises(InputError, match="cannot be sent as RTCM"):
        encode_ephemeris(sent)


def test_an_empty_ephemeris_is_skipped():
    records, decoder = decode(patched(encode_ephemeris(kepler("G05", T2024)), 18, 470, 0))
    assert (records, decoder.skipped) == ([], {"implausible ephemeris": 1})
