from collections import Counter

import numpy as np
import pytest

from formats.sinex import read_sinex, solution_at
from gnss.station import Origin
from gnss.time import DAY_S
from tests.formats.made_files import START_S, sinex


def info_at(text, gpst_s):
    solution = solution_at(read_sinex(text.splitlines(), Counter()), gpst_s)
    return solution and solution.station_info(gpst_s)


def test_eccentricity_is_added_and_the_phase_centre_is_not():
    info = info_at(sinex(), START_S)
    np.testing.assert_allclose(info.arp_ecef_m, (6378138.25, 0.03, 0.02), rtol=0, atol=1e-6)
    assert (info.antenna, info.position_sigma_m, info.origin) == ("LEIAR25.R4      LEIT", 0.01, Origin.SINEX)
    assert info_at(sinex().replace("1.00000e-03", "5.00000e-02"), START_S).position_sigma_m == 0.05
    assert info_at(sinex(eccentricity=False), START_S).position_sigma_m is None


@pytest.mark.parametrize(("days", "x_m"), [(-100, 6378131), (0, 6378141), (900, 6378141)])
def test_the_solution_of_the_time_with_its_velocity(days, x_m):
    solutions = ("10:001:00000", "20:001:00000", 6378130), ("20:002:00000", "20:100:00000", 6378140)
    info = info_at(sinex(solutions, velocity=0.02), START_S + days * DAY_S)
    assert info.arp_ecef_m[:2] == pytest.approx((x_m, 0.03 + 0.02 * (10 + days / 365.25)), abs=1e-4)


def test_an_old_solution_without_a_velocity_does_not_serve():
    assert info_at(sinex(), START_S + 20 * DAY_S) is not None
    assert info_at(sinex(), START_S + 365 * DAY_S) is None
