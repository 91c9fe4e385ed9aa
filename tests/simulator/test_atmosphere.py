from dataclasses import replace

import numpy as np
import pytest

from gnss.arrays import norm_rows, unit_rows
from gnss.frames import ecef_from_geodetic, enu_axes
from simulator import Simulator, demo_scenario, dense_scenario, equatorial_scenario
from simulator.ionosphere import Plasma
from simulator.troposphere import Troposphere


def double_difference_rms_tecu(scenario):
    """Over 50 km east and north, above 15 degrees, against the highest satellite."""
    simulator, errors = Simulator(scenario), []
    base_m, *others_m = ecef_from_geodetic(np.radians([48, 48, 48.45]), np.radians([16, 16.67, 16]), 300.0)
    for gpst_s in scenario.start_gpst_s + np.arange(0, 4 * 3600, 900):
        height = unit_rows(simulator.true_satellite_state(simulator.sats, gpst_s)[0] - base_m) @ enu_axes(base_m)[2]
        sats = simulator.sats[np.argsort(-height)[: (height > np.sin(np.radians(15))).sum()]]
        for other_m in others_m:
            single = simulator.true_stec_tecu(other_m, sats, gpst_s) - simulator.true_stec_tecu(base_m, sats, gpst_s)
            errors.extend(single[1:] - single[0])
    return np.sqrt(np.mean(np.square(errors)))


def test_double_differences_have_the_size_seen_at_mid_latitudes():
    quiet, demo, waves = map(double_difference_rms_tecu, (dense_scenario(False), demo_scenario(), dense_scenario(True)))
    print(f"quiet {quiet:.2f}, demo {demo:.2f}, waves {waves:.2f} TECU")
    assert 0.1 < quiet < 0.2
    assert quiet < demo < 0.3 < waves < 0.8


@pytest.mark.parametrize(("scenario", "limit_tecu"), [(dense_scenario(True), 0.02), (equatorial_scenario(True), 0.1)])
def test_the_ray_integral_has_converged(scenario, limit_tecu):
    site_m = Simulator(scenario).true_position_m("SIM5", 0.0)
    azimuth, elevation = np.radians(np.mgrid[0:360:20, 5:90:7]).reshape(2, -1)
    enu = np.stack([np.sin(azimuth) * np.cos(elevation), np.cos(azimuth) * np.cos(elevation), np.sin(elevation)], -1)
    rays = np.tile(site_m, (len(enu), 1)), enu @ enu_axes(site_m), scenario.start_gpst_s + 6.5 * 3600
    coarse, fine = (Plasma(scenario.ionosphere, 1, site_m, scenario.start_gpst_s, n).stec_tecu(*rays) for n in (1, 6))
    print(f"quadrature {np.std(coarse - fine):.3f} TECU")
    assert np.std(coarse - fine) < limit_tecu


def test_the_anomaly_has_two_crests_and_the_storm_deepens_it():
    calm, storm = (Simulator(equatorial_scenario(storm)) for storm in (False, True))
    start_s, lat_deg = calm.scenario.start_gpst_s, np.arange(-20, 40)
    before, during = ([s.true_vtec_tecu(lat_deg, 115, start_s + h * 3600) for s in (calm, storm)] for h in (3.9, 7))
    assert (before[0] == before[1]).all()
    for vtec_tecu in during:
        assert min(vtec_tecu[:25].max(), vtec_tecu[35:].max()) > 100 > 1.2 * vtec_tecu[29]
    assert during[1].max() > during[0].max() and during[1].min() < 0.6 * during[0].min()
    assert calm.true_vtec_tecu(0, 115, start_s + 20 * 3600) < 25


def test_the_equatorial_sites_are_as_far_apart_as_in_the_published_experiment():
    ecef_m = np.array([info.arp_ecef_m for info in Simulator(equatorial_scenario(False)).stations])
    nearest_km = np.sort(norm_rows(ecef_m - ecef_m[:, None]))[:, 1] / 1e3
    assert len(nearest_km) == 12 and nearest_km.min() > 900 and nearest_km.max() < 3300


def test_zenith_delay_falls_with_height_and_varies_with_place_time_and_seed():
    scenario = demo_scenario()
    simulator, start_s = Simulator(scenario), scenario.start_gpst_s
    low_m, high_m, away_m = ecef_from_geodetic(np.radians([48, 48, 48.45]), np.radians(16), [0, 1000, 0])
    low, high, away = np.array(
        [
            [simulator.true_zenith_delay_m(at_m, start_s + 3600 * h) for h in range(48)]
            for at_m in (low_m, high_m, away_m)
        ]
    )
    assert 2.35 < low.mean() < 2.5 and 0.28 < (low - high).mean() < 0.34
    assert 0.002 < np.std(low - away) < 0.012 and 0.002 < np.diff(low).std() < 0.012
    assert Simulator(replace(scenario, seed=2)).true_zenith_delay_m(low_m, start_s) != low[0]


def test_slant_delay_grows_as_through_an_exponential_atmosphere():
    site_m = ecef_from_geodetic(np.radians(48), 0.0, 0.0)
    elevation = np.radians([90, 30, 10, 10])
    enu = np.stack([np.cos(elevation) * [1, 1, 1, -1], np.zeros(4), np.sin(elevation)], -1)
    axes, path_m = enu_axes(site_m), np.arange(5, 600e3, 10.0)[:, None]
    delay_m = Troposphere(1).delay_m(np.tile(site_m, (4, 1)), np.zeros(4), np.tile(axes[2], (4, 1)), enu @ axes, 0.0)
    radius_m = 6371e3
    column = np.exp((radius_m - np.sqrt(radius_m**2 + path_m**2 + 2 * radius_m * path_m * enu[:, 2])) / 7600).sum(0)
    assert delay_m / delay_m[0] == pytest.approx(column / column[0], rel=0.003)
    assert 1e-4 < abs(delay_m[2] - delay_m[3]) < 0.1
