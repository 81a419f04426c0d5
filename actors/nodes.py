"""The actors. Each holds one station at a time, and is reused from run to run.

Ray hands arrays over read-only, so they travel pickled and arrive as the actor's own. A slot's large observation matrix
lies once in each machine's shared memory; for a plug-in, which may write to it, an actor copies the rows it needs.

A node's exception is returned as text, not raised. So whatever Ray raises means that a process has died.
"""

from __future__ import annotations

import pickle
import traceback
from typing import Any, NamedTuple

import numpy as np
import ray
from threadpoolctl import threadpool_limits

from sensornet.engine.station import Arrival, Blueprint, Reply, Station, TurnName
from sensornet.numerics.arrays import Floats
from sensornet.numerics.compiled import compile_seconds
from sensornet.numerics.model import Step
from sensornet_actors.wire import dumps


class Request(NamedTuple):
    turn: TurnName
    deliveries: list[Arrival]
    """Each `outbox` is a place among the parcels that come with the request."""
    changes: bytes | None
    """In a slot's first request: the routes and those fields of the step that are new, pickled."""
    readings: Floats | None


class Raised(NamedTuple):
    """An exception on its way to the driver. Many do not survive pickling."""

    name: str
    message: str
    trace: str

    @classmethod
    def of(cls, error: Exception) -> Raised:
        return cls(type(error).__name__, str(error), traceback.format_exc())

    def again(self) -> Exception:
        error: Exception = type(self.name, (Exception,), {})(self.message)
        error.add_note(f"In the actor:\n{self.trace}")
        return error


class StationActor:
    def __init__(self) -> None:
        threadpool_limits(1)

    def ping(self) -> None:
        """Returns if the actor lives."""

    def deploy(self, role: str, addresses: range, deployment: bytes) -> Raised | None:
        vars(self).clear()  # the last run's memory goes first
        try:
            blueprint = Blueprint(role, addresses, pickle.loads(deployment))
            self._station = Station(blueprint)
        except Exception as error:
            return Raised.of(error)
        self._rows = blueprint.rows if role == "sensor" else slice(None)
        self._known: Any = {}
        kinds = blueprint.deployment.method.send, blueprint.deployment.method.estimate
        self._only_reads = all(kind.implementation.__module__.startswith("sensornet.") for kind in kinds)
        return None

    @ray.method(num_returns=2)
    def call(self, request: bytes, observation: Floats | None, *parcels: bytes) -> tuple[bytes | Raised, bytes]:
        """The reply, for the driver; and apart from it the encoded batches, for the actors that they reach."""
        compiled = compile_seconds()
        try:
            reply = self._round(pickle.loads(request), observation, [pickle.loads(parcel) for parcel in parcels])
            answer = reply._replace(outbox=None), compile_seconds() - compiled
            return dumps(answer), dumps(reply.outbox)
        except Exception as error:
            return Raised.of(error), b""

    def _round(self, request: Request, observation: Floats | None, outboxes: list[Any]) -> Reply:
        turn, deliveries, changes, readings = request
        if changes is not None and readings is not None:
            known = self._known
            known |= pickle.loads(changes)
            if observation is not None and self._only_reads:
                known["observation"] = observation
            elif observation is not None:
                known["observation"] = np.empty_like(observation)  # rows that are never written take no memory
                known["observation"][self._rows] = observation[self._rows]
            self._station.begin_slot(Step(*(known.get(name) for name in Step._fields)), known["routes"], readings)
        return self._station.call(turn, [each._replace(outbox=outboxes[each.outbox]) for each in deliveries])


_OPTIONS: dict[str, Any] = {"num_cpus": 0, "enable_task_events": False}  # they mostly wait, and make many calls


@ray.remote(**_OPTIONS)
class SensorActor(StationActor):
    """One sensor, or a resident group of them."""


@ray.remote(**_OPTIONS)
class FusionCenterActor(StationActor):
    """The fusion centre."""


@ray.remote(**_OPTIONS)
class GaBPNodeActor(StationActor):
    """One GaBP node, or a few."""


ACTORS: dict[str, Any] = {"sensor": SensorActor, "centre": FusionCenterActor, "gabp": GaBPNodeActor}
