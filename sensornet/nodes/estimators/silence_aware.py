"""A fusion centre that learns from silence. It knows only what it hears, and what was known before deployment."""

from __future__ import annotations

from typing import Any

import numpy as np

from sensornet.nodes.base import Deployment, Done, Now
from sensornet.nodes.estimators.centre import Centre
from sensornet.nodes.rules.base import Received, SendRule
from sensornet.nodes.rules.delta import Delta
from sensornet.nodes.rules.predictive import IntervalRule
from sensornet.numerics.arrays import Floats, Ints
from sensornet.numerics.estimate import Estimate
from sensornet.numerics.filters import kalman
from sensornet.numerics.filters.smoothing import Filtered
from sensornet.numerics.gaussian import Gaussian
from sensornet.numerics.model import Step
from sensornet.numerics.silence.corrections import Reports, Silence, chances_outside, mixture, row_variances
from sensornet.numerics.silence.exact import ExactFilter
from sensornet.numerics.silence.fitted import FittedFilter
from sensornet.numerics.silence.send_on_delta import References
from sensornet.options import ESTIMATORS


@ESTIMATORS.register("silence_aware")
class SilenceAware(Centre):
    """A Kalman filter that also uses each silence: the reading lay in a known interval, unless something failed."""

    can_smooth = uses_silence = True
    rule: Delta | IntervalRule

    def __init__(self, options: Any, deployment: Deployment, addresses: range):
        super().__init__(options, deployment, addresses)
        model = self.model
        self._filter: ExactFilter | FittedFilter
        if model.fitted:
            self._filter = FittedFilter(
                model, deployment.first_step, self.rule.options.heartbeat is not None, isinstance(self.rule, Delta)
            )
        else:
            self._filter = ExactFilter(model, recurring=isinstance(self.rule, Delta))
        self._references = References(model.rows, model.fitted)
        self._rounding = np.zeros(model.rows)
        """How far encoding may have moved each row's last report from the value that its sensor compares with."""
        self._history: list[list[tuple[float, Filtered]]] = []

    @classmethod
    def accepts(cls, rule: type[SendRule]) -> bool:
        return issubclass(rule, Delta | IntervalRule)

    def predict(self, step: Step) -> Estimate:
        self._filter.predict(step)
        if self.rule.needs == "nothing":  # nobody reads it
            return Estimate(self.model.initial_mean)
        return Estimate(*self._filter.prediction())

    def correct(self, now: Now, received: Received) -> Estimate:
        reports = Reports(now.step.observation, *received.in_place(now.step))
        delivery = self.rule.delivery.of_rows(received.rows)
        if isinstance(self.rule, Delta):
            belief = self._after_delta(self._thresholds(self.rule, now.step, received), reports, delivery)
        else:
            belief = self._after_censoring(self.rule, now.step, reports, delivery)
        if self.deployment.method.smooth:
            self._history.append(self._filter.filtered())
        return Estimate(*belief, {"updates": len(received.rows)})

    def _thresholds(self, rule: Delta, step: Step, received: Received) -> Floats:
        """How far each silent row's reading can be from the last value that was received."""
        if received.noise is not step.noise and self.deployment.codec.precision != "float64":
            errors = received.noise.diagonal() - step.noise.diagonal()[received.rows]
            self._rounding[received.rows] = np.sqrt(3 * np.abs(errors))
        thresholds = rule.thresholds
        if self.model.resolution is not None:  # if any change would have been sent, there was none
            thresholds = thresholds * (thresholds >= self.model.resolution)
        return thresholds + self._rounding

    def _after_delta(self, thresholds: Floats, reports: Reports, delivery: Floats) -> Gaussian:
        references, presence = self._references, self.model.presence
        references.hear(reports.readings)
        silence = references.silence(thresholds, delivery, presence, self._filter.fresh_variances(reports))
        silence = self._with_heartbeat(silence, reports, delivery)
        inside = self._filter.correct(reports, silence)
        references.learn(inside, delivery, presence * self._filter.absence.presence)
        return self._filter.estimate(reports, silence, references.trust)

    def _after_censoring(self, rule: IntervalRule, step: Step, reports: Reports, delivery: Floats) -> Gaussian:
        centres, half_widths, chances = rule.intervals(step)
        rows, presence = self.model.rows, self.model.presence
        if self.deployment.routes.contended and not self.model.fitted:
            factor = rule.delivery.through_jam(*self._traffic(reports, centres, half_widths, chances))
            delivery = np.where(delivery < 1, factor * delivery, 1.0)
        silence = Silence(centres, half_widths, delivery[:, None] * chances, presence, np.ones(rows), np.zeros(rows))
        silence = self._with_heartbeat(silence, reports, delivery)
        self._filter.correct(reports, silence)
        rule.delivery.presence = presence * self._filter.absence.presence
        return self._filter.estimate(reports, silence, (presence * silence.weights[:, 0] == 1).astype(float))

    def _traffic(self, reports: Reports, centres: Floats, half_widths: Floats, chances: Floats) -> tuple[Ints, Floats]:
        """The rows that were heard, and each row's chance of having been sent.

        A good prediction makes all rows quiet at once. That is no jam, so the lower of two counts is taken: one by the
        prediction, and one by what the reports say of the state.
        """
        prediction, presence = self._filter.prediction(), self.rule.delivery.presence
        guesses = []
        for mean, covariance in (prediction, kalman.correct(prediction, *reports)):
            variances = row_variances(reports.observation, covariance) + reports.noise.diagonal()
            outside = chances_outside(centres - (reports.observation @ mean)[:, None], half_widths, variances)
            guesses.append(presence * (chances * outside).sum(axis=1))
        return (~np.isnan(reports.readings)).nonzero()[0], min(guesses, key=np.sum)

    def _with_heartbeat(self, silence: Silence, reports: Reports, delivery: Floats) -> Silence:
        """A missed heartbeat says nothing of the reading, and much of the sensor."""
        missed = self.rule.heartbeat.missed(~np.isnan(reports.readings), delivery)
        if missed is None:
            return silence
        weights, expected = silence.weights * ~missed[:, None], np.where(missed, delivery, silence.expected)
        return silence._replace(weights=weights, expected=expected)

    def finish(self, now: Now) -> Done:
        """Each model is smoothed alone. They are then mixed with the weights that they had in each slot."""
        smooth: Any = self.deployment.method.smooth
        visible, by_model = self.model.visible, []
        for history in zip(*self._history, strict=True):
            beliefs, smoothed = smooth.implementation(smooth, [filtered for _, filtered in history])
            by_model.append([Gaussian(mean[:visible], P[:visible, :visible]) for mean, P in beliefs])
        weights = [[weight for weight, _ in slot] for slot in self._history]
        mixed = [mixture(*slot) for slot in zip(weights, zip(*by_model, strict=True), strict=True)]
        return Done((), (mixed, smoothed))
