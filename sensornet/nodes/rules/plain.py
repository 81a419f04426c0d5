"""Rules that do not look at the readings."""

from __future__ import annotations

from typing import Any

import numpy as np

from sensornet.network.messages import Messages
from sensornet.nodes.base import Done, Now
from sensornet.nodes.rules.base import RowRule, whole_rows
from sensornet.numerics.arrays import Bools, has_nan
from sensornet.options import RULES


@RULES.register("all")
class All(RowRule):
    """Every reading."""

    selection, choice_is_known, reads_rows = "all", True, False
    _complete: Messages | None = None

    @classmethod
    def uses_budget(cls, options: Any) -> bool:
        return False

    def choose(self, now: Now) -> Bools:
        return np.ones(len(now.readings), dtype=bool)

    def sense(self, now: Now) -> Done:
        if len(self.deployment.hosts) > 1 or has_nan(now.readings):
            return super().sense(now)
        if self._complete is None:  # only the values differ from slot to slot
            self._complete = super().sense(now).outbox[0]
        like = self._complete
        heading = like.topic, like.flow, like.reach, like.source, like.target, like.counts
        return Done([Messages(*heading, now.readings, like.labels, span=like.span)], self.sizes)


@RULES.register("random")
class Random(RowRule):
    """The budget's share of all rows, or of all boards, drawn from a seed that both ends know."""

    choice_is_known, reads_rows = True, False

    def choose(self, now: Now) -> Bools:
        rows, slot = self.model.sensors if self.model.quantities else self.model.rows, now.step.slot
        count = int(whole_rows(self.deployment.budget * rows, slot, 0.5))
        chosen = np.zeros(rows, dtype=bool)
        chosen[self.deployment.keys.generator("sample", slot).choice(rows, count, replace=False, shuffle=False)] = True
        return chosen[self.model.sensor_of_row[self.rows] if self.model.quantities else self.rows]
