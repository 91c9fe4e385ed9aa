"""Estimates the pair of integers (N1, Nw) of a cycle from all the evidence at once.

Any two of the wide-lane, ionosphere-free and geometry-free biases determine the third. A pair that is wrong shows in
at least one of them, and the misfit of the best pair is the check that all three agree.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from filters.widelane import Evidence
from gnss.arrays import Columns, Floats

WORST_MISFIT = 11.0
"""About the 99th percentile for a pair that is right."""
_WIDE_STEPS = np.arange(-3.0, 4.0)
_NARROW_STEPS = np.arange(-2.0, 3.0)


@dataclass
class IntegerEstimate(Columns):
    best: Floats
    """(n, 2)."""
    failure: Floats
    """The probability that `best` is wrong."""
    wide_failure: Floats
    """The probability that its Nw is wrong, without the help of N1 being whole."""
    misfit: Floats
    """Chi-square of all the evidence about `best`."""
    disagreement: Floats
    """The part of `misfit` that remains even for real-valued N1 and Nw."""
    log_odds_whole: Floats
    """How much likelier the evidence is if N1 is whole than if it may be any number."""
    narrow_sigma_cyc: Floats
    """Of N1, were Nw known."""
    mean: Floats
    """(n, 2): the mean of all pairs, weighted by their probability."""
    covariance: Floats
    """(n, 2, 2) of `mean`."""


def _normalised(cost: Floats) -> Floats:
    """Probabilities from chi-squares, over all axes but the first."""
    rest = tuple(range(1, cost.ndim))
    chance = np.exp((cost.min(axis=rest, keepdims=True) - cost) / 2)
    normalised: Floats = chance / chance.sum(axis=rest, keepdims=True)
    return normalised


def estimate_integers(evidence: Sequence[Evidence]) -> IntegerEstimate:
    value = np.stack([one.value for one in evidence], 1)
    weight = 1 / np.stack([one.variance for one in evidence], 1)
    design = np.stack([one.per_cycle for one in evidence], 1)
    normal = np.einsum("nki,nk,nkj->nij", design, weight, design) + 1e-10 * np.eye(2)
    loose = np.linalg.solve(normal, np.einsum("nki,nk->ni", design, weight * value)[:, :, None])[:, :, 0]
    loose_misfit = (weight * (value - np.einsum("nki,ni->nk", design, loose)) ** 2).sum(axis=1)

    # The quadratic form splits into a term in Nw and a term in N1 given Nw.
    slope = -normal[:, 0, 1] / normal[:, 0, 0]
    narrow_variance = 1 / normal[:, 0, 0]
    wide_variance = 1 / np.maximum(normal[:, 1, 1] + slope * normal[:, 0, 1], 1e-10)
    wide = np.round(loose[:, 1:]) + _WIDE_STEPS
    wide_cost = (wide - loose[:, 1:]) ** 2 / wide_variance[:, None]
    centre = loose[:, :1] + slope[:, None] * (wide - loose[:, 1:])
    narrow = np.round(centre)[:, :, None] + _NARROW_STEPS
    cost = wide_cost[:, :, None] + (narrow - centre[:, :, None]) ** 2 / narrow_variance[:, None, None]

    row = np.arange(len(cost))
    at_wide, at_narrow = np.divmod(cost.reshape(len(cost), -1).argmin(axis=1), len(_NARROW_STEPS))
    least = cost[row, at_wide, at_narrow]
    chance, wide_chance = _normalised(cost), _normalised(wide_cost)
    log_odds = (wide_cost.min(axis=1) - least) / 2 + np.log(wide_chance.max(axis=1) / chance[row, at_wide, at_narrow])
    pairs = np.stack(np.broadcast_arrays(narrow, wide[:, :, None]), -1)
    mean = np.einsum("nwk,nwki->ni", chance, pairs)
    off = pairs - mean[:, None, None]
    # Where the pairs tried do not span the uncertainty, or none of them fits, the real-valued solution is the better.
    spanned = (wide_variance < 1) & (narrow_variance < 1) & (loose_misfit + least < WORST_MISFIT)
    covariance = np.where(
        spanned[:, None, None], np.einsum("nwk,nwki,nwkj->nij", chance, off, off), np.linalg.inv(normal)
    )
    covariance[:, 0, 0] = np.maximum(covariance[:, 0, 0], narrow_variance)
    return IntegerEstimate(
        best=np.column_stack([narrow[row, at_wide, at_narrow], wide[row, at_wide]]),
        failure=1 - chance[row, at_wide, at_narrow],
        wide_failure=1 - wide_chance[row, at_wide],
        misfit=loose_misfit + least,
        disagreement=loose_misfit,
        log_odds_whole=log_odds - np.log(2 * np.pi * narrow_variance) / 2,
        narrow_sigma_cyc=np.sqrt(narrow_variance),
        mean=np.where(spanned[:, None], mean, loose),
        covariance=covariance,
    )
