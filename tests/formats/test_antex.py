from collections import Counter

import numpy as np
import pytest

from formats.antex import read_antex
from gnss.records import InputError
from tests.formats.made_files import START_S, antex


def test_satellite_axes_are_kept_and_receiver_offsets_become_east_north_up():
    satellite, receiver = read_antex(antex().splitlines(), Counter())
    assert (satellite.name, satellite.sat, satellite.valid_from_s) == ("BLOCK IIF", 5, START_S + 60)
    assert (receiver.name, receiver.sat) == ("TRM29659.00     NONE", None)
    assert satellite.patterns[0, 2].offset_m == (0.001, 0.002, 0.09)
    assert receiver.patterns[0, 2].offset_m == (0.002, 0.001, 0.09)
    np.testing.assert_allclose(receiver.patterns[0, 2].angle_rad, np.radians([0, 5, 10]))
    np.testing.assert_allclose(receiver.patterns[0, 2].variation_m, [0, -0.0015, 0.003])


def test_relative_calibrations_are_refused():
    with pytest.raises(InputError, match="relative"):
        read_antex(antex().replace("\nA ", "\nR ").splitlines(), Counter())
