"""The baseline that practitioners deploy: believe the last value heard."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from sensornet.nodes.base import Deployment, Now
from sensornet.nodes.estimators.centre import Centre
from sensornet.nodes.rules.base import Received, SendRule
from sensornet.numerics.arrays import Matrix, dense, squared_row_norms
from sensornet.numerics.estimate import Estimate
from sensornet.numerics.model import Step
from sensornet.options import ESTIMATORS
from sensornet.scenario.site import Site


@ESTIMATORS.register("hold")
class Hold(Centre):
    """The last value heard from each row. Where rows mix states, the least-squares fit nearest the initial mean."""

    tracks = False

    def __init__(self, options: Any, deployment: Deployment, addresses: range):
        super().__init__(options, deployment, addresses)
        self._mean = self.model.initial_mean
        self._surplus = np.zeros(self.model.rows)
        """Each held value, less what the initial mean predicts of it."""
        self._heard = np.zeros(self.model.rows, dtype=bool)
        self._first: Matrix = None
        self._rows: Matrix = None
        """The rows as they were when each value was read."""
        self._inverse: Matrix = None
        self._unfair = False
        """Whether an old value says little about today's state. If so, old values are counted, for a warning."""

    @classmethod
    def accepts(cls, rule: type[SendRule]) -> bool:
        return rule.sends_readings() and rule.needs != "covariance"

    @classmethod
    def numbers_held(cls, options: Any, site: Site) -> int:
        return 4 * site.entries

    def predict(self, step: Step) -> Estimate:
        return Estimate(self._mean)

    def correct(self, now: Now, received: Received) -> Estimate:
        rows = received.rows
        if self._first is None:
            self._first = self._rows = now.step.observation
            self._unfair = not self.model.fitted and _moves_between_states(now.step.transition)
            self._unfair = self._unfair or _mixes_states(self._first)
        if len(rows):
            self._refit(now, received)
        if not self._unfair:
            return Estimate(self._mean)
        return Estimate(self._mean, None, {"stale_rows": int(self._heard.sum()) - len(rows)})

    def _refit(self, now: Now, received: Received) -> None:
        rows, start = received.rows, self.model.initial_mean
        if now.step.observation is not self._rows:
            if self._rows is self._first:
                self._rows = np.array(dense(self._first))
            self._rows[rows], self._inverse = dense(received.observation), None
        if self._inverse is None or not self._heard[rows].all():
            self._heard[rows] = True
            self._inverse = _pseudo_inverse(self._rows[np.flatnonzero(self._heard)])
        self._surplus[rows] = received.values - received.observation @ start
        self._mean = start + self._inverse @ self._surplus[self._heard]


def _mixes_states(rows: Matrix) -> bool:
    return bool((rows != 0).sum(axis=1).max() > 1)


def _moves_between_states(transition: Matrix) -> bool:
    """Whether the states owe more to each other's past than to their own."""
    own = (transition.diagonal() ** 2).sum()
    return bool(squared_row_norms(transition).sum() > 2 * own)


def _pseudo_inverse(rows: Matrix) -> Matrix:
    if _mixes_states(rows):
        return np.linalg.pinv(dense(rows), rcond=1e-10)
    squares = (rows * rows).sum(axis=0)
    return sparse.diags_array(np.divide(1, squares, out=np.zeros(len(squares)), where=squares > 0)) @ rows.T
