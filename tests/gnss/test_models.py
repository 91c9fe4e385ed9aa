"""The small physical models, against values that are known independently."""

from datetime import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnss import combinations, troposphere
from gnss.frames import ecef_from_geodetic, enu_axes, geodetic_from_ecef
from gnss.sky import moon_ecef_m, sun_ecef_m
from gnss.station import Origin, StationInfo, merged
from gnss.tides import solid_tide_ecef_m
from gnss.time import format_gpst, gpst_from_calendar, gpst_from_utc, leap_seconds
from gnss.windup import windup_cyc


def test_gps_time():
    assert divmod(gpst_from_calendar(datetime(2010, 3, 18)), 604_800) == (1575, 345_600)
    before, after = gpst_from_utc(datetime(2016, 12, 31, 23, 59, 59)), gpst_from_utc(datetime(2017, 1, 1))
    assert (after - before, leap_seconds(before), leap_seconds(after)) == (2, 17, 18)
    assert format_gpst(after + 0.2) == "2017-01-01T00:00:18.200"


@given(st.floats(-1.57, 1.57), st.floats(-3.14, 3.14), st.floats(-500, 9000))
def test_geodetic_coordinates_go_there_and_back(lat_rad, lon_rad, height_m):
    ecef_m = ecef_from_geodetic(lat_rad, lon_rad, height_m)
    np.testing.assert_allclose(ecef_from_geodetic(*geodetic_from_ecef(ecef_m)), ecef_m, atol=1e-5, rtol=0)
    rise_m = ecef_from_geodetic(lat_rad, lon_rad, height_m + 1) - ecef_m
    np.testing.assert_allclose(enu_axes(ecef_m) @ rise_m, [0, 0, 1], atol=1e-6)


def test_the_moon_covers_the_sun_at_the_eclipse_of_april_2024():
    gpst_s = gpst_from_utc(datetime(2024, 4, 8, 18, 17, 20))
    mexico_m = ecef_from_geodetic(np.radians(25.3), np.radians(-104.1), 0.0)
    sun, moon = (
        (body_m - mexico_m) / np.linalg.norm(body_m - mexico_m) for body_m in (sun_ecef_m(gpst_s), moon_ecef_m(gpst_s))
    )
    assert np.degrees(np.arccos(sun @ moon)) < 0.26  # the radius of the Sun
    assert np.degrees(np.arcsin(enu_axes(mexico_m)[2] @ sun)) == pytest.approx(69.8, abs=0.3)


def test_the_solid_tide_lifts_the_ground_under_the_sun_and_moon():
    gpst_s = gpst_from_utc(datetime(2024, 4, 8, 18, 17, 20))
    under = moon_ecef_m(gpst_s) / np.linalg.norm(moon_ecef_m(gpst_s))
    aside = np.cross(under, [0, 0, 1.0])
    ups = np.array([under, aside / np.linalg.norm(aside)])
    # h2 times the equilibrium tides of the Moon near perigee (0.436 m) and the Sun (0.164 m).
    assert np.vecdot(solid_tide_ecef_m(6378e3 * ups, gpst_s), ups) == pytest.approx([0.365, -0.182], abs=0.008)


def test_a_quarter_turn_of_the_satellite_is_a_quarter_cycle():
    def wound(angle):
        x, z = np.array([np.sin(angle), np.cos(angle), 0.0]), np.array([0.0, 0.0, -1.0])
        return windup_cyc(-z[None], np.array([[x, np.cross(z, x), z]]), np.eye(3)[None])[0]

    assert abs(wound(np.pi / 2) - wound(0.0)) == pytest.approx(0.25)


def test_the_troposphere_has_its_textbook_size():
    lat_rad, sine = np.radians([45.0]), np.sin(np.radians([90.0, 5.0]))
    assert troposphere.zenith_hydrostatic_m(lat_rad, np.zeros(1)) == pytest.approx(2.307, abs=0.001)
    hydrostatic, wet, _ = troposphere.mapping(troposphere.mapping_terms(lat_rad, 1e9).repeat(2, 0), np.zeros(2), sine)
    assert hydrostatic == pytest.approx([1, 10.13], abs=0.03)
    assert wet == pytest.approx([1, 10.75], abs=0.03)


def test_the_gps_combinations():
    hz = np.array([1575.42e6, 1227.60e6])
    assert combinations.geometry_free_m_per_tecu(hz) == pytest.approx(0.105, abs=1e-4)
    assert combinations.ionosphere_free_m_per_cycle(hz) == pytest.approx([0.10695, 0.37748], abs=1e-5)
    delay_m, cycles_m = 40.31e16 * 50 / hz**2, np.array([9, 7]) * 299_792_458 / hz
    assert combinations.ionosphere_free_m(2e7 - delay_m, hz) == pytest.approx(2e7, abs=1e-6)
    assert combinations.melbourne_wubbena_cyc(2e7 - delay_m + cycles_m, 2e7 + delay_m, hz) == pytest.approx(2, abs=1e-6)


def test_declarations_merge_field_by_field():
    stream = StationInfo("A", (6378137.0, 0.0, 0.0), antenna="STREAMED")
    sinex = StationInfo("A", (6378137.0, 1.0, 0.0), 0.01, "SURVEYED", origin=Origin.SINEX)
    namesake = StationInfo("A", (6378137.0, 5000.0, 0.0), 0.01, "SURVEYED", origin=Origin.SINEX)
    moved = StationInfo("A", (6378137.0, 2.0, 0.0), origin=Origin.CONFIG)
    vouched = StationInfo("A", position_sigma_m=0.05, origin=Origin.CONFIG)

    def result(*infos):
        info = merged("A", {one.origin: one for one in infos})
        return info.arp_ecef_m and info.arp_ecef_m[1], info.position_sigma_m, info.antenna

    assert result(stream, sinex) == (1.0, 0.01, "SURVEYED")
    assert result(stream, namesake) == (0.0, None, "STREAMED")
    assert result(stream, sinex, moved) == (2.0, None, "SURVEYED")
    assert result(stream, vouched) == (0.0, 0.05, "STREAMED")
    assert result(StationInfo("A", (0.0, 0.0, 0.0))) == (None, None, "")
