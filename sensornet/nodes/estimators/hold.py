"""The baseline that practitioners deploy: believe the last value heard."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from sensornet.nodes.base import Deployment, Now
from sensornet.nodes.estimators.centre import Centre
from sensornet.nodes.rules.base import Received, RowRule, SendRule
from sensornet.numerics.arrays import Matrix, dense
from sensornet.numerics.estimate import Estimate
from sensornet.numerics.model import Step
from sensornet.options import ESTIMATORS
from sensornet.scenario.site import Site


@ESTIMATORS.register("hold")
class Hold(Centre):
    """The last value heard from each row. Where rows mix states, the least-squares fit nearest the initial mean."""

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

    @classmethod
    def accepts(cls, rule: type[SendRule]) -> bool:
        return issubclass(rule, RowRule) and rule.needs != "covariance"

    @classmethod
    def numbers_held(cls, options: Any, site: Site) -> int:
        return 4 * site.entries

    def predict(self, step: Step) -> Estimate:
        return Estimate(self._mean)

    def correct(self, now: Now, received: Received) -> Estimate:
        rows, start = received.rows, self.model.initial_mean
        if self._first is None:
            self._first = self._rows = now.step.observation
        if not len(rows):
            return Estimate(self._mean)
        if now.step.observation is not self._rows:
            self._rows = np.array(dense(self._first)) if self._rows is self._first else self._rows
            self._rows[rows], self._inverse = dense(received.observation), None
        if self._inverse is None or not self._heard[rows].all():
            self._heard[rows] = True
            self._inverse = _pseudo_inverse(self._rows[np.flatnonzero(self._heard)])
        self._surplus[rows] = received.values - received.observation @ start
        self._mean = start + self._inverse @ self._surplus[self._heard]
        return Estimate(self._mean)


def _pseudo_inverse(rows: Matrix) -> Matrix:
    if (rows != 0).sum(axis=1).max() > 1:
        return np.linalg.pinv(dense(rows), rcond=1e-10)
    squares = (rows * rows).sum(axis=0)
    return sparse.diags_array(np.divide(1, squares, out=np.zeros(len(squares)), where=squares > 0)) @ rows.T
