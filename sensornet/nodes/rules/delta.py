"""Send-on-delta, which needs no downlink."""

from __future__ import annotations

from typing import Any

import numpy as np

from sensornet.nodes.base import Deployment, Now
from sensornet.nodes.budget import Threshold, ThresholdOptions
from sensornet.nodes.rules.base import Received, RowRule
from sensornet.nodes.rules.delivery import DeliveryRates
from sensornet.nodes.rules.heartbeat import Heartbeat, HeartbeatOptions
from sensornet.numerics.arrays import Bools, Floats
from sensornet.options import RULES, NonNegative

_MOST_TRIM = 2.0
"""One threshold for all is the most accurate, so a sensor strays only so far from it to meet the budget."""


class DeltaOptions(HeartbeatOptions, ThresholdOptions):
    has_units = True

    threshold: NonNegative | None = None
    """In the readings' own units. Used in place of the budget."""


@RULES.register("delta", DeltaOptions)
class Delta(RowRule):
    """The first reading, then any that differs from the last one sent by more than a threshold.

    Under a budget each sensor trims its own threshold by what it has sent, which the estimator can follow.
    """

    reads_rows = False

    def __init__(self, options: Any, deployment: Deployment, sensors: range):
        super().__init__(options, deployment, sensors)
        self.delivery, calibration = DeliveryRates(deployment), deployment.calibration
        self._last = np.full(len(self.owners), np.nan)
        self._heartbeat = Heartbeat(options.heartbeat, len(self.owners))
        self._readings = np.maximum(np.bincount(self.owners, self.delivery.presence[self.rows], len(sensors)), 0.01)
        if options.threshold is None:
            budgets = np.full(len(sensors), deployment.budget)
            self._threshold = calibration.controller(budgets, deployment.slots, self._readings, _MOST_TRIM)
        else:
            self._threshold = Threshold(np.full(len(sensors), options.threshold))
        self.thresholds: Floats = self._threshold.value[self.owners]
        """For each row, the threshold of the slot that was last decoded."""

    def choose(self, now: Now) -> Bools:
        moved = np.abs(now.readings - self._last) > self._threshold.value[self.owners]
        first = np.isnan(self._last) & ~np.isnan(now.readings)
        chosen = self._heartbeat.add_to(moved | first, now.readings)
        self._last[chosen] = now.readings[chosen]
        self._threshold.spend(self.count(chosen.nonzero()[0]) / self._readings)
        return chosen

    def decode(self, now: Now) -> Received:
        received = super().decode(now)
        self.thresholds = self._threshold.value[self.owners]
        self._threshold.spend(self.delivery.counts_sent(now.routes, received.rows) / self._readings)
        return received
