"""A fusion centre that knows why a sensor was silent."""

from __future__ import annotations

from typing import Any

import numpy as np

from sensornet.nodes.base import Deployment, Now
from sensornet.nodes.estimators.centre import GaussianCentre
from sensornet.nodes.rules.base import Received, SendRule
from sensornet.nodes.rules.delta import Delta
from sensornet.nodes.rules.predictive import IntervalRule
from sensornet.numerics.estimate import Estimate
from sensornet.numerics.filters.smoothing import Filtered
from sensornet.numerics.model import Step
from sensornet.numerics.silence.filters import CensorFilter, DeltaFilter
from sensornet.options import ESTIMATORS


@ESTIMATORS.register("silence_aware")
class SilenceAware(GaussianCentre):
    """A Kalman filter that also uses each silence: the reading lay in a known interval, or its report was lost."""

    rule: Delta | IntervalRule

    def __init__(self, options: Any, deployment: Deployment, addresses: range):
        super().__init__(options, deployment, addresses)
        self._filter: Any
        if isinstance(self.rule, Delta):
            self._filter = DeltaFilter(self.belief, self.model.rows, self.model.fitted)
        else:
            self._filter = CensorFilter(self.belief, self.model.fitted)
            self.rule.keeps_copies = True
        self._rounding = np.zeros(self.model.rows)
        """How far encoding may have moved each row's last report from the value that its sensor compares with."""

    @classmethod
    def accepts(cls, rule: type[SendRule]) -> bool:
        return issubclass(rule, Delta | IntervalRule)

    def predict(self, step: Step) -> Estimate:
        return Estimate(*self._filter.predict(step.transition, step.process_noise, step.control))

    def correct(self, now: Now, received: Received) -> Estimate:
        step, rows = now.step, received.rows
        readings, noise = received.in_place(step)
        if isinstance(self.rule, Delta):
            self._rounding[rows] = np.sqrt(3 * np.abs(noise.diagonal()[rows] - step.noise.diagonal()[rows]))
            widths = self.rule.thresholds
            if self.model.resolution is not None:  # if any change would have been sent, there was none
                widths = np.where(widths < self.model.resolution, 0.01 * widths, widths)
            why: tuple[Any, ...] = widths + self._rounding, self.rule.delivery.chances(now.routes, rows)
        else:
            why = (self.rule.intervals(now, received),)
        mean, covariance = self._filter.correct(step.observation, readings, noise, *why)
        return Estimate(mean, covariance, {"updates": len(rows)})

    def filtered(self, step: Step) -> Filtered:
        return Filtered(self._filter.belief, step.transition, self._filter.process_noise, step.control)
