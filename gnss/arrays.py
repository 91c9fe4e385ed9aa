"""Array type names. Shapes and units are stated where each array is declared."""

from copy import copy
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Records: TypeAlias = NDArray[Any]
"""A structured array; its dtype is named beside it."""


def dot_rows(a: Floats, b: Floats) -> Floats:
    """Dot product along the last axis."""
    product: Floats = np.vecdot(a, b)
    return product


def norm_rows(vectors: Floats) -> Floats:
    return np.sqrt(dot_rows(vectors, vectors))


def unit_rows(vectors: Floats) -> Floats:
    return vectors / norm_rows(vectors)[..., None]


def cross_rows(a: Floats, b: Floats) -> Floats:
    """Cross product along the last axis; several times quicker than np.cross on small arrays."""
    ahead, behind = (1, 2, 0), (2, 0, 1)
    return a.take(ahead, -1) * b.take(behind, -1) - a.take(behind, -1) * b.take(ahead, -1)


class Columns:
    """Base of dataclasses whose array fields all have one entry per row."""

    def take(self, rows: Ints | Bools) -> Self:
        taken = copy(self)
        vars(taken).update({name: value[rows] for name, value in vars(self).items() if isinstance(value, np.ndarray)})
        return taken
