"""Array types, and helpers for ragged arrays stored as one flat array and a count per piece."""

from __future__ import annotations

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Matrix: TypeAlias = Any
"""A 2-D NumPy array or a SciPy CSR array."""
Columns: TypeAlias = dict[str, np.ndarray]
"""A table: arrays of one length, by name."""


def dense(matrix: Matrix) -> Floats:
    """The matrix as a NumPy array; not a copy if it is one already."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def packed(array: Floats) -> Floats:
    """As C-contiguous float64, which kernels need; not a copy if it is that already."""
    return np.ascontiguousarray(array, np.float64)


def read_only(array: Floats) -> Floats:
    """For a kernel that only reads it. Numba compiles a kernel anew for each mix of writable and read-only arrays."""
    if array.flags.writeable:
        array = array.view()
        array.setflags(write=False)
    return array


def has_nan(vector: Floats) -> bool:
    """Several times as fast as `isnan(vector).any()`."""
    return math.isnan(vector.dot(vector))


def squared_row_norms(matrix: Matrix) -> Floats:
    if sparse.issparse(matrix):
        return np.asarray(matrix.multiply(matrix).sum(axis=1)).ravel()
    return np.vecdot(matrix, matrix)


def offsets_of(counts: Ints) -> Ints:
    """Where each piece starts, followed by the total length."""
    offsets = np.zeros(len(counts) + 1, dtype=np.int64)
    np.add.accumulate(counts, out=offsets[1:], dtype=np.int64)
    return offsets


def ranges(starts: Ints, counts: Ints) -> Ints:
    """The concatenation of `arange(start, start + count)` for each pair."""
    offsets = offsets_of(counts)
    return np.arange(offsets[-1]) + (starts - offsets[:-1]).repeat(counts)
