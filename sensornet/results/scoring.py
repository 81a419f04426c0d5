"""Scores a run, slot by slot, against the truth. Nothing here reaches a node."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sensornet.numerics.arrays import Columns, Floats, Ints
from sensornet.numerics.covariance import Dense, Diagonal
from sensornet.numerics.estimate import Estimate
from sensornet.numerics.gaussian import Gaussian, normalised_error

_TRACED_STATES, _TRACED_SLOTS = 4, 500
_Z95 = 1.959963984540054


class SlotOutcome(NamedTuple):
    estimate: Estimate
    taken: int
    """How many readings the living sensors had."""
    sent: float | None
    """How many values they sent."""
    rounds: int | None


class Scores(NamedTuple):
    """The scoring's fields of a `RunRecord`."""

    readings: int
    smoothed_fraction: float | None
    slots: Columns
    trace: Columns
    estimates: Columns


class Scorer:
    """Only the first `states` of an estimate are scored. A column exists once a slot has a figure for it."""

    def __init__(self, slots: int, states: int, save_estimates: bool, smoothing: bool):
        self.traced = np.unique(np.linspace(0, states - 1, _TRACED_STATES).astype(int))
        self._slots, self._states, self._filled, self._taken = slots, states, 0, 0
        self._columns: dict[str, Floats] = {}
        self._trace = np.full((min(slots, _TRACED_SLOTS), len(self.traced), 3), np.nan)
        self._estimates = np.full((slots, states, 2), np.nan) if save_estimates else None
        self._truths: list[Floats | None] | None = [] if smoothing else None
        self._smoothed_fraction: float | None = None

    def add(self, outcome: SlotOutcome, truth: Floats | None) -> None:
        index, self._filled, self._taken = self._filled, self._filled + 1, self._taken + outcome.taken
        self._note(index, **outcome.estimate.figures)
        self._note(index, rounds=outcome.rounds, rows_sent=outcome.sent)
        if self._truths is None:
            self._score(index, outcome.estimate, truth)
        else:
            self._truths.append(truth)

    def rescore(self, beliefs: Sequence[Gaussian], smoothed: Sequence[bool]) -> None:
        """Score a smoother's beliefs in place of the filter's."""
        for index, (belief, truth) in enumerate(zip(beliefs, self._truths or (), strict=True)):
            self._score(index, Estimate(*belief), truth)
        self._smoothed_fraction = sum(smoothed) / max(len(smoothed) - 1, 1)

    def scores(self) -> Scores:
        slots, states, _ = self._trace.shape
        truth, mean, variance = self._trace.reshape(-1, 3).T
        trace = {"slot": np.repeat(np.arange(1, slots + 1), states), "state": np.tile(self.traced, slots)}
        trace |= {"truth": truth, "mean": mean, "std": np.sqrt(np.abs(variance))}
        saved = self._estimates
        estimates = {} if saved is None else {"mean": saved[..., 0], "variance": saved[..., 1]}
        return Scores(int(self._taken), self._smoothed_fraction, self._columns, trace, estimates)

    def _note(self, index: int, **figures: float | None) -> None:
        for name, value in figures.items():
            if value is not None:
                if name not in self._columns:
                    self._columns[name] = np.full(self._slots, np.nan)
                self._columns[name][index] = value

    def _score(self, index: int, estimate: Estimate, truth: Floats | None) -> None:
        """Where each node has an estimate of its own, figures are means over the nodes."""
        states, covariance = self._states, estimate.covariance
        means, variances = np.atleast_2d(estimate.mean)[:, :states], np.full(states, np.nan)
        mean = means[0] if len(means) == 1 else means.mean(axis=0)
        if covariance is not None:
            variances = covariance if covariance.ndim == 1 else covariance.diagonal(0, -2, -1)
            variances = (variances if variances.ndim == 1 else variances.mean(axis=0))[:states]
        if self._estimates is not None:
            self._estimates[index, :, 0], self._estimates[index, :, 1] = mean, variances
        if index < len(self._trace):
            self._trace[index, :, 0] = np.nan if truth is None else truth[self.traced]
            self._trace[index, :, 1], self._trace[index, :, 2] = mean[self.traced], variances[self.traced]
        with np.errstate(all="ignore"):
            if estimate.mean.ndim == 2:
                self._note(index, squared_disagreement=((means - mean) ** 2).sum(axis=1).mean())
            if truth is not None and (known := np.flatnonzero(~np.isnan(truth))).size:
                errors, scale = (means - truth)[:, known], states / len(known)
                squares = np.nan_to_num(scale * (errors**2).sum(axis=1), nan=np.inf, posinf=np.inf)
                self._note(index, squared_error=squares.mean(), signal=scale * float(truth[known] @ truth[known]))
                self._note(index, worst_squared_error=squares.max() if estimate.mean.ndim == 2 else None)
                if covariance is not None and np.isfinite(covariance).all():
                    self._note(index, nees=_nees(errors, covariance, known))
                    own = covariance if covariance.ndim == 1 else covariance.diagonal(0, -2, -1)
                    self._note(index, coverage95=(errors**2 <= _Z95**2 * own[..., known]).mean())


def _nees(errors: Floats, covariance: Floats, known: Ints) -> float:
    if covariance.ndim == 1:
        return normalised_error(errors[0], Diagonal(covariance[known]))
    if len(known) < covariance.shape[-1]:
        covariance = covariance[..., known[:, None], known]
    if covariance.ndim == 2:
        return normalised_error(errors[0], Dense(covariance))
    try:
        return float((np.linalg.solve(np.linalg.cholesky(covariance), errors[..., None]) ** 2).mean())
    except np.linalg.LinAlgError:
        return float(np.mean([normalised_error(*pair) for pair in zip(errors, map(Dense, covariance), strict=True)]))
