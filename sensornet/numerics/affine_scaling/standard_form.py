"""A linear program, as people write it, turned into: minimise cᵀx subject to A x = b and x ≥ 0, with entries near 1."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from sensornet.numerics.arrays import Floats, Matrix


@dataclass(frozen=True)
class StandardForm:
    A: Floats
    b: Floats
    c: Floats
    origin: Floats
    basis: Floats
    """The user's variables are `origin + basis @ x`."""

    @classmethod
    def of(
        cls, c: ArrayLike, A_ub: Matrix, b_ub: ArrayLike | None, A_eq: Matrix, b_eq: ArrayLike | None, bounds: ArrayLike
    ) -> StandardForm:
        cost = np.asarray(c, dtype=float)
        if cost.ndim != 1 or not cost.size or not np.isfinite(cost).all():
            raise ValueError("c must be a vector of finite numbers")
        below, limits = _constraints("ub", A_ub, b_ub, len(cost))
        equal, targets = _constraints("eq", A_eq, b_eq, len(cost))
        low, high = _bounds(bounds, len(cost))

        # Each variable is its allowed value nearest 0, plus a part above, less a part below. Measuring from a bound
        # instead would lose the answer's digits when the bound is huge.
        unit = np.eye(len(cost))
        origin = np.maximum(low, np.minimum(high, 0.0))
        basis = np.hstack([unit[:, high > origin], -unit[:, low < origin]])
        capped = np.isfinite(high) & (high != origin)
        floored = np.isfinite(low) & (low != origin)
        rows = np.vstack([below, unit[capped], -unit[floored], equal])
        right = np.concatenate([limits, high[capped], -low[floored], targets])
        b = right - rows @ origin
        b[np.abs(b) <= 4 * np.finfo(float).eps * (np.abs(rows) @ np.abs(origin))] = 0.0

        table = np.block([[rows @ basis, b[:, None]], [cost @ basis, 0.0]])
        row_scale, column_scale = _balance(table)
        table = table * row_scale[:, None] * column_scale
        slacks = np.eye(len(rows), len(rows) - len(equal))
        for_slacks = (0, slacks.shape[1])
        return cls(
            A=np.hstack([table[:-1, :-1], slacks]),
            b=table[:-1, -1],
            c=np.pad(table[-1, :-1], for_slacks),
            origin=origin,
            basis=np.pad(basis * column_scale[:-1] / column_scale[-1], [(0, 0), for_slacks]),
        )

    def original(self, x: Floats) -> Floats:
        return self.origin + self.basis @ x


def _balance(table: Floats) -> tuple[Floats, Floats]:
    """Row and column factors that bring the logarithms of the nonzero entries nearest to 0 (Curtis and Reid).

    The balanced table is the same whatever units the variables, the constraints and the objective were given in.
    """
    present = table != 0
    logs = np.log(np.abs(np.where(present, table, 1.0)))
    normal = np.block([[np.diag(present.sum(axis=1)), present], [present.T, np.diag(present.sum(axis=0))]])
    sums = np.concatenate([logs.sum(axis=1), logs.sum(axis=0)])
    factors = np.exp(np.linalg.lstsq(normal, -sums)[0])
    return factors[: len(table)], factors[len(table) :]


def _constraints(kind: str, matrix: Matrix, right: ArrayLike | None, size: int) -> tuple[Floats, Floats]:
    if matrix is None and right is None:
        return np.empty((0, size)), np.empty(0)
    A = np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix, dtype=float)
    b = np.asarray(right, dtype=float)
    if b.ndim != 1 or A.shape != (len(b), size):
        raise ValueError(f"give A_{kind} of shape (m, {size}) and b_{kind} of shape (m,), not {A.shape} and {b.shape}")
    if not (np.isfinite(A).all() and np.isfinite(b).all()):
        raise ValueError(f"A_{kind} and b_{kind} must be finite: leave out a constraint that has no limit")
    return A, b


def _bounds(bounds: ArrayLike, size: int) -> tuple[Floats, Floats]:
    pairs = np.asarray(bounds, dtype=float)  # None becomes NaN
    if pairs.shape not in ((2,), (1, 2), (size, 2)):
        raise ValueError(f"bounds must be one (low, high) pair or {size} of them, with None for no limit")
    low, high = np.broadcast_to(pairs, (size, 2)).T
    if np.isposinf(low).any() or np.isneginf(high).any():
        raise ValueError("a lower bound cannot be +inf, nor an upper bound -inf")
    return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
