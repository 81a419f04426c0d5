"""Carries envelopes over one set of living nodes, and says which messages arrived."""

from __future__ import annotations

from collections import deque
from typing import Any, NamedTuple

import numpy as np

from sensornet.network import transport
from sensornet.network.ledger import Ledger
from sensornet.network.messages import Envelope, Flow, Reach
from sensornet.network.routes import Routing
from sensornet.numerics.arrays import Bools, Floats, Ints

AirSide = tuple[Ints, Floats, transport.Radio, float]
"""What every transport kernel takes: the receivers, the links, the radio, and joules per byte heard."""


class Receipt(NamedTuple):
    arrived: Bools | None
    """For each message, whether every addressee has it. None if all arrived."""
    heard: tuple[Ints, Ints] | None = None
    """For broadcasts, the message and the listener of each reception, by ascending message."""


class _Bill(NamedTuple):
    """What an envelope cost on perfect links, where the same envelope will cost the same again."""

    envelope: Envelope
    receipt: Receipt
    totals: tuple[int, int, int, float, float]
    books: Floats


class Channel:
    def __init__(self, routing: Routing, ledger: Ledger):
        options = routing.options
        radio: Any = options.radio
        self._routing, self._ledger, self._options = routing, ledger, options
        self._radio = radio.frame_overhead, radio.frame_payload, radio.ack_bytes, options.retries
        chance = routing.measured * (1 if options.burst else 1 - options.loss)
        self._links = np.column_stack([chance, chance[routing.reverse], routing.energy.send])
        self._down: Bools | None = None
        self._bills: deque[_Bill] = deque(maxlen=4)

    def renew_outages(self, key: int) -> None:
        """Move bursty loss on by one slot. An outage lasts `burst` slots on average, and takes `loss` of the time."""
        routing, loss, burst = self._routing, self._options.loss, self._options.burst or 1.0
        renewal = 1.0 if self._down is None else 1 / max(burst * (1 - loss), 1)
        self._down = np.zeros(len(self._links), dtype=bool) if self._down is None else self._down
        transport.renew_outages(routing.sender, routing.receiver, renewal, loss, key, self._down)
        self._links[:, 0] = routing.measured * ~self._down
        self._links[:, 1] = self._links[routing.reverse, 0]

    def carry(self, envelope: Envelope, key: int, audience: int | None = None) -> Receipt:
        """All sources must be alive. Broadcasts are for the addresses below `audience`: the sensors by default."""
        ledger = self._ledger
        if self._routing.lossy or audience or 2 * len(envelope.source) < len(ledger.nodes):
            receipt, totals = self._transmit(envelope, key, audience, ledger.nodes)
        else:  # where most nodes speak, they often do so alike in every slot
            for bill in self._bills:
                if _alike(bill.envelope, envelope):
                    break
            else:
                books = np.zeros_like(ledger.nodes)
                bill = _Bill(envelope, *self._transmit(envelope, key, audience, books), books)
                self._bills.appendleft(bill)
            receipt, totals = bill.receipt, bill.totals
            ledger.nodes += bill.books
        ledger.enter(envelope.flow, *totals)
        return receipt

    def _transmit(
        self, envelope: Envelope, key: int, audience: int | None, books: Floats
    ) -> tuple[Receipt, tuple[int, int, int, float, float]]:
        routing = self._routing
        _, _, reach, source, _, sizes = envelope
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
            air, energy = self._unicast(envelope, air_side, key, books, arrived)
        delivered = int(np.count_nonzero(arrived))
        totals = len(source), delivered, transport.open_accounts(source, sizes, books), air, energy
        return Receipt(None if delivered == len(source) else arrived, heard), totals

    def _unicast(
        self, envelope: Envelope, air_side: AirSide, key: int, books: Floats, arrived: Bools
    ) -> tuple[int, float]:
        routing, first_host = self._routing, self._routing.graph.sensors
        _, flow, reach, source, target, sizes = envelope
        target = np.full(len(source), target) if isinstance(target, int) else target
        if reach == Reach.ROUTED and flow == Flow.UPLINK and routing.multi_hop:
            climb, air, energy = transport.climb_merging if self._options.merge else transport.climb, 0, 0.0
            for host in range(len(routing.orders)):
                mine = np.flatnonzero(target == first_host + host)
                came = np.empty(len(mine), dtype=bool)
                given = source[mine], sizes[mine], routing.orders[host], routing.next_link[host], *air_side
                bytes_, joules = climb(*given, key, books, came)
                air, energy, arrived[mine] = air + bytes_, energy + joules, came
            return air, energy
        if reach == Reach.HOP:
            trees = -2 - routing.link_between(source, target)
        else:
            trees = target - first_host if reach == Reach.ROUTED else np.zeros(len(source), dtype=np.int64)
        return transport.walk(source, target, sizes, routing.next_link, trees, *air_side, key, books, arrived)


def _alike(first: Envelope, second: Envelope) -> bool:
    """Equal in all that the network sees. A target counts as the same whether it is one address or a row of them."""
    return (
        first[:3] == second[:3]
        and first.sizes.tobytes() == second.sizes.tobytes()
        and (first.source is second.source or np.array_equal(first.source, second.source))
        and (first.target is second.target or bool(np.all(first.target == second.target)))
    )
