"""The host that places stations on Ray actors: one call to each actor in each round of a stretch.

The driver reads only envelopes. A sender's batches stay a Ray object, whose reference goes to the receivers.
"""

from __future__ import annotations

import pickle
from collections.abc import Sequence
from typing import Any

import numpy as np
import ray
from ray import cloudpickle
from ray.exceptions import RayError

from sensornet.engine.host import Host, HostFailure, Mail
from sensornet.engine.station import Arrival, NodeGroup, Reply, TurnName
from sensornet.network.routes import Routes
from sensornet.numerics.arrays import Floats
from sensornet.numerics.compiled import compile_seconds
from sensornet.numerics.model import Step
from sensornet_actors.capacity import Capacity
from sensornet_actors.cluster import on_node, worker_nodes
from sensornet_actors.nodes import ACTORS, Raised, Request, dumps

_SHARED_BYTES = 100_000
_PING_SECONDS = 10


class RayHost(Host):
    stretch_bytes = 48_000_000

    def __init__(self, capacity: Capacity, sensors_per_actor: int | None):
        self._capacity, self._sensors_per_actor = capacity, sensors_per_actor
        self.actors: dict[tuple[str, int], Any] = {}
        """By role and number."""
        self._placed = 0
        self._waited = 0.0

    def group_size(self, role: str, nodes: int) -> int:
        return self._capacity.group_size(role, nodes, self._sensors_per_actor)

    def deploy(self, groups: Sequence[NodeGroup]) -> None:
        roles = [group.role for group in groups]
        names = [(role, index - roles.index(role)) for index, role in enumerate(roles)]
        lacking = [name for name in names if name not in self.actors]
        nodes = worker_nodes() if lacking else []
        for name in lacking:
            strategy, self._placed = on_node(nodes[self._placed % len(nodes)]), self._placed + 1
            self.actors[name] = ACTORS[name[0]].options(scheduling_strategy=strategy).remote()
        self._deployed = [self.actors[name] for name in names]
        self._rows = [group.rows for group in groups]
        self._known: dict[str, Any] = {}
        self._routes: dict[int, Routes] = {}
        self._blind = [group.blind for group in groups]
        deployment = ray.put(cloudpickle.dumps(groups[0].deployment))  # all stations of a run have the same
        pairs = zip(self._deployed, groups, strict=True)
        self._get([actor.deploy.remote(each.role, each.addresses, deployment) for actor, each in pairs])

    def begin(self, steps: Sequence[Step], readings: Floats) -> None:
        changes, large = [], {}
        for index, step in enumerate(steps):
            fields = step._asdict()
            changed = {name: value for name, value in fields.items() if self._known.get(name, fields) is not value}
            if isinstance(changed.get("observation"), np.ndarray) and step.observation.nbytes > _SHARED_BYTES:
                large[index] = changed.pop("observation")
            changes.append(changed)
            self._known = fields
        self._observations = ray.put(large) if large else None
        self._changes, self._readings = dumps(changes), readings
        self._begun: set[int] = set()

    def call(self, turn: TurnName, stations: Sequence[int], mail: Sequence[Mail]) -> list[Sequence[Reply]]:
        calls = [self._call(station, turn, mail) for station in stations]
        answers = [pickle.loads(answer) for answer in self._get([answer for answer, _ in calls])]
        self._waited += max(seconds for _, seconds in answers)
        by_station = [
            [reply._replace(outbox=(parcel, slot)) for slot, reply in enumerate(replies)]
            for (replies, _), (_, parcel) in zip(answers, calls, strict=True)
        ]
        return list(zip(*by_station, strict=True))

    def _call(self, station: int, turn: TurnName, mail: Sequence[Mail]) -> tuple[ray.ObjectRef, ray.ObjectRef]:
        parcels: dict[ray.ObjectRef, int] = {}
        own_mail: list[tuple[Routes | None, list[Arrival]]] = []
        for routes, boxes in mail:
            arrivals = []
            for arrival in boxes.pop(station, ()):
                parcel, slot = arrival.outbox
                arrivals.append(arrival._replace(outbox=(parcels.setdefault(parcel, len(parcels)), slot)))
            own_mail.append((None if routes is self._routes.get(station) else routes, arrivals))
            self._routes[station] = routes
        request, observations = Request(turn, own_mail, None, None), None
        if station not in self._begun:
            self._begun.add(station)
            request = Request(turn, own_mail, self._changes, self._readings[:, self._rows[station]].copy())
            observations = None if self._blind[station] else self._observations
        return self._deployed[station].call.remote(dumps(request), observations, *parcels)

    def compile_seconds(self) -> float:
        return compile_seconds() + self._waited

    def close(self) -> None:
        for actor in self.actors.values():
            ray.kill(actor)
        self.actors.clear()

    def _get(self, references: list[Any]) -> list[Any]:
        try:
            answers = ray.get(references)
        except RayError as error:
            self._drop_the_dead()
            raise HostFailure(str(error).strip().split("\n")[0]) from error
        for answer in answers:
            if isinstance(answer, Raised):
                raise answer.again()
        return answers

    def _drop_the_dead(self) -> None:
        """The next `deploy` replaces every actor that does not answer."""
        pings = {name: actor.ping.remote() for name, actor in self.actors.items()}
        ray.wait(list(pings.values()), num_returns=len(pings), timeout=_PING_SECONDS)
        for name, ping in pings.items():
            try:
                ray.get(ping, timeout=0)
            except RayError:
                ray.kill(self.actors.pop(name))
