"""A Kalman filter whose states come and go, sized for thousands of them."""

from collections.abc import Hashable, Iterable, Sequence
from copy import copy
from typing import Self

import numpy as np
from scipy.linalg.lapack import dtrtri
from scipy.sparse import csr_array

from gnss.arrays import Floats, Ints

_BLOCK_ROWS = 128
_SPARE_SLOTS = 16
_DENSE_ADVANTAGE = 20
"""About how many times faster BLAS multiplies than sparse code does, per element."""


def sparse_rows(columns: Ints, values: Floats, width: int) -> csr_array:
    """A design matrix from (rows, k) columns and values. A column that repeats in a row adds up."""
    rows, per_row = columns.shape
    return csr_array((values.ravel(), columns.ravel(), np.arange(rows + 1) * per_row), shape=(rows, width))


class Innovation:
    """Measurements compared with a filter, so that they can be tested before `KalmanFilter.absorb` takes them."""

    def __init__(self, design: csr_array, covariance: Floats, residual: Floats, noise: Floats) -> None:
        crowded = design.nnz * _DENSE_ADVANTAGE > design.shape[0] * design.shape[1]
        rows = design.toarray() if crowded else design
        self.cross: Floats = rows @ covariance
        spread = rows @ self.cross.T
        spread += noise if noise.ndim == 2 else np.diag(noise)
        self.whitener: Floats = whitener_of(spread)
        self.whitened: Floats = self.whitener @ residual

    def weighted(self) -> tuple[Floats, Floats]:
        """S^-1 v and the diagonal of S^-1. Their quotient estimates an error in that measurement alone."""
        return self.whitener.T @ self.whitened, np.einsum("ij,ij->j", self.whitener, self.whitener)


def whitener_of(covariance: Floats) -> Floats:
    """W such that W' W is the inverse of `covariance`; raises LinAlgError unless that is positive definite."""
    inverse: Floats = dtrtri(np.linalg.cholesky(covariance), lower=1)[0]
    return inverse


class KalmanFilter:
    """States are named by keys and live in slots of `mean` and `covariance`. A free slot is all zeros."""

    def __init__(self) -> None:
        self.mean: Floats = np.zeros(0)
        self.covariance: Floats = np.zeros((0, 0))
        self._slots: dict[Hashable, int] = {}
        self._free: list[int] = []

    def __contains__(self, key: Hashable) -> bool:
        return key in self._slots

    def __len__(self) -> int:
        return len(self._slots)

    def copy(self) -> Self:
        twin = copy(self)
        vars(twin).update({name: value.copy() for name, value in vars(self).items()})
        return twin

    def slots(self, keys: Iterable[Hashable]) -> Ints:
        return np.array([self._slots[key] for key in keys], dtype=np.intp)

    def add(self, keys: Sequence[Hashable], mean: Floats | float, variance: Floats | float) -> Ints:
        """Begin states that are independent of all others, replacing any of the same keys."""
        self.drop(keys)
        if (short := len(keys) - len(self._free)) > 0:
            size, extra = len(self.mean), short + _SPARE_SLOTS
            self.mean, self.covariance = np.pad(self.mean, (0, extra)), np.pad(self.covariance, (0, extra))
            self._free += range(size, size + extra)
        self._slots.update((key, self._free.pop()) for key in keys)
        slots = self.slots(keys)
        self.mean[slots], self.covariance[slots, slots] = mean, variance
        return slots

    def couple(self, slots: Ints, sources: Ints, gain: Floats) -> None:
        """Add `gain @ sources` to states that have just begun."""
        self.mean[slots] += gain @ self.mean[sources]
        cross = gain @ self.covariance[sources]
        own = self.covariance[np.ix_(slots, slots)] + cross[:, sources] @ gain.T
        self.covariance[slots], self.covariance[:, slots] = cross, cross.T
        self.covariance[np.ix_(slots, slots)] = (own + own.T) / 2

    def drop(self, keys: Iterable[Hashable]) -> None:
        if slots := [self._slots.pop(key) for key in keys if key in self._slots]:
            self.mean[slots], self.covariance[slots], self.covariance[:, slots] = 0.0, 0.0, 0.0
            self._free += slots

    def diffuse(self, slots: Ints, noise: Floats | float) -> None:
        """Time update of random walks: add variances, or a covariance matrix, to distinct `slots`."""
        if np.ndim(noise) == 2:
            self.covariance[np.ix_(slots, slots)] += noise
        else:
            self.covariance[slots, slots] += noise

    def transform(self, transition: csr_array) -> None:
        """Time update without noise."""
        self.mean = transition @ self.mean
        self.covariance = transition @ (transition @ self.covariance).T

    def relax(self, slots: Ints, keep: float) -> None:
        """Time update of first-order Gauss-Markov states of unit variance."""
        factor = np.ones(len(self.mean))
        factor[slots] = keep
        self.mean *= factor
        self.covariance *= factor
        self.covariance *= factor[:, None]
        self.covariance[slots, slots] += 1 - keep**2

    def sigma(self, slots: Ints) -> Floats:
        return np.sqrt(np.maximum(self.covariance[slots, slots], 0.0))

    def spread(self, rows: csr_array, keys: Iterable[Hashable]) -> csr_array:
        """A design matrix from `rows`, whose columns follow `keys`."""
        return csr_array((rows.data, self.slots(keys)[rows.indices], rows.indptr), (rows.shape[0], len(self.mean)))

    def variance_of(self, design: csr_array) -> Floats:
        """The diagonal of H P H'."""
        lengths = np.diff(design.indptr)
        filled = np.arange(lengths.max(initial=0)) < lengths[:, None]
        columns, values = np.zeros(filled.shape, np.intp), np.zeros(filled.shape)
        columns[filled], values[filled] = design.indices, design.data
        block = self.covariance[columns[:, :, None], columns[:, None, :]]
        variance: Floats = np.einsum("ni,nij,nj->n", values, block, values)
        return np.maximum(variance, 0.0)

    def update(self, design: csr_array, measured: Floats, noise: Floats) -> None:
        """`noise` holds variances, or a covariance matrix."""
        if len(measured):
            self.absorb(Innovation(design, self.covariance, measured - design @ self.mean, noise))

    def update_robustly(self, design: csr_array, measured: Floats, variance: Floats, limit: float) -> Floats:
        """Measurements more than `limit` sigmas from all else count for less. Returns every one's sigmas."""
        if not len(measured):
            return measured
        residual = measured - design @ self.mean
        innovation = Innovation(design, self.covariance, residual, variance)
        weighted, information = innovation.weighted()
        sigmas: Floats = np.abs(weighted) / np.sqrt(information)
        if sigmas.max() > limit:
            excess = np.maximum((sigmas / limit) ** 4 - 1, 0.0) / information
            innovation = Innovation(design, self.covariance, residual, variance + excess)
        self.absorb(innovation)
        return sigmas

    def absorb(self, innovation: Innovation) -> None:
        factor = innovation.whitener @ innovation.cross
        self.mean += innovation.whitened @ factor
        # In blocks, so that no second covariance is allocated, and through numpy, which lets other threads run.
        size = len(self.mean)
        for start in range(0, size, _BLOCK_ROWS):
            stop = min(start + _BLOCK_ROWS, size)
            self.covariance[start:stop, :stop] -= factor[:, start:stop].T @ factor[:, :stop]
            self.covariance[:start, start:stop] = self.covariance[start:stop, :start].T
