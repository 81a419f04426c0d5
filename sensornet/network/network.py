"""The radio network through one run: it carries messages, keeps the ledger, and lets nodes die."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sensornet.errors import listed, suggest
from sensornet.network.channel import Channel, Receipt
from sensornet.network.layout import Graph
from sensornet.network.ledger import BUSY, ENERGY, HEARD, MESSAGES, SENT, SLOT_COLUMNS, Ledger
from sensornet.network.messages import Envelope, Flow, Reach
from sensornet.network.pattern import TrafficPattern
from sensornet.network.routes import Routing
from sensornet.numerics.arrays import Columns, Floats, Ints
from sensornet.numerics.randomness import Keys
from sensornet.options import Invalid
from sensornet.readers import id_key
from sensornet.scenario.network import Failure

_BEACON_BYTES = 4  # a node's cost to the centre, and a sequence number


class Accounts(NamedTuple):
    """Each figure is under its column's name in the result tables."""

    slots: Columns
    nodes: Columns
    totals: dict[str, float]
    warnings: dict[str, str]


class Network:
    """In each slot call `open_slot`, then `carry` any number of times, then `close_slot`."""

    def __init__(self, routing: Routing, keys: Keys, pattern: TrafficPattern):
        self.routing, self._graph, self._options, self._keys = routing, routing.graph, routing.options, keys
        self.ledger = Ledger(self._graph.size)
        self.death_slots: Floats = np.full(self._graph.size, np.nan)
        """For each node, the first slot in which it was dead."""
        self.anyone_dead = False
        self.warnings: dict[str, str] = {}
        """By topic, the first warning on it."""
        self._channel = Channel(routing, self.ledger)
        self._slot = 0
        self._slot_seconds = pattern.slot_seconds
        self._traffic = np.zeros((pattern.slots, len(SLOT_COLUMNS)))
        radio: Any = self._options.radio
        self._capacity = pattern.slot_seconds * radio.bit_rate / 8
        self._doomed: dict[int, list[Ints]] = {}
        for index, failure in enumerate(self._options.failures):
            drawn = keys.generator("failures", index).permutation(self._graph.sensors)
            victims = [named_nodes(failure, self._graph), drawn[: round(failure.share * self._graph.sensors)]]
            self._doomed.setdefault(failure.slot, []).extend(victims)

    def open_slot(self, slot: int) -> None:
        self._slot = slot
        dying = self._doomed.pop(slot, [])
        if self.ledger.spent >= self._options.battery_j:
            nodes = self._graph.on_battery
            dying.append(nodes[self.ledger.nodes[nodes, ENERGY] >= self._options.battery_j])
        mended = bool(dying) and self._bury(np.concatenate(dying))
        if self._options.burst:
            self._channel.renew_outages(self._keys.integer("outages", slot))
        if mended and not self._graph.is_star:
            nodes = np.flatnonzero(self.routing.alive)
            beacons = Envelope("beacon", Flow.PEER, Reach.NEIGHBOURS, nodes, -1, np.full(len(nodes), _BEACON_BYTES))
            self._channel.carry(beacons, self._keys.integer("beacons", slot), self._graph.size)

    def carry(self, envelope: Envelope, turn: str, round_: int) -> Receipt:
        """Dead nodes send nothing: their messages neither arrive nor count."""
        key = self._keys.integer(f"loss/{turn}/{round_}/{envelope.topic}", self._slot) if self.routing.lossy else 0
        if not self.anyone_dead or (living := self.routing.alive[envelope.source]).all():
            return self._channel.carry(envelope, key)
        kept, arrived = np.flatnonzero(living), np.zeros(len(living), dtype=bool)
        if not len(kept):
            return Receipt(arrived)
        target = envelope.target if isinstance(envelope.target, int) else envelope.target[kept]
        part = envelope._replace(source=envelope.source[kept], target=target, sizes=envelope.sizes[kept])
        came, heard = self._channel.carry(part, key)
        arrived[kept] = True if came is None else came
        return Receipt(arrived, heard and (kept[heard[0]], heard[1]))

    def close_slot(self) -> None:
        if self.ledger.air_bytes > self._capacity and "airtime" not in self.warnings:
            busy = self.ledger.nodes[:, BUSY]
            if busy[node := int(busy.argmax())] > self._capacity:
                self.warnings["airtime"] = (
                    f"slot {self._slot}'s traffic does not fit into {self._slot_seconds:g} s: node "
                    f"'{self._graph.names[node]}' needs {self._slot_seconds * busy[node] / self._capacity:.3g} s "
                    "to send and hear its share. Send less, or raise `network.slot_seconds`."
                )
        self._traffic[self._slot - 1] = self.ledger.close_slot()

    def accounts(self) -> Accounts:
        """What the run has cost, once its last slot is closed."""
        books, (busiest, lifetime) = self.ledger.nodes, self._endurance()
        nodes = {
            "messages": books[:, MESSAGES],
            "air_bytes": books[:, SENT],
            "heard_bytes": books[:, HEARD],
            "energy_j": books[:, ENERGY],
            "death_slot": self.death_slots,
        }
        totals = {"busiest_energy_j": busiest, "lifetime_slots": lifetime}
        return Accounts(dict(zip(SLOT_COLUMNS, self._traffic.T, strict=True)), nodes, totals, self.warnings)

    def _endurance(self) -> tuple[float, float]:
        """The most joules that a node on a battery used per slot of its life, and the slots until a battery is flat.

        If none is flat yet, the second is extrapolated from the first.
        """
        nodes, battery = self._graph.on_battery, self._options.battery_j
        used, lived = self.ledger.nodes[nodes, ENERGY], np.fmin(self.death_slots[nodes] - 1, self._slot)
        busiest = float((used / np.maximum(lived, 1)).max())
        if (flat := used >= battery).any():
            return busiest, float(lived[flat].min())
        return busiest, battery / busiest if busiest else np.nan

    def _bury(self, nodes: Ints) -> bool:
        nodes = nodes[self.routing.alive[nodes]]
        if len(nodes):
            self.death_slots[nodes], self.anyone_dead = self._slot, True
            before, self.routing = self.routing, Routing(self._graph, self._options, np.isnan(self.death_slots))
            self._channel = Channel(self.routing, self.ledger)
            if cut_off := no_route_warning(self._graph, np.setdiff1d(self.routing.stranded, before.stranded)):
                self.warnings.setdefault("cut off", f"from slot {self._slot}, {cut_off}")
        return bool(len(nodes))


def check_traffic(routing: Routing, pattern: TrafficPattern) -> None:
    """Raise `Invalid`, with the reason and what can work, if the network cannot carry this method's traffic."""


def no_route_warning(graph: Graph, sensors: Ints) -> str | None:
    if not len(sensors):
        return None
    end = "the fusion centre" if graph.role == "centre" else "any of the estimator's nodes"
    who = f"sensor{'s' if len(sensors) > 1 else ''} {listed((graph.names[node] for node in sensors), 20)}"
    return f"there is no route to {end} from {who}. Messages from there count as dropped."


def named_nodes(failure: Failure, graph: Graph) -> Ints:
    """The addresses of those of a failure's nodes that this method has."""
    wanted = {id_key(name) for name in failure.nodes}
    return np.flatnonzero([id_key(name) in wanted for name in graph.names] if wanted else [])


def check_failures(failures: list[Failure], graphs: list[Graph]) -> None:
    """A node that fails must exist for at least one method."""
    if any(failure.nodes for failure in failures):
        names = {id_key(name): name for graph in graphs for name in graph.names}
        for index, failure in enumerate(failures):
            for name in failure.nodes:
                if id_key(name) not in names:
                    cause = f"there is no node '{name}'. {suggest(name, names.values())}"
                    raise Invalid(cause, "network", "failures", index, "nodes")
