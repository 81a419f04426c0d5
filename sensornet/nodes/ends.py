"""A method's two ends, stepped by hand: no study, world or radio stands between them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sensornet.network.codec import Codec
from sensornet.network.messages import Messages, joined
from sensornet.network.routes import Routes
from sensornet.nodes.base import Deployment, Done, Now
from sensornet.nodes.budget import Calibration
from sensornet.nodes.waiting import build_nodes
from sensornet.numerics.arrays import Floats
from sensornet.numerics.estimate import Estimate
from sensornet.numerics.model import Model, Step
from sensornet.numerics.quantities import Range
from sensornet.numerics.randomness import Keys
from sensornet.scenario.model import Method


def both_ends(
    model: Model,
    step: Step,
    method: Method | Mapping[str, Any],
    *,
    precision: str | int = "float64",
    span: Range | None = None,
    delivery: float = 1.0,
    seed: int = 0,
) -> tuple[SendingEnd, ReceivingEnd]:
    """The sensors and the fusion centre. `step` is the first, and `delivery` the share of messages that arrive."""
    method = Method.model_validate(method)
    rule, estimator = method.send.implementation, method.estimate.implementation
    if estimator.role != "centre" or not estimator.accepts(rule):
        raise ValueError(f"`{method.estimate.kind}` is no fusion centre that can use what `{method.send.kind}` sends")
    if method.smooths_whole_run or (method.batch > 1 and not rule.hears_nothing(method.send)):
        raise ValueError("only `fixed_lag` smooths slot by slot, and only a rule without feedback can batch")
    if rule.uses_budget(method.send) and (method.budget is None or hasattr(method.send, "threshold")):
        raise ValueError(f"`{method.send.kind}` needs its threshold, or a `budget` if it has none")
    link = Codec(precision), Routes.star(model.sensors, delivery), range(model.sensors, model.sensors + 1)
    deployment = Deployment(
        model,
        method,
        method.budget or 1.0,
        0,
        Keys(seed, 0),
        *link,
        step,
        Calibration.for_range(span, model.quantities),
    )
    return SendingEnd(deployment), ReceivingEnd(deployment)


class _End:
    def __init__(self, deployment: Deployment, role: str, addresses: range):
        self.deployment, self._nodes = deployment, build_nodes(role, deployment, addresses)

    def _turn(self, turn: str, step: Step, readings: Floats, arrived: Messages | None) -> Done:
        step.freeze()
        inbox = {} if arrived is None else {arrived.topic: arrived}
        outbox, report = getattr(self._nodes, turn)(Now(step, self.deployment.routes, readings, inbox))
        return Done([self.deployment.codec.encode(batch)[0] for batch in outbox if len(batch)], report)


class SendingEnd(_End):
    def __init__(self, deployment: Deployment):
        super().__init__(deployment, "sensor", range(deployment.model.sensors))

    def send(self, step: Step, readings: Floats, feedback: Messages | None = None) -> list[Messages]:
        """A message from each sensor that speaks in this slot. A missing reading is NaN."""
        if feedback is not None:
            sensors = np.arange(self.deployment.model.sensors)
            feedback = feedback.replaced(heard=(0 * sensors, sensors))
        outbox = self._turn("sense", step, np.array(readings, dtype=float), feedback).outbox
        return [batch.select(np.array([index])) for batch in outbox for index in range(len(batch))]


class ReceivingEnd(_End):
    def __init__(self, deployment: Deployment):
        super().__init__(deployment, "centre", deployment.hosts)

    def feedback(self, step: Step) -> Messages | None:
        """What the sensors must hear before they send. If the rule has feedback, call this first in every slot."""
        if self.deployment.method.send.implementation.needs == "nothing":
            return None
        return next(iter(self._turn("announce", step, np.zeros(0), None).outbox), None)

    def receive(self, step: Step, messages: Sequence[Messages]) -> Estimate | None:
        """The estimate that is now due: this slot's, or an earlier one's if the method waits. None until the first.

        Messages may be in any order, and of a sensor's repeated ones the first counts.
        """
        arrived = joined(list(messages)) if messages else None
        if arrived is not None and arrived.ages is None:  # batches are filed by their ages, in any order and number
            arrived = arrived.select(np.unique(arrived.source, return_index=True)[1])
        estimate = self._turn("estimate", step, np.zeros(0), arrived).report
        return None if estimate is None else estimate.copy()

    def catch_up(self, step: Step) -> Estimate | None:
        """After the last `step`: the next of the estimates that a method which waits still owes."""
        estimate = self._turn("catch_up", step, np.zeros(0), None).report
        return None if estimate is None else estimate.copy()
