"""A station: one group of nodes, wherever it runs. Every engine drives nodes through this class alone."""

from __future__ import annotations

from collections.abc import Generator, Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np

from sensornet.network.messages import Envelope, Messages, joined
from sensornet.network.routes import Routes
from sensornet.nodes.base import Deployment, Done, Inbox, Now
from sensornet.numerics.arrays import Floats, Ints
from sensornet.numerics.model import Step

TurnName = Literal["announce", "sense", "estimate", "finish"]


class Blueprint(NamedTuple):
    role: str
    addresses: range
    deployment: Deployment

    @property
    def rows(self) -> slice:
        """The model's rows that these nodes read."""
        return self.deployment.model.rows_of(self.addresses) if self.role == "sensor" else slice(0, 0)

    @property
    def blind(self) -> bool:
        """Whether these nodes never look at the step's observation. A subclass of a rule must say so itself."""
        method = self.deployment.method
        sends = self.role == "sensor" and method.estimate.implementation.role != "sensor"
        return sends and vars(method.send.implementation).get("reads_rows") is False


class Arrival(NamedTuple):
    """The part of one batch that reached a station."""

    outbox: Any
    """The sender's encoded batches, or the host's handle on them."""
    batch: int
    picks: Ints | None
    """Which of the messages; None for all."""
    heard: tuple[Ints, Ints] | None


class Reply(NamedTuple):
    envelopes: list[Envelope]
    outbox: Any
    finished: bool
    report: Any


class Station:
    def __init__(self, blueprint: Blueprint):
        role, addresses, deployment = blueprint
        method, model = deployment.method, deployment.model
        kind = method.estimate if method.estimate.implementation.role == role else method.send
        self._nodes = kind.implementation(kind, deployment, addresses)
        self._codec = deployment.codec
        self._rows = blueprint.rows if role == "sensor" and len(addresses) < model.sensors else None
        self._blind = blueprint.blind
        self._whole: Step | None = None
        self._rounds: Generator[Sequence[Messages], Inbox, Done] | None = None

    def begin_slot(self, step: Step, routes: Routes, readings: Floats) -> None:
        self._step = step if self._rows is None else self._own_part(step, self._rows)
        self._routes, self._readings = routes, readings

    def _own_part(self, step: Step, rows: slice) -> Step:
        last, self._whole = self._whole, step
        same_rows, same_noise = last and last.observation is step.observation, last and last.noise is step.noise
        return step._replace(
            observation=None if self._blind else self._step.observation if same_rows else step.observation[rows],
            noise=self._step.noise if same_noise else step.noise.subset(np.arange(rows.start, rows.stop)),
        )

    def call(self, turn: TurnName, deliveries: Sequence[Arrival]) -> Reply:
        """Run one round of a turn."""
        inbox = _opened(deliveries) if deliveries else {}
        try:
            if self._rounds is not None:
                return self._reply(self._rounds.send(inbox), False)
            done = getattr(self._nodes, turn)(Now(self._step, self._routes, self._readings, inbox))
            if not isinstance(done, Done):
                self._rounds = done
                return self._reply(next(done), False)
        except StopIteration as stop:
            done, self._rounds = stop.value, None
        return self._reply(done.outbox, True, done.report)

    def _reply(self, outbox: Sequence[Messages], finished: bool, report: Any = None) -> Reply:
        envelopes, encoded = [], []
        for batch in outbox:
            if len(batch):
                batch, sizes = self._codec.encode(batch)
                envelopes.append(Envelope(batch.topic, batch.flow, batch.reach, batch.source, batch.target, sizes))
                encoded.append(batch)
        return Reply(envelopes, encoded, finished, report)


def _opened(deliveries: Sequence[Arrival]) -> Inbox:
    topics: dict[str, list[Messages]] = {}
    for outbox, index, picks, heard in deliveries:
        batch = outbox[index] if picks is None else outbox[index].select(picks)
        topics.setdefault(batch.topic, []).append(batch if heard is None else replace(batch, heard=heard))
    return {topic: joined(batches) for topic, batches in topics.items()}
