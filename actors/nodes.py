"""The actors. Each holds one station at a time, and is reused from run to run.

Ray hands arrays over read-only, so they travel pickled and arrive as the actor's own. A slot's large observation matrix
lies once in each machine's shared memory.

A node's exception is returned as text, not raised. So whatever Ray raises means that a process has died.
"""

from __future__ import annotations

import io
import pickle
import traceback
from typing import Any, NamedTuple

import numpy as np
import ray
from ray import cloudpickle
from threadpoolctl import threadpool_limits

from sensornet.engine.station import Arrival, NodeGroup, Station, TurnName
from sensornet.network.messages import Messages
from sensornet.network.routes import Routes
from sensornet.numerics.arrays import Floats
from sensornet.numerics.compiled import compile_seconds
from sensornet.numerics.model import Step

_LONG = 256


class Request(NamedTuple):
    turn: TurnName
    mail: list[tuple[Routes | None, list[Arrival]]]
    """For each slot: the routes if they are new, and what arrived.

    An arrival's `outbox` is a place among the parcels that come with the request, and a slot in that parcel.
    """
    changes: bytes | None
    """In a stretch's first request: for each slot, the fields of the step that are new, pickled."""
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
            self._station = Station(NodeGroup(role, addresses, pickle.loads(deployment)))
        except Exception as error:
            return Raised.of(error)
        self._known: dict[str, Any] = {"observation": None}
        return None

    @ray.method(num_returns=2)
    def call(
        self, request: bytes, observations: dict[int, Floats] | None, *parcels: bytes
    ) -> tuple[bytes | Raised, bytes]:
        """The replies, for the driver; and apart from them the encoded batches, for the actors that they reach."""
        compiled = compile_seconds()
        try:
            turn, mail, changes, readings = pickle.loads(request)
            if changes is not None:
                self._station.begin(self._steps(pickle.loads(changes), observations or {}), readings)
            replies = self._station.call(turn, self._with_batches(mail, [pickle.loads(each) for each in parcels]))
            answer = [reply._replace(outbox=None) for reply in replies], compile_seconds() - compiled
            return dumps(answer), dumps([reply.outbox for reply in replies])
        except Exception as error:
            return Raised.of(error), b""

    def _steps(self, changes: list[dict[str, Any]], observations: dict[int, Floats]) -> list[Step]:
        steps, known = [], self._known
        for slot, changed in enumerate(changes):
            known |= changed
            if slot in observations:
                known["observation"] = observations[slot]
            steps.append(Step(**known))
        return steps

    def _with_batches(
        self, mail: list[tuple[Routes | None, list[Arrival]]], parcels: list[list[list[Messages]]]
    ) -> list[tuple[Routes, list[Arrival]]]:
        whole = []
        for routes, arrivals in mail:
            if routes is not None:
                self._routes = routes
            opened = [each._replace(outbox=parcels[each.outbox[0]][each.outbox[1]]) for each in arrivals]
            whole.append((self._routes, opened))
        return whole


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


class _Pickler(cloudpickle.CloudPickler):
    """Shrinks addresses and counts, since Ray passes over 100 kB through its object store, for a millisecond more."""

    def reducer_override(self, value: Any) -> Any:
        if type(value) is np.ndarray and value.dtype == np.int64 and value.ndim == 1 and len(value) > _LONG:
            step = int(value[1] - value[0])
            if value[-1] - value[0] == step * (len(value) - 1) and (value[1:] - value[:-1] == step).all():
                return _progression, (int(value[0]), step, len(value))
            narrow = np.min_scalar_type(-1 - max(int(value.max()), -int(value.min())))
            if narrow.itemsize < 8:
                return _widened, (value.astype(narrow),)
        if isinstance(value, type) and value.__module__.startswith(("sensornet.", "sensornet_actors.", "numpy")):
            return NotImplemented  # by name, without cloudpickle's slow search for a reason not to
        return super().reducer_override(value)


def _progression(start: int, step: int, length: int) -> np.ndarray:
    return np.arange(start, start + step * length, step) if step else np.full(length, start)


def _widened(array: np.ndarray) -> np.ndarray:
    return array.astype(np.int64)


def dumps(value: Any) -> bytes:
    """For `pickle.loads`, which gives arrays that may be written to."""
    _Pickler(buffer := io.BytesIO(), 5).dump(value)
    return buffer.getvalue()
