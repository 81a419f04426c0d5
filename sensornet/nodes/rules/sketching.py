"""What the rules share by which each sensor sends a few linear combinations of its readings."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np

from sensornet.network.messages import Messages, subset_bytes
from sensornet.nodes.base import Deployment, Done, Now, Turn
from sensornet.nodes.rules.base import READINGS, Received, SendRule, rows_of, whole_rows, with_errors
from sensornet.numerics.arrays import Ints
from sensornet.numerics.reduction.sketches import Sketch


class SketchRule(SendRule):
    """A sensor sketches the readings that it has, and names its rows only if some are missing."""

    def __init__(self, options: Any, deployment: Deployment, sensors: range):
        super().__init__(options, deployment, sensors)
        # Where the budget is not a whole number of rows, sensors take turns, so each slot has about the same total.
        self._head_starts = deployment.budget * self.model.row_offsets[sensors.start : sensors.stop] % 1
        self._span = deployment.calibration.span
        if self._span and self.model.most_rows > 1:
            self._span = -2 * max(map(abs, self._span)), 2 * max(map(abs, self._span))
        elif self._span:
            self._span = -max(map(abs, self._span)), max(map(abs, self._span))

    @abstractmethod
    def sketch(self, now: Now, rows: Ints, sizes: Ints, kept: Ints, batch: Messages | None) -> Sketch:
        """The sketch of `rows`, in blocks of `sizes`. The estimator passes the `batch` that arrived, a sensor None."""

    def details(self, now: Now) -> dict[str, Any]:
        """Any further fields of the messages."""
        return {}

    def sense(self, now: Now) -> Turn:
        present = np.flatnonzero(~np.isnan(now.readings))
        sizes = self.count(present)
        kept = whole_rows(self.deployment.budget * self.sizes, now.step.slot, self._head_starts).astype(np.int64)
        kept = np.minimum(kept, sizes)
        if not (sending := kept > 0).any():
            return Done((), kept)
        rows = present[sending[self.owners[present]]]
        values = self.sketch(now, rows, sizes[sending], kept[sending], None).apply(now.readings[rows])
        label_bytes = subset_bytes(np.minimum(sizes, self.sizes - sizes), self.sizes)
        labels = {"labels": rows + self.rows.start, "label_counts": sizes, "label_bytes": label_bytes}
        return Done([self.uplink(now, kept, values, span=self._span, **labels, **self.details(now))], kept)

    def decode(self, now: Now) -> Received:
        batch = now.inbox.get(READINGS)
        if batch is None or batch.labels is None or batch.label_counts is None:
            return Received.nothing(now.step)
        sketch = self.sketch(now, batch.labels, batch.label_counts, batch.counts, batch)
        observation, noise = rows_of(now.step, batch.labels)
        return Received(sketch.apply(observation), batch.values, with_errors(sketch.noise(noise), batch))
