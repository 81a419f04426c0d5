"""Carries envelopes over one set of living nodes, and says which messages arrived."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sensornet.network import transport
from sensornet.network.ledger import Ledger
from sensornet.network.messages import Envelope, Flow, Reach
from sensornet.network.routes import Routing
from sensornet.numerics.arrays import Bools, Floats, Ints

AirSide = tuple[Ints, Floats, transport.Radio, float]
"""What every transport kernel takes: the receivers, the links, the radio, and joules per byte heard."""


class Verdict(NamedTuple):
    arrived: Bools | None
    """For each message, whether every addressee has it. None if all arrived."""
    heard: tuple[Ints, Ints] | None = None
    """For broadcasts, the message and the listener of each reception, by ascending message."""


class Channel:
    def __init__(self, routing: Routing, ledger: Ledger):
        options = routing.options
        radio: Any = options.radio
        self._routing, self._ledger, self._options = routing, ledger, options
        self._radio = radio.frame_overhead, radio.frame_payload, radio.ack_bytes, options.retries
        chance = routing.measured * (1 if options.burst else 1 - options.loss)
        self._links = np.column_stack([chance, chance[routing.reverse], routing.energy.send])
        self._down: Bools | None = None

    def renew_outages(self, key: int) -> None:
        """Move bursty loss on by one slot. An outage lasts `burst` slots on average, and takes `loss` of the time."""
        routing, loss, burst = self._routing, self._options.loss, self._options.burst or 1.0
        renewal = 1.0 if self._down is None else 1 / max(burst * (1 - loss), 1)
        self._down = np.zeros(len(self._links), dtype=bool) if self._down is None else self._down
        transport.renew_outages(routing.sender, routing.receiver, renewal, loss, key, self._down)
        self._links[:, 0] = routing.measured * ~self._down
        self._links[:, 1] = self._links[routing.reverse, 0]

    def carry(self, envelope: Envelope, key: int, audience: int | None = None) -> Verdict:
        """All sources must be alive. Broadcasts are for the addresses below `audience`: the sensors by default."""
        routing, books = self._routing, self._ledger.nodes
        _, flow, reach, source, _, sizes = envelope
        air_side: AirSide = routing.receiver, self._links, self._radio, routing.energy.listen
        arrived, heard, sensors = np.empty(len(source), dtype=bool), None, routing.graph.sensors
        if reach == Reach.NEIGHBOURS:
            air, energy, messages, listeners = transport.broadcast(
                source, sizes, routing.first, *air_side, key, audience or sensors, books, arrived
            )
            heard = messages, listeners
        elif reach == Reach.FLOOD:
            has = np.zeros(len(books), dtype=bool)
            tree = routing.orders[0], routing.next_link[0], routing.first, *air_side
            air, energy = transport.flood(sensors, int(sizes[0]), *tree, key, sensors, books, has)
            listeners = np.flatnonzero(has[:sensors])
            heard = np.zeros(len(listeners), dtype=np.int64), listeners
            arrived[:] = len(listeners) == np.count_nonzero(routing.alive[:sensors])
        else:
            air, energy = self._unicast(envelope, air_side, key, arrived)
        delivered = int(np.count_nonzero(arrived))
        self._ledger.enter(flow, len(source), delivered, transport.open_accounts(source, sizes, books), air, energy)
        return Verdict(None if delivered == len(source) else arrived, heard)

    def _unicast(self, envelope: Envelope, air_side: AirSide, key: int, arrived: Bools) -> tuple[int, float]:
        routing, books, first_host = self._routing, self._ledger.nodes, self._routing.graph.sensors
        _, flow, reach, source, target, sizes = envelope
        target = np.full(len(source), target) if isinstance(target, int) else target
        if reach == Reach.ROUTED and flow == Flow.UPLINK and routing.multi_hop:
            merge = self._options.merge
            if merge or not routing.lossy:
                air, energy = 0, 0.0
                for host in range(len(routing.orders)):
                    mine = np.flatnonzero(target == first_host + host)
                    came = np.empty(len(mine), dtype=bool)
                    given = source[mine], sizes[mine], routing.orders[host], routing.next_link[host], *air_side
                    if merge:
                        bytes_, joules = transport.climb_merging(*given, key, books, came)
                    else:
                        bytes_, joules = transport.climb(*given, books, came)
                    air, energy, arrived[mine] = air + bytes_, energy + joules, came
                return air, energy
        if reach == Reach.HOP:
            trees = -2 - routing.link_between(source, target)
        else:
            trees = target - first_host if reach == Reach.ROUTED else np.zeros(len(source), dtype=np.int64)
        return transport.walk(source, target, sizes, routing.next_link, trees, *air_side, key, books, arrived)
