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
from sensornet.nodes.rules.feedback import Forecast, Forecasts
from sensornet.numerics.arrays import Bools, Floats, Ints, Matrix
from sensornet.numerics.estimate import Estimate
from sensornet.numerics.model import Step
from sensornet.numerics.silence.corrections import Silence

_MOST_FORECASTS = 12
_UNCOVERED = 0.02
"""The estimator keeps enough forecasts that a sensor holds an older one with at most this chance."""


class PredictiveRule(RowRule):
    """The estimator floods its prediction and, if it follows the budget, the threshold."""

    needs: ClassVar[Needs] = "mean"

    def __init__(self, options: Any, deployment: Deployment, sensors: range):
        super().__init__(options, deployment, sensors)
        self.threshold = deployment.threshold(options.threshold)
        self.delivery = DeliveryRates(deployment)
        self.memory = 0
        """How many past forecasts the estimator keeps."""
        self.forecasts = Forecasts(deployment, sensors, self.prior(), options.threshold is not None)

    def prior(self) -> Forecast:
        """What a sensor goes by until it hears a forecast."""
        return Forecast(self.model.initial_mean, np.array([self.threshold.value]))

    def forecast(self, prediction: Estimate) -> Forecast:
        return Forecast(prediction.mean, np.array([self.threshold.value]))

    @abstractmethod
    def surprising(self, now: Now, forecast: Forecast, rows: Ints | slice) -> Bools:
        """Which of these rows to send. They are all the rows of the sensors that hold this forecast."""

    def choose(self, now: Now) -> Bools:
        self.forecasts.hear(now)
        chosen = np.zeros(len(now.readings), dtype=bool)
        for forecast, rows in self.forecasts.in_use(self.owners):
            chosen[rows] = self.surprising(now, forecast, rows)
        return chosen

    def feedback(self, now: Now, prediction: Estimate) -> Messages:
        return self.forecasts.say(now.step, self.forecast(prediction), self.memory)

    def decode(self, now: Now) -> Received:
        received = super().decode(now)
        if isinstance(self.threshold, Controller):
            self.threshold.spend(self.delivery.share_sent(now.routes, received.rows))
        return received


class IntervalRule(PredictiveRule):
    """A rule that sends each reading outside an interval around its prediction, so that silence says it is inside."""

    @abstractmethod
    def half_widths(self, observation: Matrix, variances: Floats, settings: Floats) -> Floats: ...

    def surprising(self, now: Now, forecast: Forecast, rows: Ints | slice) -> Bools:
        observation = own_rows(now.step, rows)
        widths = self.half_widths(observation, now.step.noise.diagonal()[rows], forecast.settings)
        return np.abs(now.readings[rows] - observation @ forecast.mean) > widths

    def remember(self) -> None:
        """Keep the forecasts that `intervals` needs."""
        self.memory = _MOST_FORECASTS if self.deployment.routes.lossy else 1

    def intervals(self, now: Now, received: Received) -> Silence:
        """For every row, the interval of each forecast that its sensor may hold, and the chance that it applies."""
        step, routes = now.step, now.routes
        heard = (routes.downlink ** routes.frames(self.forecasts.size))[self.owners]
        left = np.prod(self.delivery.chances(routes, received.rows), axis=0)
        start, columns = left.sum(), []
        for slot, forecast in self.forecasts.recent():
            weights = left * heard if slot else left
            widths = self.half_widths(step.observation, step.noise.diagonal(), forecast.settings)
            columns.append((step.observation @ forecast.mean, widths, weights))
            if (left := left - weights).sum() <= _UNCOVERED * start:
                break
        return Silence(np.arange(len(heard)), *np.transpose(columns, (1, 2, 0)))


def own_rows(step: Step, rows: Ints | slice) -> Matrix:
    return step.observation if isinstance(rows, slice) else step.observation[rows]
