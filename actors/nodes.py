"""The actors. Each holds one station at a time, and is reused from run to run.

Ray hands arrays over read-only, so they travel pickled and arrive as the actor's own. The exception is a slot's large
observation matrix, which the actors of a machine share.
"""

from __future__ import annotations

import pickle
from typing import Any, NamedTuple

import ray
from threadpoolctl import threadpool_limits

from sensornet.engine.station import Delivery, Station, TurnName
from sensornet.numerics.arrays import Floats
from sensornet.numerics.compiled import compile_seconds
from sensornet.numerics.model import Step


class Request(NamedTuple):
    turn: TurnName
    deliveries: list[Delivery]
    """Each `outbox` is a place among the parcels that come with the request."""
    changes: bytes | None
    """In a slot's first request: the routes and those fields of the step that are new, pickled."""
    readings: Floats | None


class StationActor:
    def __init__(self) -> None:
        threadpool_limits(1)
        self._station: Station | None = None

    def deploy(self, blueprint: bytes | None) -> None:
        self._station = None
        self._known: dict[str, Any] = {}
        if blueprint is not None:
            self._station = Station(pickle.loads(blueprint))

    @ray.method(num_returns=2)
    def call(self, request: bytes, observation: Floats | None, *parcels: bytes) -> tuple[bytes, bytes]:
        """The reply, for the driver; and apart from it the encoded batches, for the actors that they reach."""
        assert self._station is not None
        compiled = compile_seconds()
        turn, deliveries, changes, readings = pickle.loads(request)
        if changes is not None:
            self._known |= pickle.loads(changes) | ({} if observation is None else {"observation": observation})
            self._station.begin_slot(Step(*map(self._known.get, Step._fields)), self._known["routes"], readings)  # type: ignore[arg-type]
        outboxes = [pickle.loads(parcel) for parcel in parcels]
        reply = self._station.call(turn, [each._replace(outbox=outboxes[each.outbox]) for each in deliveries])
        return pickle.dumps((reply._replace(outbox=None), compile_seconds() - compiled), 5), pickle.dumps(
            reply.outbox, 5
        )


@ray.remote
class SensorActor(StationActor):
    """One sensor, or a resident group of them."""


@ray.remote
class FusionCenterActor(StationActor):
    """The fusion centre."""


@ray.remote
class GaBPNodeActor(StationActor):
    """One GaBP node, or a few."""


ACTORS: dict[str, Any] = {"sensor": SensorActor, "centre": FusionCenterActor, "gabp": GaBPNodeActor}
