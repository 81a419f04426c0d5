"""Linear summaries of blocks of rows: the subsampled randomised Hadamard transform, and the noise that results."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse

from sensornet.numerics.arrays import Floats, Ints, Matrix, dense, offsets_of, ranges
from sensornet.numerics.compiled import kernel
from sensornet.numerics.covariance import Banded, Covariance, Dense, Diagonal, Signed

_PROBE_ENTRIES = 4_000_000  # 32 MB at a time


class Sketch(ABC):
    """A block-diagonal matrix S of full row rank: block k turns `sizes[k]` rows into `kept[k]`."""

    sizes: Ints
    kept: Ints

    @abstractmethod
    def apply(self, matrix: Matrix) -> Floats:
        """S @ matrix."""

    @abstractmethod
    def apply_transpose(self, matrix: Floats) -> Floats:
        """Sᵀ @ matrix."""

    def noise(self, covariance: Covariance) -> Covariance:
        """S C Sᵀ, the terms between blocks included. Where C is short-ranged so is the result, and it stays banded."""
        rows, kept = offsets_of(self.sizes), offsets_of(self.kept)
        count = int(kept[-1])
        last_reached = np.minimum(np.searchsorted(rows, rows[1:] + covariance.reach), len(self.sizes))
        reach = max(int((kept[last_reached] - kept[:-1]).max(initial=1)) - 1, 0)
        period = 2 * reach + 1
        if period >= count or covariance.exact is not None:
            product = self._probe(covariance, count)
            return Dense(0.5 * (product + product.T))
        # Columns a whole band apart do not overlap, so one product finds them all.
        product = self._probe(covariance, period)
        column, band = np.arange(count), np.arange(reach + 1)[:, None]
        bands = np.where(column + band < count, product[(column + band) % count, column % period], 0)
        return Banded(bands) if reach else Diagonal(bands[0])

    def _probe(self, covariance: Covariance, period: int) -> Floats:
        """S C Sᵀ with the columns that are `period` apart added together."""
        phase = np.arange(self.kept.sum())[:, None] % max(period, 1)
        product = np.empty((len(phase), period))
        width = max(1, _PROBE_ENTRIES // max(covariance.size, 1))
        for start in range(0, period, width):
            combs = (phase == np.arange(start, min(start + width, period))).astype(float)
            product[:, start : start + width] = self.apply(covariance @ self.apply_transpose(combs))
        return product


class BlockSketch(Sketch):
    """A sketch with the given blocks, each of shape (kept, size)."""

    def __init__(self, blocks: list[Floats]):
        self.kept, self.sizes = np.array([block.shape for block in blocks]).T
        self._matrix = sparse.csr_array(sparse.block_diag(blocks))

    def apply(self, matrix: Matrix) -> Floats:
        return dense(self._matrix @ matrix)

    def apply_transpose(self, matrix: Floats) -> Floats:
        return self._matrix.T @ matrix


class HadamardSketch(Sketch):
    """Random signs, a fast Hadamard transform padded to a power of two, and a random choice of its rows.

    `draws` holds two uniform numbers for each input row, shape (2, rows): whoever has them has the same sketch. A block
    of n rows chooses among the first n rows of the transform, which stay independent whatever the padding.
    """

    def __init__(self, sizes: Ints, kept: Ints, draws: Floats):
        self.sizes, self.kept = sizes, kept
        self._starts = offsets_of(sizes)
        self._signs = np.where(draws[0] < 0.5, -1.0, 1.0)
        self._only_signs = len(sizes) == draws.shape[1] == np.count_nonzero(kept)
        """Whether each block keeps its one row."""
        if self._only_signs:
            self._chosen, self._picks = self._starts[:-1], np.zeros(len(sizes), dtype=np.int64)
            return
        block = np.repeat(np.arange(len(sizes)), sizes)
        self._signs /= np.sqrt(sizes[block])
        self._chosen = np.argsort(block + 0.5 * draws[1])[ranges(self._starts[:-1], kept)]
        self._picks = self._chosen - np.repeat(self._starts[:-1], kept)

    @classmethod
    def random(cls, size: int, kept: int, generator: np.random.Generator) -> HadamardSketch:
        """One block that turns `size` rows into `kept`."""
        if not 0 <= kept <= size:
            raise ValueError(f"a sketch of {size} rows can keep from 0 to {size}, not {kept}")
        return cls(np.array([size]), np.array([kept]), generator.random((2, size)))

    def apply(self, matrix: Matrix) -> Floats:
        if self._only_signs:
            return (dense(matrix).T * self._signs).T
        return _transform(dense(matrix), self._signs, self._starts, self._picks, offsets_of(self.kept))

    def apply_transpose(self, matrix: Floats) -> Floats:
        spread = np.zeros((len(self._signs), *matrix.shape[1:]))
        spread[self._chosen] = matrix
        every = ranges(np.zeros_like(self.sizes), self.sizes)
        return (_transform(spread, np.ones(len(spread)), self._starts, every, self._starts).T * self._signs).T

    def columns(self, rows: Ints) -> Floats:
        """The columns of a one-block S that multiply the given input rows, shape (kept, len(rows))."""
        return np.where(np.bitwise_count(self._picks[:, None] & rows) & 1, -self._signs[rows], self._signs[rows])

    def noise(self, covariance: Covariance) -> Covariance:
        if self._only_signs and not isinstance(covariance, Diagonal):
            return Signed(covariance, self._signs)
        if not isinstance(covariance, Diagonal) or covariance.size == 0:
            return super().noise(covariance)
        variances = covariance.variances
        if not (self.sizes & (self.sizes - 1)).any() and variances.min() == variances.max():
            return Diagonal(np.full(len(self._picks), variances[0]))  # without padding the rows are orthonormal
        if len(self.sizes) > 1:
            return super().noise(covariance)
        # The product of Hadamard rows i and j is row i xor j, so one transform of the variances holds every entry.
        padded = np.zeros(1 << (covariance.size - 1).bit_length())
        padded[: covariance.size] = variances / covariance.size
        whole = np.array([0, len(padded)])
        spectrum = _transform(padded, np.ones(len(padded)), whole, np.arange(len(padded)), whole)
        return Dense(spectrum[self._picks[:, None] ^ self._picks])


def _transform(matrix: Floats, signs: Floats, starts: Ints, picks: Ints, pick_starts: Ints) -> Floats:
    columns = np.ascontiguousarray(matrix[:, None] if matrix.ndim == 1 else matrix, dtype=float)
    return _subsampled_hadamard(columns, signs, starts, picks, pick_starts).reshape(len(picks), *matrix.shape[1:])


@kernel
def _subsampled_hadamard(M: Floats, signs: Floats, starts: Ints, picks: Ints, pick_starts: Ints) -> Floats:
    """Rows `picks` of H @ (signs · M) in each block, in O(n log d) per column.

    H is a Kronecker product. Its inner factor is applied to one cache-sized tile of rows at a time; its outer factor
    is only a sign, with which each tile adds to the d rows that are wanted.
    """
    c = M.shape[1]
    out = np.zeros((len(picks), c))
    flat = np.empty(0)
    for k in range(len(starts) - 1):
        n, d = starts[k + 1] - starts[k], pick_starts[k + 1] - pick_starts[k]
        if d == 0:
            continue
        tile = 1
        while 2 * tile <= d:
            tile *= 4
        if len(flat) < tile * c:
            flat = np.empty(tile * c)
        work = flat[: tile * c].reshape(tile, c)
        for first in range(0, n, tile):
            for i in range(tile):
                row = starts[k] + min(first + i, n - 1)
                sign = signs[row] if first + i < n else 0.0
                for j in range(c):
                    work[i, j] = sign * M[row, j]
            _butterflies(flat, tile * c, c)
            for t in range(pick_starts[k], pick_starts[k + 1]):
                bits, sign, i = picks[t] & first, 1.0, picks[t] & (tile - 1)
                while bits:
                    bits &= bits - 1
                    sign = -sign
                for j in range(c):
                    out[t, j] += sign * work[i, j]
    return out


@kernel
def _butterflies(flat: Floats, length: int, stride: int) -> None:
    """The Hadamard transform of `length / stride` rows, a power of four, in place."""
    while stride < length:
        for at in range(0, length, 4 * stride):
            a, b = flat[at : at + stride], flat[at + stride : at + 2 * stride]
            c, d = flat[at + 2 * stride : at + 3 * stride], flat[at + 3 * stride : at + 4 * stride]
            for j in range(stride):
                plus, minus, upper_plus, upper_minus = a[j] + b[j], a[j] - b[j], c[j] + d[j], c[j] - d[j]
                a[j], b[j] = plus + upper_plus, minus + upper_minus
                c[j], d[j] = plus - upper_plus, minus - upper_minus
        stride *= 4
