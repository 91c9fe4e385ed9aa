import numpy as np

from filters.multipath import MultipathMaps

LINK, RECEIVER = np.array([5]), np.array([0])


def one_pass(maps, level_cyc, random):
    """The RMS that is left of a pass whose multipath depends on elevation alone."""
    left_cyc = []
    for elevation in np.radians(np.linspace(10, 50, 160) + random.normal(0, 0.02)):
        toward_enu = np.array([[np.cos(elevation), 0.01, np.sin(elevation)]])
        multipath_cyc = 0.5 * np.sin(90 * elevation)
        left_cyc.append(
            multipath_cyc - maps.observe(LINK, RECEIVER, toward_enu, np.array([level_cyc + multipath_cyc]))[0]
        )
    maps.end_arcs(LINK)
    return np.sqrt(np.mean(np.square(left_cyc)))


def test_multipath_is_learnt_from_earlier_passes_only():
    maps, random = MultipathMaps(), np.random.default_rng(1)
    first, second, *_, sixth = (one_pass(maps, level_cyc, random) for level_cyc in (3, -40, 17, 0, 8, 2))
    assert first > 0.34
    assert second < 0.8 * first
    assert sixth < 0.45 * first
