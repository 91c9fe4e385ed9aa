"""Each site's code multipath on the wide lane, as a map of the sky learnt from earlier passes.

A reflector delays a signal by an amount that depends on direction alone, and a GPS satellite repeats its track every
sidereal day. An arc teaches the map only once it has ended, so it never corrects itself.
"""

import numpy as np

from gnss.arrays import Floats, Ints

_AZIMUTH_CELLS, _ELEVATION_CELLS = 180, 360
"""Reflections from the ground change fast with elevation, and slowly with azimuth."""
_SHORTEST_ARC_STEPS = 60
_LONGEST_ARC_STEPS = 1440
_PRIOR_SAMPLES = 1.5
"""Shrinks a cell seen only once or twice, whose mean is mostly noise."""
_MOST_SAMPLES = 12.0
"""Beyond this a cell forgets, and so follows a changing site."""


class MultipathMaps:
    def __init__(self) -> None:
        self._maps: dict[int, Floats] = {}
        self._passes: dict[int, tuple[int, list[tuple[int, float, float]]]] = {}

    def observe(self, link: Ints, receiver: Ints, toward_enu: Floats, wide_cyc: Floats) -> Floats:
        """Remember these samples, and return the multipath to expect in them."""
        azimuth = np.arctan2(toward_enu[:, 0], toward_enu[:, 1]) / (2 * np.pi) % 1 * _AZIMUTH_CELLS
        elevation = np.arcsin(toward_enu[:, 2].clip(0, 1)) / (np.pi / 2) * _ELEVATION_CELLS
        cell = azimuth.astype(int) % _AZIMUTH_CELLS * _ELEVATION_CELLS + elevation.astype(int).clip(
            max=_ELEVATION_CELLS - 1
        )
        samples = zip(cell.tolist(), wide_cyc.tolist(), (toward_enu[:, 2] ** 2).tolist(), strict=True)
        for one, owner, sample in zip(link.tolist(), receiver.tolist(), samples, strict=True):
            history = self._passes.setdefault(one, (owner, []))[1]
            if len(history) < _LONGEST_ARC_STEPS:
                history.append(sample)
        expected_cyc = np.zeros(len(link))
        for owner in self._maps.keys() & receiver.tolist():
            total_cyc, count = self._maps[owner][:, cell[receiver == owner]]
            expected_cyc[receiver == owner] = total_cyc / (count + _PRIOR_SAMPLES)
        return expected_cyc

    def end_arcs(self, link: Ints) -> None:
        for one in link.tolist():
            owner, history = self._passes.pop(one, (0, []))
            if len(history) >= _SHORTEST_ARC_STEPS:
                cell, wide_cyc, weight = np.array(history).T
                sky = self._maps.setdefault(owner, np.zeros((2, _AZIMUTH_CELLS * _ELEVATION_CELLS), np.float32))
                cells = cell.astype(int)
                np.add.at(sky[0], cells, wide_cyc - np.average(wide_cyc, weights=weight))
                np.add.at(sky[1], cells, 1.0)
                sky[:, cells] *= np.minimum(_MOST_SAMPLES / sky[1, cells], 1.0)
