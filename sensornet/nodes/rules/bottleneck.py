"""Each sensor's best linear summary, given what the estimator is unsure of.

Both ends must work out the same directions, so a sensor uses the covariance exactly as it last heard it. On lossy
links each message says how old that is.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from sensornet.network.messages import Messages
from sensornet.nodes.base import Deployment, Now, Turn
from sensornet.nodes.rules.feedback import FEEDBACK, flood, listeners, pack_covariance, unpack_covariance
from sensornet.nodes.rules.sketching import SketchRule
from sensornet.numerics.arrays import Floats, Ints, dense, offsets_of
from sensornet.numerics.bottleneck import directions
from sensornet.numerics.estimate import Estimate
from sensornet.numerics.reduction.sketches import BlockSketch, Sketch
from sensornet.options import RULES

_MEMORY = 16
"""Slots after which a sensor that has heard nothing goes back to the initial covariance."""


@RULES.register("bottleneck")
class Bottleneck(SketchRule):
    """The mixtures of each sensor's rows that say most about the state. The downlink carries the covariance."""

    needs = "covariance"

    def __init__(self, options: Any, deployment: Deployment, sensors: range):
        super().__init__(options, deployment, sensors)
        self._visible = visible = self.model.visible
        self._initial = self.model.initial_covariance.dense()[:visible, :visible]
        self._covariances: dict[int, Floats] = {}
        self._heard = np.full(len(sensors), -_MEMORY)

    def feedback(self, now: Now, prediction: Estimate) -> Messages:
        assert prediction.covariance is not None
        packed = pack_covariance(prediction.covariance[: self._visible, : self._visible])
        batch = flood(self.deployment, np.zeros(0), extras=packed[None])
        self._keep(now, self.deployment.codec.encode(batch)[0])
        return batch

    def sense(self, now: Now) -> Turn:
        if (heard := listeners(now)) is not None:
            self._heard[heard - self.sensors.start] = now.step.slot
            self._keep(now, now.inbox[FEEDBACK])
        return super().sense(now)

    def details(self, now: Now) -> dict[str, Any]:
        if not now.routes.lossy and now.routes.alive.all() and now.routes.downlink.all():
            return {}
        return {"extras": np.minimum(now.step.slot - self._heard, _MEMORY)[:, None].astype(float)}

    def sketch(self, now: Now, rows: Ints, sizes: Ints, kept: Ints, batch: Messages | None) -> Sketch:
        starts, slot = offsets_of(sizes), now.step.slot
        if batch is None:
            ages = slot - self._heard[self.owners[rows[starts[:-1]]]]
        else:
            ages = np.zeros(len(sizes), dtype=int) if batch.extras is None else batch.extras[:, 0].astype(int)
        blocks = []
        for block, count, age in zip(np.split(rows, starts[1:-1]), kept, ages.tolist(), strict=True):
            X, R = dense(now.step.observation[block])[:, : self._visible], now.step.noise.subset(block).dense()
            P = self._covariances.get(slot - age, self._initial) if age < _MEMORY else self._initial
            blocks.append(_best_rows(X @ P @ X.T + R, R, count))
        return BlockSketch(blocks)

    def _keep(self, now: Now, batch: Messages) -> None:
        assert batch.extras is not None
        self._covariances = {slot: P for slot, P in self._covariances.items() if slot > now.step.slot - _MEMORY}
        self._covariances[now.step.slot] = unpack_covariance(batch.extras[0], self._visible)


def _best_rows(source: Floats, noise: Floats, count: int) -> Floats:
    """`count` orthonormal rows that span the best directions. Signs are fixed so that rounding cannot flip them."""
    best = directions(source, noise)[1][:count]
    rows = np.linalg.qr(best.T, mode="complete")[0].T[:count] if len(best) else np.eye(len(source))[:count]
    return rows * np.where(rows @ np.sqrt(np.arange(2.0, 2 + len(source))) < 0, -1, 1)[:, None]
