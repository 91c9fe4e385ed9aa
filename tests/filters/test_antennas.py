import numpy as np
import pytest

from filters.antennas import AntennaLibrary
from gnss.calibrations import Antenna, PhasePattern
from gnss.satellites import System


def pattern(*offset_m, at_horizon_m=0.0):
    return PhasePattern(offset_m, np.radians([0.0, 90.0]), np.array([0.0, at_horizon_m]))


@pytest.fixture
def library():
    library = AntennaLibrary()
    l1, l2 = pattern(0.01, 0, 0.09), pattern(0, 0, 0.12, at_horizon_m=0.006)
    library.add(Antenna("CHOKE           NONE", {(System.GPS, 1): l1, (System.GPS, 2): l2}))
    library.add(Antenna("OLD", {(System.GPS, 1): pattern(0.3, 0, 2.5)}, sat=5, valid_until_s=100.0))
    library.add(Antenna("NEW", {(System.GPS, 1): pattern(0.0, 0, 0.8)}, sat=5, valid_from_s=100.0))
    return library


def test_offsets_shorten_the_path_and_other_bands_borrow_the_nearer_pattern(library):
    sat, band = np.array([5, 325]), np.array([[1, 2], [2, 6]])
    delay_m = library.receiver_delay_m("choke dome", sat, band, np.array([[0, 0, 1.0], [1.0, 0, 0]]))
    np.testing.assert_allclose(delay_m, [[-0.09, -0.12], [-0.01, 0.006]])
    assert library.receiver("OTHER") is None


def test_a_satellite_has_the_antenna_of_its_time(library):
    offsets_m = [library.satellite_offset_m(sat, gpst_s)[2] for sat, gpst_s in ((5, 99), (5, 100), (6, 99))]
    assert offsets_m == [2.5, 0.8, 0.0]
