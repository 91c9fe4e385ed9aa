from collections import Counter

import numpy as np
import pytest

from formats.sp3 import read_sp3
from tests.formats.made_files import START_S, sp3


@pytest.mark.parametrize(("time_system", "offset_s"), [("GPS", 0), ("ccc", 0), ("UTC", 18), ("TAI", -19)])
def test_units_times_and_absent_values(time_system, offset_s):
    orbits = read_sp3(sp3(time_system=time_system).splitlines(), Counter())
    assert (orbits.gpst_s - START_S - offset_s).tolist() == [0, 23 * 3600]
    assert orbits.sats.tolist() == [5, 211]
    np.testing.assert_allclose(orbits.position_m[1], [[15023e3, -16e6, 14e6 + 0.001], [np.nan] * 3], rtol=1e-14)
    np.testing.assert_allclose(orbits.clock_s[0], [12.5e-6, np.nan])


def test_positions_after_a_lost_epoch_line_are_not_given_the_wrong_time():
    skipped = Counter()
    orbits = read_sp3([line for line in sp3().splitlines() if " 23 00" not in line], skipped)
    assert (orbits.position_m[:, 0, 0].tolist(), skipped) == ([15e6], {"damaged record": 2})
