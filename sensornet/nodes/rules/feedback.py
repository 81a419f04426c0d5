"""Predictions on the downlink. A sensor that misses one goes on with the last that it heard."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sensornet.network.messages import Flow, Messages, Reach
from sensornet.nodes.base import Deployment, Now
from sensornet.numerics.arrays import Floats, Ints
from sensornet.numerics.filters.kalman import predict
from sensornet.numerics.gaussian import Gaussian
from sensornet.numerics.model import Step
from sensornet.numerics.neighbours.tree_sweep import pack_belief, unpack_beliefs

FEEDBACK = "feedback"


class Forecast(NamedTuple):
    """A prediction as a sensor has it."""

    mean: Floats
    settings: Floats
    """The rule's own numbers, such as its threshold."""
    covariance: Floats | None = None

    def carried(self, step: Step) -> Forecast:
        """The forecast one slot later."""
        if self.covariance is None:
            return Forecast(step.advance(self.mean), self.settings)
        belief = predict(Gaussian(self.mean, self.covariance), step.transition, step.process_noise, step.control)
        return Forecast(belief.mean, self.settings, belief.covariance)


def flood(deployment: Deployment, values: Floats, **details: Any) -> Messages:
    """One message for all sensors."""
    source, counts = np.array([deployment.hosts.start]), np.array([len(values)])
    return Messages(FEEDBACK, Flow.DOWNLINK, Reach.FLOOD, source, -1, counts, values, **details)


def pack_covariance(covariance: Floats) -> Floats:
    """A triangular root, which is a covariance's at any precision."""
    return pack_belief(Gaussian(np.zeros(len(covariance)), covariance))[len(covariance) :]


def unpack_covariance(packed: Floats, states: int) -> Floats:
    root = unpack_beliefs(np.concatenate([np.zeros(states), packed])[None], states)[1][0]
    return root.T @ root


def listeners(now: Now) -> Ints | None:
    """The addresses of this group's sensors that heard this slot's feedback, if any did."""
    batch = now.inbox.get(FEEDBACK)
    return None if batch is None or batch.heard is None else batch.heard[1]


class Forecasts:
    """Both ends of the downlink. Sensors call `hear`, then `in_use`; the estimator calls `say`, then `recent`.

    Settings that cannot change are known beforehand, and are not sent.
    """

    def __init__(self, deployment: Deployment, sensors: range, start: Forecast, fixed_settings: int):
        self._deployment, self._sensors, self._start, self._fixed = deployment, sensors, start, fixed_settings
        self._held = {0: start}
        """By the slot in which each was sent."""
        self._versions = np.zeros(len(sensors), dtype=np.int64)
        # Hidden states matter only to a sensor that has to carry a forecast forward.
        self._sent_states = deployment.model.states if deployment.routes.lossy else deployment.model.visible
        self.size = 0
        """Bytes in the last message."""

    def say(self, step: Step, forecast: Forecast, memory: int) -> Messages:
        """The message for this forecast. The last `memory` are kept as the sensors decode them."""
        states, extras = self._sent_states, forecast.settings[self._fixed :]
        if forecast.covariance is not None:
            extras = np.concatenate([extras, pack_covariance(forecast.covariance[:states, :states])])
        batch = flood(self._deployment, forecast.mean[:states], extras=extras[None] if len(extras) else None)
        if memory:
            decoded, sizes = self._deployment.codec.encode(batch)
            kept = {slot: held.carried(step) for slot, held in self._held.items() if slot > step.slot - memory}
            self._held, self.size = kept | {step.slot: self._read(decoded)}, int(sizes[0])
        return batch

    def recent(self) -> list[tuple[int, Forecast]]:
        """The slot and the present value of each forecast that is kept, newest first. Slot 0 is the prior."""
        return list(self._held.items())[::-1]

    def hear(self, now: Now) -> None:
        slot, heard = now.step.slot, listeners(now)
        if heard is not None and len(heard) == len(self._sensors):
            self._versions[:], self._held = slot, {}
        else:
            if heard is not None:
                self._versions[heard - self._sensors.start] = slot
            in_use = np.unique(self._versions[now.routes.alive[self._sensors.start : self._sensors.stop]])
            self._held = {sent: self._held[sent].carried(now.step) for sent in in_use.tolist() if sent < slot}
        if heard is not None:
            self._held[slot] = self._read(now.inbox[FEEDBACK])

    def in_use(self, owners: Ints) -> Iterator[tuple[Forecast, Ints | slice]]:
        """Each forecast that living sensors hold, with their rows."""
        if len(self._held) == 1:
            yield next(iter(self._held.values())), slice(None)
            return
        versions = self._versions[owners]
        for slot, forecast in self._held.items():
            yield forecast, np.flatnonzero(versions == slot)

    def _read(self, batch: Messages) -> Forecast:
        start, states = self._start, self._sent_states
        mean, covariance = np.zeros(len(start.mean)), None
        mean[:states] = batch.values
        numbers = start.settings
        if batch.extras is not None:
            numbers = np.concatenate([start.settings[: self._fixed], batch.extras[0]])
        if start.covariance is not None:
            covariance = np.zeros_like(start.covariance)
            covariance[:states, :states] = unpack_covariance(numbers[len(start.settings) :], states)
        return Forecast(mean, numbers[: len(start.settings)], covariance)
