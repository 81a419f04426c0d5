"""Guards for a filter whose model was fitted to real data, and so is only roughly right.

Each uses nothing but what the filter has received, and none depends on units.
"""

from __future__ import annotations

import math

import numpy as np

from sensornet.numerics.arrays import Floats, Matrix, dense, squared_row_norms
from sensornet.numerics.gaussian import Gaussian

JUMP = 3.5
"""An innovation of more standard deviations than this is that row's own jump or fault."""


def allow_jumps(belief: Gaussian, observation: Matrix, innovations: Floats, variances: Floats) -> Gaussian:
    """Widen the belief along each row whose innovation is a jump, so that the jump does not drag other states along."""
    excess, norms = (innovations / JUMP) ** 2 - variances, squared_row_norms(observation)
    rows = np.flatnonzero((excess > 0) & (norms > 0))
    if not len(rows):
        return belief
    directions = dense(observation[rows]) * (np.sqrt(excess[rows]) / norms[rows])[:, None]
    return Gaussian(belief.mean, belief.covariance + directions.T @ directions)


class Volatility:
    """A factor on the process noise that follows calm and restless spells."""

    _RATE = 0.1
    _LIMIT = 400.0

    def __init__(self) -> None:
        self.factor = 1.0

    def learn(self, surprises: Floats) -> None:
        """`surprises` are one slot's squared innovations over their variances, which average 1 at the right factor."""
        if len(surprises):
            factor = self.factor * math.exp(self._RATE * (np.minimum(surprises, JUMP**2).mean() - 1))
            self.factor = min(max(factor, 1 / self._LIMIT), self._LIMIT)


class Hedge:
    """How far to follow the model away from the last value received, judged by how such leans have turned out.

    Between reports the estimate leans some way from the last value. If the model is right, the next report moves at
    least as far that way on average. The slope of the one on the other is the share of a lean that is kept.
    Leans and moves are in thresholds.
    """

    _MEMORY = 0.98
    """Per report of a row."""
    _POOLED_PRIOR = 0.5
    _ROW_PRIOR = 2.0

    def __init__(self, rows: int):
        self._spell = np.zeros((3, rows))  # since each row's last report: slots, sum of leans, sum of their squares
        self._agreement, self._power = np.zeros(rows), np.zeros(rows)

    def learn(self, moves: Floats) -> None:
        """`moves` is each report's distance from the one before; NaN where none arrived."""
        rows = np.flatnonzero(np.isfinite(moves))
        lean, square = self._spell[1:, rows] / np.maximum(self._spell[0, rows], 1)
        self._agreement[rows] = self._MEMORY * self._agreement[rows] + lean * np.clip(moves[rows], -2, 2)
        self._power[rows] = self._MEMORY * self._power[rows] + square
        self._spell[:, rows] = 0

    def shares(self, leans: Floats) -> Floats:
        """The share to keep of each of this slot's leans, which are also remembered."""
        leans = np.clip(leans, -2, 2)
        self._spell += [leans != 0, leans, leans**2]
        pooled = (self._agreement.sum() + self._POOLED_PRIOR) / (self._power.sum() + self._POOLED_PRIOR)
        own = (self._agreement + self._ROW_PRIOR * np.clip(pooled, 0, 1)) / (self._power + self._ROW_PRIOR)
        return np.clip(own, 0, 1)
