"""Kalman filters that learn from silence, one slot at a time: `predict`, then `correct`.

Moment matching can leave a mean outside an interval that is known to hold the reading, so `correct` returns an
estimate that is moved back inside. The filter itself goes on from the unmoved `belief`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sensornet.numerics.arrays import Floats, Ints, Matrix
from sensornet.numerics.covariance import Covariance, Dense
from sensornet.numerics.filters import kalman
from sensornet.numerics.gaussian import Gaussian
from sensornet.numerics.silence.corrections import (
    DirectRows,
    Evidence,
    Silence,
    correct_centred,
    correct_silent,
    row_variances,
)
from sensornet.numerics.silence.guards import Hedge, Volatility, allow_jumps
from sensornet.numerics.silence.send_on_delta import References


class Chances(NamedTuple):
    """For each row, the chance that a report arrives, and that there is a reading to report."""

    delivery: Floats
    presence: Floats


class SilenceFilter:
    """What the filters share. `fitted` says that the model is only roughly right, and turns on the guards for that."""

    def __init__(self, belief: Gaussian, fitted: bool = False):
        self.belief = belief
        self._volatility = Volatility() if fitted else None
        self._earlier = belief
        self.process_noise = np.zeros_like(belief.covariance)

    def predict(self, transition: Matrix, noise: Covariance, control: Floats | None = None) -> Gaussian:
        self.process_noise = noise.dense() * (self._volatility.factor if self._volatility else 1.0)
        self._earlier = self.belief
        self.belief = kalman.predict(self.belief, transition, Dense(self.process_noise), control)
        return self.belief

    def _update(self, observation: Matrix, readings: Floats, noise: Covariance, silence: Silence) -> Evidence:
        """Use the rows that arrived, and then the silent ones."""
        belief, surprises = self.belief, np.zeros(0)
        if self._volatility:
            X, y, R = kalman.drop_missing(observation, readings, noise)
            e, s = y - X @ belief.mean, row_variances(X, belief.covariance) + R.diagonal()
            belief, surprises = allow_jumps(belief, X, e, s), e[s > 0] ** 2 / s[s > 0]
        belief = kalman.correct(belief, observation, readings, noise)
        self.belief, evidence = correct_silent(belief, observation, noise, silence)
        if self._volatility:
            self._volatility.learn(np.append(surprises, evidence.surprise))
        return evidence


class CensorFilter(SilenceFilter):
    """For sensors that send a reading if it is far enough from a prediction that they were sent."""

    _CENTRED = 0.01
    """An interval counts as centred on the prediction if it is off by less than this share of its half-width."""

    def correct(self, observation: Matrix, readings: Floats, noise: Covariance, intervals: Silence) -> Gaussian:
        """The estimate after `readings`, which is NaN for each row that was not heard. `intervals` has every row."""
        _, centres, half_widths, weights, _ = intervals
        offsets = np.abs(centres[:, 0] - observation @ self.belief.mean)
        if not self._volatility and centres.shape[1] == 1 and (offsets <= self._CENTRED * half_widths[:, 0]).all():
            self.belief = correct_centred(self.belief, observation, readings, noise, half_widths[:, 0], weights[:, 0])
        else:
            rows: Ints = np.flatnonzero(np.isnan(readings) & weights.any(axis=1) & np.isfinite(half_widths).all(axis=1))
            self._update(observation, readings, noise, Silence(rows, centres[rows], half_widths[rows], weights[rows]))

        direct = DirectRows.find(observation, noise, half_widths[:, 0])
        rows, width = direct.rows, half_widths[direct.rows, 0]
        leans = np.where(np.isnan(readings[rows]), direct.read(self.belief.mean) - centres[rows, 0], 0)
        return direct.moved(self.belief, (weights[rows, 0] == 1) * (np.clip(leans, -width, width) - leans))


class DeltaFilter(SilenceFilter):
    """For sensors that send their first reading, then any further than a threshold from the last one sent."""

    def __init__(self, belief: Gaussian, rows: int, fitted: bool = False):
        super().__init__(belief, fitted)
        self._references = References(rows, fitted)
        self._hedge = Hedge(rows) if fitted else None

    def correct(
        self, observation: Matrix, readings: Floats, noise: Covariance, thresholds: Floats, chances: Chances
    ) -> Gaussian:
        """The estimate after `readings`, which is NaN for each row that was not heard."""
        references = self._references
        per_threshold = np.divide(1, thresholds, out=np.zeros(len(thresholds)), where=thresholds > 0)
        if self._hedge:
            self._hedge.learn((readings - references.values) * per_threshold)
        references.hear(readings)
        growth = row_variances(observation, self.belief.covariance - self._earlier.covariance)
        fresh = np.maximum(growth, row_variances(observation, self.process_noise)) + noise.diagonal()
        evidence = self._update(observation, readings, noise, references.silence(thresholds, fresh, *chances))
        references.learn(evidence, *chances)

        direct = DirectRows.find(observation, noise, thresholds)
        rows = direct.rows
        leans = np.where(
            np.isnan(readings[rows]), np.nan_to_num(direct.read(self.belief.mean) - references.values[rows]), 0
        )
        kept = leans + references.trust[rows] * (np.clip(leans, -thresholds[rows], thresholds[rows]) - leans)
        if self._hedge:
            by_row = np.zeros(len(readings))
            by_row[rows] = kept
            kept *= self._hedge.shares(by_row * per_threshold)[rows]
        return direct.moved(self.belief, kept - leans)
