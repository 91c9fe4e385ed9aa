from collections import Counter

import numpy as np
import pytest

from formats.ionex import read_ionex
from formats.text import read_lines
from formats.unpack import Source
from tests.formats.made_files import START_S, ionex

MIDNIGHT_UT_S = START_S + 18


def read(text):
    return read_ionex(text.splitlines(), Counter())


def test_touching_values_hour_24_and_25_maps():
    maps = read(ionex(range(25), lambda hour, lat, lon: 12000 + 10 * hour + lat))
    assert (maps.gpst_s - MIDNIGHT_UT_S).tolist() == [3600 * hour for hour in range(25)]
    assert maps.vtec_tecu(MIDNIGHT_UT_S + 23.5 * 3600, [5, -10], 179).tolist() == pytest.approx([1224, 1222.5])
    assert (maps.height_m, maps.biases[0].sat) == (450e3, 5)


def test_a_pattern_that_follows_the_sun_is_not_smeared_between_maps():
    maps = read(ionex((0, 4), lambda hour, lat, lon: 500 if lon == -15 * hour else 0))
    assert maps.vtec_tecu(MIDNIGHT_UT_S + 7200, 0, [-30, 330, 0, -60]).tolist() == pytest.approx([50, 50, 0, 0])


def test_nothing_is_made_up_outside_the_maps_or_at_absent_nodes():
    maps = read(ionex(value=lambda hour, lat, lon: 9999 if lat == 10 else 100))
    values = maps.vtec_tecu([START_S, START_S, START_S, START_S - 1, START_S + 9e4], [0, 5, -11, 0, 0], 0)
    np.testing.assert_allclose(values, [10, np.nan, np.nan, np.nan, np.nan])


def test_the_exponent_and_a_cut_file():
    text = ionex().replace("MAP DIMENSION\n", f"MAP DIMENSION\n{'    -2':60}EXPONENT\n")
    skipped = Counter()
    maps = read_ionex(text[: text.rindex("END OF TEC MAP") - 70].splitlines(), skipped)
    assert (len(maps.gpst_s), skipped) == (2, {"record cut short": 1})
    assert maps.vtec_tecu(MIDNIGHT_UT_S, 0, 0) == pytest.approx(1.0)


def test_the_igs_map_peaks_in_the_afternoon_at_low_latitude(corpus):
    maps = read_ionex(read_lines(Source(corpus / "storm-2015/igsg0760.15i.gz"), Counter()), Counter())
    assert maps.tec_tecu.shape == (13, 71, 73)
    row, column = np.unravel_index(maps.tec_tecu[6].argmax(), (71, 73))
    assert abs(maps.lat_deg[row]) < 35 and 0 <= maps.lon_deg[column] <= 90
