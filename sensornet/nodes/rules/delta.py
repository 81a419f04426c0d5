"""Send-on-delta, which needs no downlink."""

from __future__ import annotations

from typing import Any

import numpy as np

from sensornet.nodes.base import Deployment, Now
from sensornet.nodes.budget import Controller, Threshold, ThresholdOptions
from sensornet.nodes.rules.base import Received, RowRule
from sensornet.nodes.rules.silence import Heartbeat, HeartbeatOptions, Interval
from sensornet.numerics.arrays import Bools, Floats
from sensornet.numerics.quantities import TIE
from sensornet.options import RULES, ByQuantity, NonNegative

_MOST_TRIM = 2.0
"""One threshold for all is the most accurate, so a sensor strays only so far from it to meet the budget."""


class DeltaOptions(HeartbeatOptions, ThresholdOptions):
    threshold_unit = "readings"

    threshold: ByQuantity[NonNegative] | None = None  # type: ignore[assignment]
    """In the readings' units, in place of the budget. On boards, one for each quantity, or a multiple of targets."""


@RULES.register("delta", DeltaOptions)
class Delta(RowRule):
    """The first reading, then any that differs from the last one sent by more than a threshold.

    A board sends all its readings when any is due. Under a budget each sensor trims its own threshold by what it
    has sent, which the estimator can follow.
    """

    selection, reads_rows = "changes", False

    def __init__(self, options: Any, deployment: Deployment, sensors: range):
        super().__init__(options, deployment, sensors)
        self._last = np.full(len(self.owners), np.nan)
        self._heartbeat = Heartbeat(options.heartbeat, len(self.owners))
        self._readings = np.maximum(np.bincount(self.owners, self.model.presence[self.rows], len(sensors)), 0.01)
        """How many readings each sensor expects to have in a slot."""
        threshold, quantities = options.threshold, self.model.quantities
        self._widths: Floats | float = TIE if quantities else 1.0
        """Each row's threshold over its sensor's."""
        if quantities and isinstance(threshold, dict):
            threshold, self._widths = 1.0, TIE * quantities.thresholds(threshold)[self.rows]
        if threshold is None:
            budgets = np.full(len(sensors), deployment.budget)
            self._threshold = deployment.calibration.controller(budgets, deployment.slots, self._readings, _MOST_TRIM)
        else:
            self._threshold = Threshold(np.full(len(sensors), threshold))
        self._trimmed = isinstance(self._threshold, Controller)

    def choose(self, now: Now) -> Bools:
        changes = self.residual(now.readings, self._last)
        near = np.abs(changes) <= self._thresholds()  # false until one has been sent
        chosen = ~(near | np.isnan(now.readings))
        if self.model.quantities:
            is_present = ~np.isnan(now.readings)
            speaks = self.count(np.flatnonzero(chosen | (self._heartbeat.due() & is_present))) > 0
            chosen = speaks[self.owners] & is_present
        chosen = self._heartbeat.add_to(chosen, now.readings)
        self._last[chosen] = now.readings[chosen]
        if self._trimmed:
            self._threshold.spend(self.count(chosen.nonzero()[0]) / self._readings)
        return chosen

    def _thresholds(self) -> Floats:
        return self._threshold.value[self.owners] * self._widths

    def silent_within(self, now: Now, received: Received) -> Interval:
        thresholds = self._thresholds()
        if self._trimmed:
            self._threshold.spend(self.count(received.rows) * (1 + self._listener.delivery.lost) / self._readings)
        return Interval(thresholds)
