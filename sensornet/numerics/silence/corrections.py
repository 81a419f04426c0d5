"""Kalman corrections that use silence: a sensor that sent nothing had a reading inside a known interval.

Silence may also mean that the report was lost or that there was no reading. So its likelihood is a mixture: each
interval has a weight, and what the weights lack of 1 is the chance of hearing nothing whatever the reading was.
The posterior is replaced by the Gaussian with the same mean and covariance.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import erf

from sensornet.numerics.arrays import Floats, Ints, Matrix, dense
from sensornet.numerics.covariance import EPSILON, Covariance
from sensornet.numerics.filters.kalman import correct
from sensornet.numerics.gaussian import Gaussian
from sensornet.numerics.silence.truncation import condition_on_intervals


class Silence(NamedTuple):
    """Where the readings of some silent rows lay."""

    rows: Ints
    centres: Floats
    """(rows, intervals), as are the next two. A row has several intervals if its sensor may have used any of them."""
    half_widths: Floats
    weights: Floats
    """The chance that the sensor used this interval, had a reading, and would have been heard."""
    news: Floats | None = None
    """(rows,): the share of this evidence that earlier slots have not given already. All of it by default."""


class Evidence(NamedTuple):
    """What a correction made of each silent row."""

    inside: Floats
    """The chance, before its silence was used, that the reading lay in the row's first interval."""
    surprise: Floats
    """The expected squared innovation over its variance, given the silence."""


def row_variances(observation: Matrix, covariance: Floats) -> Floats:
    """xᵀ P x for each row x."""
    return np.maximum(np.asarray((observation * (observation @ covariance)).sum(axis=1)).ravel(), 0.0)


def correct_silent(
    belief: Gaussian, observation: Matrix, noise: Covariance, silence: Silence
) -> tuple[Gaussian, Evidence]:
    """The belief after the silent rows of `observation`, taken one by one with their noise as independent."""
    mean, covariance = np.array(belief.mean, dtype=float), np.array(belief.covariance, dtype=float, order="C")
    news = np.ones(len(silence.rows)) if silence.news is None else silence.news
    arrays = (dense(observation[silence.rows]), noise.diagonal()[silence.rows], *silence[1:4], news)
    evidence = condition_on_intervals(mean, covariance, *(np.array(array, float, order="C") for array in arrays))
    return Gaussian(mean, 0.5 * (covariance + covariance.T)), Evidence(*evidence)


def correct_centred(
    belief: Gaussian, observation: Matrix, readings: Floats, noise: Covariance, half_widths: Floats, weights: Floats
) -> Gaussian:
    """The belief after all the rows in one batch, where the intervals are centred on the predicted readings.

    `readings` is NaN for a silent row. `half_widths` and `weights` have one entry for every row. A silent row becomes
    a reading with no innovation and more noise, so correlated noise is kept.
    """
    silent = np.isnan(readings)
    s = row_variances(observation, belief.covariance) + noise.diagonal()
    t = np.divide(half_widths, np.sqrt(s), out=np.full(len(s), np.inf), where=s > 0)
    removed = np.where(silent, variance_removed(t, weights), 1.0)
    useful = removed > EPSILON
    extra = np.divide(s, removed, out=s.copy(), where=useful) - s
    readings = np.where(silent & useful, observation @ belief.mean, readings)
    return correct(belief, observation, readings, noise.plus(extra))


def variance_removed(t: Floats, weights: Floats) -> Floats:
    """The share of a standard Gaussian's variance that silence within ±t removes: 2tφ(t)/(2Φ(t) − 1) at weight 1."""
    t = np.clip(t, EPSILON, 40.0)
    edges = math.sqrt(2 / math.pi) * t * np.exp(-0.5 * t * t)
    return np.minimum(weights * edges / (weights * erf(t / math.sqrt(2)) + (1 - weights)), 1.0)


class DirectRows(NamedTuple):
    """Rows whose reading is, near enough, a multiple of one state."""

    rows: Ints
    states: Ints
    factors: Floats

    @classmethod
    def find(cls, observation: Matrix, noise: Covariance, half_widths: Floats) -> DirectRows:
        """Those with one nonzero entry, and noise that is small beside the interval."""
        single = np.asarray((observation != 0).sum(axis=1)).ravel() == 1
        rows = np.flatnonzero(single & (16 * noise.diagonal() <= half_widths**2))
        picked = observation[rows]
        states = np.rint((picked != 0) @ np.arange(observation.shape[1], dtype=float)).astype(np.int64)
        return cls(rows, states, picked @ np.ones(observation.shape[1]))

    def read(self, mean: Floats) -> Floats:
        return self.factors * mean[self.states]

    def moved(self, belief: Gaussian, shifts: Floats) -> Gaussian:
        """The belief with these rows' readings shifted. Its covariance stays the expected square of the error."""
        shift = np.zeros(len(belief.mean))
        np.add.at(
            shift, self.states, shifts / self.factors / np.bincount(self.states, shifts != 0).clip(1)[self.states]
        )
        return Gaussian(belief.mean + shift, belief.covariance + np.diag(shift**2))
