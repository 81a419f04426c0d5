"""What the rules share that compare readings with the estimator's prediction."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np

from sensornet.network.messages import Messages
from sensornet.nodes.base import Deployment, Now
from sensornet.nodes.budget import Controller
from sensornet.nodes.rules.base import Needs, Received, RowRule
from sensornet.nodes.rules.delivery import DeliveryRates
from sensornet.nodes.rules.feedback import Forecast, ForecastFormat, HeardForecasts, SentForecasts
from sensornet.nodes.rules.feedback_policy import Feedback
from sensornet.nodes.rules.heartbeat import Heartbeat
from sensornet.numerics.arrays import Bools, Floats, Ints, Matrix
from sensornet.numerics.estimate import Estimate
from sensornet.numerics.model import Step
from sensornet.numerics.silence.corrections import Silence, row_variances

_SHARE_WEIGHT = 2.0
"""A threshold is out of date sooner than a variance: at the default tolerance, once it sends a quarter more or less."""


class PredictiveRule(RowRule):
    """The estimator floods its prediction and, if it follows the budget, the threshold."""

    needs: ClassVar[Needs] = "mean"

    def __init__(self, options: Any, deployment: Deployment, sensors: range):
        super().__init__(options, deployment, sensors)
        self.threshold = deployment.threshold(options.threshold)
        self.delivery = DeliveryRates(deployment)
        self.policy: Feedback = options.feedback
        self._format = ForecastFormat(deployment, self.policy, self.prior(), options.threshold is not None)
        self.heard = HeardForecasts(self._format, sensors)
        self.sent = SentForecasts(self._format)
        self.keeps_copies = self.policy.skips_slots
        """Whether the estimator keeps `sent` up to date."""

    @classmethod
    def feedback_period(cls, options: Any) -> int:
        return options.feedback.period

    def prior(self) -> Forecast:
        """What a sensor goes by until it hears a forecast."""
        return Forecast(self.model.initial_mean, np.array([self.threshold.value]))

    def forecast(self, prediction: Estimate) -> Forecast:
        return Forecast(prediction.mean, np.array([self.threshold.value]))

    @abstractmethod
    def surprising(self, now: Now, forecast: Forecast, rows: Ints | slice) -> Bools:
        """Which of these rows to send. They are all the rows of the sensors that hold this forecast."""

    def choose(self, now: Now) -> Bools:
        self.heard.hear(now)
        chosen = np.zeros(len(now.readings), dtype=bool)
        for forecast, rows in self.heard.in_use(self.owners):
            chosen[rows] = self.surprising(now, forecast, rows)
        return chosen

    def feedback(self, now: Now, prediction: Estimate) -> Messages | None:
        forecast = self.forecast(prediction)
        if self.keeps_copies:
            self.sent.carry(now.step)
        if not self.policy.may_flood(now.step.slot):
            return None
        if self.policy.on_drift and self._drift(now.step, prediction, forecast) <= self.policy.allowed_drift:
            return None
        batch = self._format.write(forecast)
        if self.keeps_copies:
            self.sent.add(batch)
        return batch

    def _drift(self, step: Step, prediction: Estimate, forecast: Forecast) -> float:
        """How far the sensors' copy is out of date: the largest of its drifts in mean, variance and threshold."""
        copy = self.sent.forecasts[0]
        variances = self.mean_variance(forecast), self.mean_variance(copy)
        shares = self.threshold.pull(forecast.settings[0]), self.threshold.pull(copy.settings[0])
        return max(self._drift_of_mean(step, prediction), _growth(*variances), _SHARE_WEIGHT * _growth(*shares))

    def _drift_of_mean(self, step: Step, prediction: Estimate) -> float:
        """The root mean square over rows, in standard deviations of an innovation. Missed floods count too."""
        covariance = step.process_noise.dense() if prediction.covariance is None else prediction.covariance
        variances = row_variances(step.observation, covariance) + step.noise.diagonal()
        errors = np.column_stack([copy.mean - prediction.mean for copy in self.sent.forecasts])
        squares = ((step.observation @ errors) ** 2 * self.sent.chances[self.owners]).sum(axis=1)
        counted = (variances > 0) & (self.deployment.routes.uplink[self.owners] > 0)
        return float(np.sqrt(np.mean(squares[counted] / variances[counted]))) if counted.any() else 0.0

    def mean_variance(self, forecast: Forecast) -> float:
        """The mean variance of the states as this forecast has it, or 0 if the rule does not use it."""
        return 0.0 if forecast.covariance is None else forecast.covariance.diagonal()[: self.model.visible].mean()

    def decode(self, now: Now) -> Received:
        received = super().decode(now)
        if isinstance(self.threshold, Controller):
            in_use = self.sent.forecasts[0].settings[0] if self.policy.skips_slots else None
            self.threshold.spend(self.delivery.share_sent(now.routes, received.rows), in_use)
        return received


class IntervalRule(PredictiveRule):
    """A rule that sends each reading outside an interval around its prediction, so that silence says it is inside."""

    def __init__(self, options: Any, deployment: Deployment, sensors: range):
        super().__init__(options, deployment, sensors)
        self._heartbeat = Heartbeat(options.heartbeat, len(self.owners))

    @abstractmethod
    def half_widths(self, observation: Matrix, variances: Floats, settings: Floats) -> Floats: ...

    def surprising(self, now: Now, forecast: Forecast, rows: Ints | slice) -> Bools:
        observation = own_rows(now.step, rows)
        widths = self.half_widths(observation, now.step.noise.diagonal()[rows], forecast.settings)
        return np.abs(now.readings[rows] - observation @ forecast.mean) > widths

    def choose(self, now: Now) -> Bools:
        return self._heartbeat.add_to(super().choose(now), now.readings)

    def intervals(self, now: Now, received: Received) -> Silence:
        """For every row, the interval of each forecast that its sensor may hold, and the chance that it applies."""
        step, forecasts = now.step, self.sent.forecasts
        audible = np.prod(self.delivery.chances(now.routes, received.rows), axis=0)
        centres = [step.observation @ forecast.mean for forecast in forecasts]
        widths = [self.half_widths(step.observation, step.noise.diagonal(), each.settings) for each in forecasts]
        weights = audible[:, None] * self.sent.chances[self.owners]
        return Silence(np.arange(len(audible)), np.transpose(centres), np.transpose(widths), weights)


def _growth(first: float, second: float) -> float:
    """By what share the larger of two amounts exceeds the smaller."""
    low, high = sorted((first, second))
    if low == high:
        return 0.0
    return high / low - 1 if low > 0 else np.inf


def own_rows(step: Step, rows: Ints | slice) -> Matrix:
    return step.observation if isinstance(rows, slice) else step.observation[rows]
