"""Rehearsals: runs that are not the real ones, on which a budget becomes a threshold and a quantiser gets its range."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sensornet.engine.host import LocalHost
from sensornet.engine.job import Job
from sensornet.engine.simulation import Simulation
from sensornet.nodes.base import Now
from sensornet.nodes.budget import Calibration, ThresholdOptions
from sensornet.nodes.estimators.centre import Centre
from sensornet.nodes.estimators.kalman import Kalman
from sensornet.nodes.rules.base import Received
from sensornet.numerics.arrays import Floats
from sensornet.numerics.estimate import Estimate
from sensornet.numerics.model import Step
from sensornet.numerics.randomness import Keys
from sensornet.options import Kind
from sensornet.worlds.base import Sample

_ENOUGH_ROWS, _MOST_RUNS = 1500, 5
"""A rehearsal is repeated until about this many rows pass the threshold."""
_CLOSE, _MOST_TRIES = 0.02, 16
_ROUGH = 0.08
"""Close enough where the real run will differ from the rehearsal anyway."""
_GLIMPSE = 200
"""Slots after which a threshold that lets far too much through is given up."""
_KEPT_NUMBERS = 5_000_000
_MARGIN = 0.1


class _Trial(NamedTuple):
    threshold: float
    share: float
    by_slot: Floats


class _Idle(Centre):
    """Stands in for an estimator that has no bearing on what is sent."""

    def predict(self, step: Step) -> Estimate:
        return Estimate(self.model.initial_mean)

    def correct(self, now: Now, received: Received) -> Estimate:
        return Estimate(self.model.initial_mean)


class _Rehearsal:
    def __init__(self, job: Job):
        self.world, self.slots = job.setup().world.rehearsal(job.scenario.length)
        passing = job.budget * self.slots * self.world.model.rows
        runs = min(math.ceil(_ENOUGH_ROWS / passing), _MOST_RUNS) if self.world.rehearsal_runs_differ else 1
        self._keys = [Keys(job.scenario.seed, -1 - run) for run in range(runs)]
        self.tolerance = max(
            _CLOSE if job.setup().world.rehearsal_is_alike else _ROUGH, 0.5 / math.sqrt(max(runs * passing, 1))
        )
        """Closer than this, a search would only fit the rehearsal's own noise."""
        self._kept = None
        if runs * self.slots * job.scenario.site.entries <= _KEPT_NUMBERS:
            self._kept = [list(self.world.run(keys, self.slots)) for keys in self._keys]

    def runs(self) -> Iterator[tuple[Keys, Iterable[Sample]]]:
        samples = self._kept or (self.world.run(keys, self.slots) for keys in self._keys)
        return zip(self._keys, samples, strict=True)

    def readings(self) -> Iterator[Floats]:
        return (sample.readings for sample in next(self.runs())[1])

    def span(self) -> tuple[float, float] | None:
        ends = np.array([(np.fmin.reduce(row), np.fmax.reduce(row)) for row in self.readings()])
        low, high = float(np.fmin.reduce(ends[:, 0])), float(np.fmax.reduce(ends[:, 1]))
        return (low - _MARGIN * (high - low), high + _MARGIN * (high - low)) if low < high else None

    def typical_change(self) -> float:
        changes = np.abs(np.diff([row[:100] for row in self.readings()], axis=0))
        return float(changes[changes > 0].mean()) if (changes > 0).any() else 1.0

    def trial(self, job: Job, calibration: Calibration) -> _Trial:
        by_slot, taken = np.zeros(self.slots), 0
        for keys, samples in self.runs():
            simulation = Simulation(job, calibration, keys, LocalHost(), self.world.model, self.slots)
            for index, sample in enumerate(samples):
                outcome = simulation.slot(sample)
                assert outcome.sent is not None
                by_slot[index] += outcome.sent if job.spender == "send" else outcome.estimate.figures["updates"]
                taken += outcome.taken
                if index == _GLIMPSE and by_slot.sum() > max(3 * job.budget, 0.5) * taken:
                    break
        return _Trial(calibration.threshold or 0.0, by_slot.sum() / max(taken, 1), by_slot)


def stand_in(job: Job) -> Job | None:
    """The job to rehearse, if any is needed: it sends the same as this one would if no node died, and is cheaper."""
    network = job.scenario.network
    if _tuned(job) is None and (not isinstance(network.precision, int) or network.range):
        return None
    method = job.method.model_copy(update={"smooth": None})
    one_way = method.send.implementation.needs == "nothing"
    idle = one_way and job.spender != "estimate" and (job.estimator.role != "sensor" or not job.spender)
    if idle or job.estimator.role == "gabp":
        estimate = Kind(kind="idle" if idle else "kalman")
        estimate._implementation = _Idle if idle else Kalman
        method = method.model_copy(update={"estimate": estimate})
    network = network.model_copy(update={"failures": [], "battery_j": 1e300})
    return replace(job, method=method, scenario=job.scenario.model_copy(update={"network": network}))


def calibrate(job: Job) -> Calibration:
    network, options = job.scenario.network, _tuned(job)
    rehearsal = _Rehearsal(job)
    calibration = Calibration(network.range or (rehearsal.span() if isinstance(network.precision, int) else None))
    if options is None or job.budget == 1:
        return replace(calibration, threshold=None if options is None else 0.0)

    trials: list[_Trial] = []
    threshold: float | None = rehearsal.typical_change() if options.has_units else 1.0
    while threshold is not None:
        trials.append(rehearsal.trial(job, replace(calibration, threshold=threshold)))
        threshold = _next_threshold(trials, job.budget, rehearsal.tolerance)
    best = min(trials, key=lambda trial: abs(trial.share - job.budget))
    if not best.share:
        return replace(calibration, threshold=best.threshold)
    pace = best.by_slot + 0.1 * best.by_slot.mean()
    if not job.setup().world.rehearsal_is_alike and len(pace) > 1:
        pace[1:] = pace[1:].mean()
    return Calibration(calibration.span, best.threshold, _elasticity(trials, best), pace)


def _tuned(job: Job) -> ThresholdOptions | None:
    options = getattr(job.method, job.spender) if job.spender else None
    return options if isinstance(options, ThresholdOptions) else None


def _next_threshold(trials: list[_Trial], budget: float, tolerance: float) -> float | None:
    """Widen until the budget is bracketed, then interpolate on logarithmic axes. None when there is no more to gain."""
    last = trials[-1]
    if abs(last.share - budget) <= tolerance * budget or len(trials) == _MOST_TRIES:
        return None
    low = max((trial for trial in trials if trial.share > budget), key=lambda trial: trial.threshold, default=None)
    high = min((trial for trial in trials if trial.share < budget), key=lambda trial: trial.threshold, default=None)
    if low is None or high is None:
        return last.threshold * 2.0 ** (len(trials) if high is None else -len(trials))
    if high.threshold <= 1.002 * low.threshold:
        return None
    way = math.log(low.share / budget) / math.log(low.share / high.share) if high.share else 0.5
    return low.threshold * (high.threshold / low.threshold) ** min(max(way, 0.1), 0.9)


def _elasticity(trials: list[_Trial], best: _Trial) -> float:
    """From the trial whose share differs by a factor nearest to 1.6: far enough for noise not to matter."""
    others = [trial for trial in trials if trial.share and trial is not best]
    if not others:
        return 2.0
    other = min(others, key=lambda trial: abs(math.log(abs(math.log(trial.share / best.share)) / 0.5 + 1e-9)))
    slope = math.log(other.share / best.share) / math.log(best.threshold / other.threshold)
    return min(max(slope, 0.2), 20.0)
