"""Broadcast orbits and clocks against a precise product of the same day."""

from collections import Counter

import numpy as np
import pytest

from formats.rinex_nav import read_navigation
from formats.sp3 import read_sp3
from formats.text import read_lines
from formats.unpack import Source
from gnss.constants import SPEED_OF_LIGHT_M_S
from gnss.ephemeris import broadcast_state, validity_s
from gnss.satellites import System, is_beidou_geo, system_of


@pytest.fixture(scope="module")
def errors(corpus):
    """Satellite, distance and clock difference in metres, each hour, from the freshest healthy ephemeris."""
    ephemerides = read_navigation(read_lines(Source(corpus / "wide-2016/tlsg0050.16p.gz"), Counter()), Counter())
    orbits = read_sp3(read_lines(Source(corpus / "wide-2016/gbm18782.sp3.gz"), Counter()), Counter())
    rows = []
    for index in range(1, len(orbits.gpst_s), 12):
        now_s = orbits.gpst_s[index]
        valid = [e for e in ephemerides if validity_s(e)[0] <= now_s <= validity_s(e)[1] and e.sat in orbits.sats]
        best = {e.sat: e for e in sorted(valid, key=lambda e: -abs(e.toe_s - now_s)) if not e.health}
        sats, chosen = np.array(list(best)), list(best.values())
        position_m, clock_s = broadcast_state(chosen, now_s)
        velocity_m_s = broadcast_state(chosen, now_s, 0.5)[0] - broadcast_state(chosen, now_s, -0.5)[0]
        columns = np.searchsorted(orbits.sats, sats)
        # SP3 clocks leave out the periodic relativistic term.
        clock_m = (clock_s - orbits.clock_s[index, columns]) * SPEED_OF_LIGHT_M_S
        clock_m += 2 * np.vecdot(position_m, velocity_m_s) / SPEED_OF_LIGHT_M_S
        rows.append((sats, np.linalg.norm(position_m - orbits.position_m[index, columns], axis=1), clock_m))
    return [np.concatenate(column) for column in zip(*rows, strict=True)]


@pytest.mark.parametrize(
    ("system", "geo", "orbit_m", "clock_m"),
    [
        (System.GPS, False, 2.5, 1.0),
        (System.GLONASS, False, 5.0, 4.0),
        (System.GALILEO, False, 2.0, 1.5),
        (System.BEIDOU, False, 5.0, 5.0),
        (System.BEIDOU, True, 30.0, 5.0),
    ],
)
def test_broadcast_agrees_with_precise(errors, system, geo, orbit_m, clock_m):
    """The bounds are the broadcast's own accuracy, plus a metre or two from antenna to centre of mass."""
    sats, distances_m, clocks_m = errors
    chosen = (system_of(sats) == system) & (is_beidou_geo(sats) == geo) & np.isfinite(distances_m)
    assert chosen.sum() >= 10
    assert np.sqrt(np.mean(distances_m[chosen] ** 2)) < orbit_m
    assert distances_m[chosen].max() < 4 * orbit_m
    assert np.nanstd(clocks_m[chosen]) < clock_m


def test_successive_qzss_ephemerides_meet(corpus):
    """No precise orbit here covers a QZSS broadcast, but two separate fits must agree between their epochs."""
    lines = read_lines(Source(corpus / "storm-2015/brdm0760.15p.gz"), Counter())
    day = sorted((e for e in read_navigation(lines, Counter()) if e.sat == 401), key=lambda e: e.toe_s)
    pairs = [(a, b) for a in day for b in day if b.toe_s - a.toe_s == 3600]
    assert len(pairs) >= 20
    for pair in pairs:
        (first_m, second_m), _ = broadcast_state(pair, pair[0].toe_s + 1800)
        assert np.linalg.norm(first_m - second_m) < 5
        assert 3.8e7 < np.linalg.norm(first_m) < 4.6e7
