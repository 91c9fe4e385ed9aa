"""Fixes whole-number combinations of narrow lanes that are certain long before any single one is.

An error of coordinates or of an orbit moves many ambiguities together. Integer decorrelation (Teunissen 1995) finds
the combinations that it leaves alone; bootstrapping those, as far as each is certain, sharpens all the rest.
"""

import numpy as np

from gnss.arrays import Floats, Ints

_MOST = 36
_WORST_MEAN_SIGMA_CYC = 0.16
_WORST_DEVIATE = 3.0
_WORST_MEAN_MISFIT = 1.5


def promising(covariance: Floats) -> Ints:
    """The subset worth decorrelating: the geometric mean of its conditional sigmas is what decorrelation can reach."""
    remaining, factors = covariance.diagonal().copy(), np.zeros((_MOST, len(covariance)))
    order, log_variances = [], []
    for rank in range(min(_MOST, len(covariance))):
        order.append(best := int(np.argmin(remaining)))
        log_variances.append(np.log(remaining[best]))
        factors[rank] = (covariance[best] - factors[:rank, best] @ factors[:rank]) / np.sqrt(remaining[best])
        remaining = np.maximum(remaining - factors[rank] ** 2, 1e-12)
        remaining[order] = np.inf
    mean_sigma = np.exp(np.cumsum(log_variances) / np.arange(1, len(order) + 1) / 2)
    count = int(np.argmin(mean_sigma)) + 1
    return np.array(order[:count] if count > 1 and mean_sigma[count - 1] < _WORST_MEAN_SIGMA_CYC else [], np.intp)


def decorrelate(covariance: Floats) -> Floats:
    """Rows of a unimodular matrix, in the order in which to fix them (Lenstra, Lenstra and Lovasz 1982)."""
    size = len(covariance)
    # Each row is a combination's row of the Cholesky factor, then its whole-number coefficients.
    basis = np.hstack([np.linalg.cholesky(covariance), np.eye(size)])
    row = 1
    while row < size:
        basis[row] -= round(basis[row, row - 1] / basis[row - 1, row - 1]) * basis[row - 1]
        before, own = basis[row, row - 1 : row + 1].tolist()
        if (length := float(np.hypot(before, own))) < 0.99 * abs(basis[row - 1, row - 1]):
            basis[[row - 1, row]] = basis[[row, row - 1]]
            basis[row - 1 :, row - 1 : row + 1] @= np.array([[before, -own], [own, before]]) / length
            row = max(row - 1, 1)
        else:
            for earlier in range(row - 2, -1, -1):
                if multiple := round(basis[row, earlier] / basis[earlier, earlier]):
                    basis[row] -= multiple * basis[earlier]
            row += 1
    return basis[:, size:]


def bootstrap(mean_cyc: Floats, covariance: Floats, failure_rate: float) -> tuple[Floats, Floats]:
    """Means and variances. One that the certain combinations determine is given as all other such ones predict it.

    So it can still be tested, against its own wide lane too, which the rounding took on trust.
    """
    mean, spread, misfits = mean_cyc.copy(), covariance.copy(), []
    for combination in decorrelate(covariance):
        cross = spread @ combination
        variance, value = float(combination @ cross), float(combination @ mean)
        off = value - round(value)
        log_odds = (1 - 2 * abs(off)) / (2 * variance)
        if off**2 > _WORST_DEVIATE**2 * variance:
            return mean_cyc, covariance.diagonal()
        if log_odds < -np.log(failure_rate):
            break
        mean -= cross * off / variance
        spread -= np.outer(cross, cross) / variance
        misfits.append(off**2 / variance)
    if not misfits or np.mean(misfits) > _WORST_MEAN_MISFIT:
        return mean_cyc, covariance.diagonal()
    known = np.flatnonzero(spread.diagonal() < 1e-8)
    information = np.linalg.inv(covariance[np.ix_(known, known)])
    means, variances = mean_cyc.copy(), covariance.diagonal().copy()
    means[known] = mean[known] + information @ (mean_cyc - mean)[known] / information.diagonal()
    variances[known] = 1 / information.diagonal()
    return means, variances
