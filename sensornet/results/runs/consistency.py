"""The normalised estimation error squared (NEES), which averages 1 where a covariance is honest."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from sensornet.numerics.arrays import Bools, Floats
from sensornet.numerics.covariance import Dense, Diagonal, cholesky
from sensornet.numerics.gaussian import normalised_error


class Nees:
    """Keeps the last Cholesky factor, so that a covariance that has settled is factored once."""

    def __init__(self) -> None:
        self._covariance: Floats | None = None
        self._known = b""
        self._root: Floats | None = None

    def __call__(self, errors: Floats, covariances: Sequence[Floats], known: Bools) -> Floats:
        """For each slot, over its `known` states. `errors` is (slots, nodes, states), and `known` (slots, states)."""
        same_states = (known[1:] == known[:-1]).all(axis=1).tolist()
        starts = [0]
        for slot, same in enumerate(same_states, 1):
            if not same or covariances[slot] is not covariances[slot - 1]:
                starts.append(slot)
        counts, values = known.sum(axis=1).tolist(), np.full(len(errors), np.nan)
        for start, stop in zip(starts, [*starts[1:], len(errors)], strict=True):
            if counts[start]:
                states = slice(known.shape[1]) if counts[start] == known.shape[1] else np.flatnonzero(known[start])
                values[start:stop] = self._alike(
                    errors[start:stop, :, states], covariances[start], known[start], states
                )
        return values

    def _alike(self, errors: Floats, covariance: Floats, known: Bools, states: slice | np.ndarray) -> Floats | float:
        """Slots with one covariance, and the same known `states`."""
        if covariance.ndim == 2:
            if covariance is not self._covariance or known.tobytes() != self._known:
                self._covariance, self._known = covariance, known.tobytes()
                self._root = cholesky(covariance[states][:, states])
            if self._root is not None:
                white = lapack.dtrtrs(self._root, errors[:, 0].T, 1)[0]
                return np.einsum("ij,ij->j", white, white) / len(white)
        if not np.isfinite(covariance).all():
            return np.nan
        part = covariance[states] if covariance.ndim == 1 else covariance[..., states, :][..., states]
        return np.array([_of_any_covariance(error, part) for error in errors])


def _of_any_covariance(errors: Floats, covariance: Floats) -> float:
    """`errors` is (nodes, states). The covariance is variances, a matrix that may be singular, or one for each node."""
    if covariance.ndim == 1:
        return normalised_error(errors[0], Diagonal(covariance))
    if covariance.ndim == 2:
        return normalised_error(errors[0], Dense(covariance))
    try:
        return float((np.linalg.solve(np.linalg.cholesky(covariance), errors[..., None]) ** 2).mean())
    except np.linalg.LinAlgError:
        return float(np.mean([normalised_error(*pair) for pair in zip(errors, map(Dense, covariance), strict=True)]))
