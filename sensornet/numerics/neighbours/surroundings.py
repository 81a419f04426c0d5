"""A model of a few numbers for each node of a field: its own state, and the surroundings that drive it.

Coordinate 0 of node i is state i. Coordinate 1 is its *inflow*, the sum of the other states under row i of F, scaled to
unit length. Each further coordinate is what drives the one before. This is Arnoldi's projection of the model, which
keeps a stable averaging F stable, and is exact when the coordinates that matter are no more than those kept.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from sensornet.numerics.arrays import Floats, Matrix
from sensornet.numerics.covariance import Covariance

_ROUNDING = 1e-10  # a row with only this share of its size left depends on those before it


class Surroundings(NamedTuple):
    axes: list[Matrix]
    """For each coordinate a sparse (nodes, p) matrix. A node's rows are orthonormal, or zero where it needs fewer."""
    transition: Floats
    """(nodes, coordinates, coordinates)"""

    def vector(self, whole: Floats) -> Floats:
        """A vector of the whole field in each node's coordinates."""
        return np.column_stack([axis @ whole for axis in self.axes])

    def covariance(self, whole: Covariance) -> Floats:
        """A covariance of the whole field in each node's coordinates."""
        size = len(self.axes)
        variances = whole.diagonal()
        if not whole.reach and np.ptp(variances) == 0:
            lengths = np.column_stack([np.diff(axis.indptr) > 0 for axis in self.axes])
            return variances[0] * lengths[:, :, None] * np.eye(size)
        matrix = whole.dense() if whole.reach else sparse.diags_array(variances)
        projected = np.empty_like(self.transition)
        for a, axis in enumerate(self.axes):
            weighted = axis @ matrix
            for b in range(a, size):
                projected[:, a, b] = projected[:, b, a] = _row_products(self.axes[b], weighted)
        return projected


def surroundings_of(transition: Matrix, nodes: range, coordinates: int) -> Surroundings:
    F = sparse.csr_array(transition, dtype=float)
    axes = [sparse.eye_array(len(nodes), F.shape[1], k=nodes.start, format="csr")]
    reduced = np.zeros((len(nodes), coordinates, coordinates))
    for a in range(coordinates):
        driver = axes[a] @ F
        driver.sort_indices()
        for b, axis in enumerate(axes):
            reduced[:, a, b] = _row_products(axis, driver)
        if a == coordinates - 1:
            break
        rest = driver - sum(_scaled(axis, reduced[:, a, b]) for b, axis in enumerate(axes))
        if a > 1:  # by now rounding has left some of the earlier axes in it
            rest = rest - sum(_scaled(axis, _row_products(axis, rest)) for axis in axes)
        length = np.sqrt(_row_products(rest, rest))
        length[length <= _ROUNDING * np.abs(reduced[:, a]).sum(axis=1)] = 0
        reduced[:, a, a + 1] = length
        axes.append(_scaled(rest, np.divide(1, length, out=np.zeros(len(nodes)), where=length > 0)))
    return Surroundings(axes, reduced)


def _row_products(first: Matrix, second: Matrix) -> Floats:
    return np.asarray(first.multiply(second).sum(axis=1)).ravel()


def _scaled(matrix: Matrix, factors: Floats) -> Matrix:
    """Each row times its factor, with no stored zeros."""
    scaled = matrix.copy()
    scaled.data *= np.repeat(factors, np.diff(matrix.indptr))
    scaled.eliminate_zeros()
    return scaled
