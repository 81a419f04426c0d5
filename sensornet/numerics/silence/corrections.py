"""Kalman corrections that use silence: a sensor that sent nothing had a reading inside a known interval.

Silence may also mean that the report was lost or that there was no reading. So its likelihood is a mixture: each
interval has a weight, and what the weights lack of 1 is the chance of hearing nothing whatever the reading was.
The posterior is replaced by the Gaussian with the same mean and covariance.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import erf, ndtr

from sensornet.numerics.arrays import Bools, Floats, Ints, Matrix, dense, packed
from sensornet.numerics.covariance import EPSILON, Covariance
from sensornet.numerics.filters.kalman import correct
from sensornet.numerics.gaussian import Gaussian
from sensornet.numerics.silence.truncation import condition_on_rows


class Reports(NamedTuple):
    """What arrived in one slot, with an entry for every row of the model."""

    observation: Matrix
    readings: Floats
    """NaN for each row that was not heard."""
    noise: Covariance


class Silence(NamedTuple):
    """What it means, for every row of the model, if it was not heard."""

    centres: Floats
    """(rows, intervals), as are the next two. A row has several intervals if its sensor may have used any of them."""
    half_widths: Floats
    weights: Floats
    """The chance that the sensor used this interval, and that a report would have arrived."""
    presence: Floats
    """(rows,), as are the next two: the chance that there was a reading."""
    news: Floats
    """The share of this evidence that earlier slots have not given already."""
    expected: Floats
    """The chance that a working sensor would have been heard for another reason, such as its heartbeat."""

    def rows_to_use(self, heard: Bools) -> Ints:
        return (~heard & self.weights.any(axis=1)).nonzero()[0]

    def quiet(self, inside: Floats) -> Floats:
        """The chance that a row with a reading goes unheard, given the chance that it lay `inside` the intervals."""
        whole = self.weights.sum(axis=1)
        return np.maximum(1 - whole - self.expected, 0) + whole * inside


class RowEvidence(NamedTuple):
    """What a correction made of each row, given the rows before it."""

    inside: Floats
    """The chance, before its silence was used, that the reading lay inside the row's intervals."""
    surprise: Floats
    """The expected squared innovation over its variance."""
    variance: Floats
    """The variance of the innovation."""


def row_variances(observation: Matrix, covariance: Floats) -> Floats:
    """xᵀ P x for each row x."""
    if isinstance(observation, np.ndarray):
        return np.maximum(np.einsum("ij,ij->i", observation, observation @ covariance), 0.0)
    return np.maximum(np.asarray((observation * (observation @ covariance)).sum(axis=1)).ravel(), 0.0)


def chances_outside(offsets: Floats, half_widths: Floats, variances: Floats) -> Floats:
    """(rows, intervals): the chance that a Gaussian reading lies outside an interval centred so far from its mean."""
    stds = np.sqrt(np.maximum(variances, np.finfo(float).tiny))[:, None]
    return ndtr((offsets - half_widths) / stds) + ndtr((-offsets - half_widths) / stds)


def correct_rows(belief: Gaussian, reports: Reports, silence: Silence, rows: Ints) -> tuple[Gaussian, RowEvidence]:
    """The belief after these rows, heard or silent, taken one by one with their noise as independent."""
    mean, covariance = np.array(belief.mean, dtype=float), np.array(belief.covariance, dtype=float, order="C")
    X, variances = packed(dense(reports.observation)), np.array(reports.noise.diagonal(), dtype=float)
    evidence = condition_on_rows(mean, covariance, X, variances, reports.readings, rows, tuple(silence[:5]))
    return Gaussian(mean, covariance), RowEvidence(*evidence)


def correct_centred(belief: Gaussian, reports: Reports, half_widths: Floats, weights: Floats) -> Gaussian:
    """The belief after all the rows in one batch, where the intervals are centred on the predicted readings.

    `half_widths` and `weights` have one entry for every row. A silent row becomes a reading with no innovation and
    more noise, so correlated noise is kept.
    """
    observation, readings, noise = reports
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
    """The rows whose reading is a multiple of one state, plus noise."""

    rows: Ints
    states: Ints
    factors: Floats

    @classmethod
    def find(cls, observation: Matrix) -> DirectRows:
        if isinstance(observation, np.ndarray) and observation.shape[1] > 1 and observation[:, :2].all():
            return cls(np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64), np.zeros(0))
        rows = np.flatnonzero(np.asarray((observation != 0).sum(axis=1)).ravel() == 1)
        picked = observation[rows]
        states = np.rint((picked != 0) @ np.arange(observation.shape[1], dtype=float)).astype(np.int64)
        return cls(rows, states, picked @ np.ones(observation.shape[1]))

    def shift_inside(self, mean: Floats, centres: Floats, half_widths: Floats, certainty: Floats) -> Floats:
        """The change of the mean that brings each reading inside its interval, as far as that is certain to hold it.

        Moment matching alone can leave it outside. The last three arguments have an entry for every row of the model.
        """
        rows, states = self.rows, self.states
        leans, widths = self.factors * mean[states] - centres[rows], half_widths[rows]
        moves = certainty[rows] * (np.minimum(np.maximum(leans, -widths), widths) - leans) / self.factors
        movers = np.bincount(states, moves != 0, len(mean))
        return np.bincount(states, moves, len(mean)) / np.maximum(movers, 1)


def shifted(belief: Gaussian, shift: Floats) -> Gaussian:
    """The belief with its mean moved. Its variances stay the expected squares of the errors."""
    return Gaussian(belief.mean + shift, belief.covariance + np.diag(shift**2))


def mixture(weights: Sequence[float], beliefs: Sequence[Gaussian]) -> Gaussian:
    """The Gaussian with the moments of a mixture of one or two. Its arrays are new."""
    first = beliefs[0]
    if len(beliefs) == 1:
        return Gaussian(first.mean.copy(), first.covariance.copy())
    second, gap = beliefs[1], beliefs[1].mean - first.mean
    covariance = weights[0] * first.covariance + weights[1] * second.covariance
    covariance += (weights[0] * weights[1] * gap)[:, None] * gap
    return Gaussian(first.mean + weights[1] * gap, covariance)
