"""What the rules share that send a reading only when it passes a threshold, so that silence has a meaning."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from sensornet.network.messages import Messages
from sensornet.nodes.base import Deployment, Now
from sensornet.nodes.rules.base import READINGS, Received, RowRule
from sensornet.nodes.rules.heartbeat import Heartbeat
from sensornet.nodes.rules.loss import TAG_RANGE, DeliveryRates
from sensornet.numerics.arrays import Floats, Ints

_NO_TAGS = np.zeros((0, 2), dtype=np.int64)


class ThresholdRule(RowRule):
    """Messages are numbered only if some may be lost and the estimator has a use for knowing how many."""

    def __init__(self, options: Any, deployment: Deployment, sensors: range):
        super().__init__(options, deployment, sensors)
        self.silence_is_used: bool = getattr(deployment.method.estimate.implementation, "uses_silence", False)
        routes = deployment.routes
        steers_budget = self.needs != "nothing" and self.uses_budget(options)
        self.numbered = (self.silence_is_used and routes.lossy) or (steers_budget and routes.contended)
        self.heartbeat = Heartbeat(getattr(options, "heartbeat", None), len(self.owners))
        self._numbers = np.zeros(len(sensors), dtype=np.int64)

    @cached_property
    def delivery(self) -> DeliveryRates:
        return DeliveryRates(self.deployment, self.numbered)

    def uplink(self, now: Now, counts: Ints, values: Floats, **details: Any) -> Messages:
        if self.numbered:
            self._numbers += counts > 0
            details["tags"] = np.column_stack([self._numbers, *self.more_tags()]) % TAG_RANGE
        return super().uplink(now, counts, values, **details)

    def more_tags(self) -> list[Ints]:
        """What each sensor puts after the sequence number."""
        return []

    def decode(self, now: Now) -> Received:
        if self.numbered:
            batch = now.inbox.get(READINGS)
            if batch is None or batch.tags is None:
                self.read_tags(_NO_TAGS[:, 0], _NO_TAGS, now.step.slot)
            else:
                self.read_tags(batch.source, batch.tags, now.step.slot)
        return super().decode(now)

    def read_tags(self, senders: Ints, tags: Ints, slot: int) -> None:
        self.delivery.learn(senders, tags[:, 0])
