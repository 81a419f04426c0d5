"""The ideal radio: frames never collide, rounds take no time, and only bytes sent and heard cost energy."""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

import numpy as np

from sensornet.network.ledger import AIRTIME, BUSY, ENERGY, HEARD, SENT, Bill, Ledger
from sensornet.network.mac import ideal_kernels as kernels
from sensornet.network.mac.base import BEACON, Accounts, Mac, Receipt, RoundName, state_columns
from sensornet.network.messages import Envelope, Flow, Reach
from sensornet.network.pattern import TrafficPattern
from sensornet.network.routes import Routing, targets_of
from sensornet.numerics.arrays import Floats
from sensornet.options import MACS
from sensornet.scenario.network import MacOptions

_KEPT = 4


class _Precedent(NamedTuple):
    """What an envelope cost on perfect links, where the same envelope will cost the same again."""

    envelope: Envelope
    receipt: Receipt
    bill: Bill


@MACS.register("ideal", MacOptions)
class Ideal(Mac):
    """Frames never collide, and waiting is free. It counts bytes well, but cannot give a battery's life."""

    keeps_time = False

    def __init__(self, routing: Routing, ledger: Ledger, pattern: TrafficPattern):
        super().__init__(routing, ledger, pattern)
        self._byte_seconds = self.options.radio.byte_seconds
        self._warnings: dict[str, str] = {}
        self._slot_bills: dict[Bill, int] = {}
        """How often each was charged in this slot."""
        self._any_busy = False

    def reroute(self, routing: Routing) -> None:
        super().reroute(routing)
        radio = self.options.radio
        links = np.column_stack([self.chance, self.chance[routing.reverse], routing.energy.send])
        framing = radio.frame_overhead, radio.frame_payload, radio.ack_bytes, self.options.retries
        self._medium = kernels.Medium(
            routing.first, routing.receiver, links, framing, routing.energy.listen, radio.byte_seconds
        )
        self._precedents: deque[_Precedent] = deque(maxlen=_KEPT)

    def renew_outages(self, key: int) -> None:
        super().renew_outages(key)
        self._medium.links[:, kernels.FORWARD] = self.chance
        self._medium.links[:, kernels.BACK] = self.chance[self.routing.reverse]

    def carry(self, envelope: Envelope, round_: RoundName, key: int) -> Receipt:
        ledger = self.ledger
        if self.routing.lossy or 2 * len(envelope.source) < self.graph.size or envelope.topic == BEACON:
            self._any_busy = True
            return self._transmit(envelope, key, ledger.nodes, ledger.totals)
        for precedent in self._precedents:  # where most nodes speak, they often do so alike in every slot
            if _alike(precedent.envelope, envelope):
                break
        else:
            if len(self._slot_bills) > _KEPT:
                self._enter_busy_bytes()
            bill = Bill(np.zeros(ledger.nodes.shape), np.zeros(ledger.totals.shape))
            precedent = _Precedent(envelope, self._transmit(envelope, key, bill.nodes, bill.totals), bill)
            self._precedents.appendleft(precedent)
        ledger.charge(precedent.bill)
        self._slot_bills[precedent.bill] = self._slot_bills.get(precedent.bill, 0) + 1
        return precedent.receipt

    def _transmit(self, envelope: Envelope, key: int, nodes: Floats, totals: Floats) -> Receipt:
        routing, sensors = self.routing, self.graph.sensors
        _, flow, reach, source, _, sizes = envelope
        arrived, heard = np.empty(len(source), dtype=bool), None
        batch, books = (source, sizes, arrived, key), (nodes, totals, int(flow))
        if reach < Reach.NEIGHBOURS:
            delivered = self._unicast(envelope, batch, books)
        elif reach == Reach.NEIGHBOURS:
            delivered, heard = kernels.broadcast(batch, self.audience(envelope), self._medium, books)
        else:
            tree = routing.orders[0], routing.next_link[0]
            delivered, heard = kernels.flood(batch, tree, routing.alive[:sensors], self._medium, books)
        return Receipt(None if delivered == len(source) else arrived, heard)

    def _unicast(self, envelope: Envelope, batch: kernels.Batch, books: kernels.Books) -> int:
        """Returns how many messages arrived."""
        routing, first_host = self.routing, self.graph.sensors
        source, sizes, arrived, key = batch
        if envelope.reach == Reach.ROUTED and envelope.flow == Flow.UPLINK and routing.multi_hop:
            climb = kernels.climb_merging if self.options.merge else kernels.climb
            if len(routing.orders) == 1:
                return climb(batch, (routing.orders[0], routing.next_link[0]), self._medium, books)
            for host, tree in enumerate(zip(routing.orders, routing.next_link, strict=True)):
                mine = np.flatnonzero(targets_of(envelope) == first_host + host)
                came = np.empty(len(mine), dtype=bool)
                climb((source[mine], sizes[mine], came, key), tree, self._medium, books)
                arrived[mine] = came
            return int(np.count_nonzero(arrived))
        target = targets_of(envelope)
        return kernels.walk(batch, target, routing.ways(envelope, target), routing.next_link, self._medium, books)

    def close_slot(self) -> None:
        if self.ledger.totals.item(AIRTIME) > self.pattern.slot_seconds and not self._warnings:
            self._check_airtime()
        self._slot_bills.clear()
        if self._any_busy:
            self.ledger.nodes[:, BUSY] = 0
            self._any_busy = False

    def _enter_busy_bytes(self) -> None:
        for bill, times in self._slot_bills.items():
            self.ledger.nodes[:, BUSY] += times * bill.nodes[:, BUSY]
        self._slot_bills.clear()
        self._any_busy = True

    def _check_airtime(self) -> None:
        self._enter_busy_bytes()
        busy = self.ledger.nodes[:, BUSY]
        node = int(busy.argmax())
        needed = busy[node] * self._byte_seconds
        if needed > self.pattern.slot_seconds:
            self._warnings["airtime"] = (
                f"slot {self.slot}'s traffic does not fit into {self.pattern.slot_seconds:g} s: node "
                f"'{self.graph.names[node]}' needs {needed:.3g} s to send and hear its share. "
                "Send less, or raise `network.slot_seconds`."
            )

    def accounts(self) -> Accounts:
        """With no clock there is no latency, and no time asleep."""
        nodes = self.ledger.nodes.T
        listening = nodes[HEARD] * self.routing.energy.listen
        sending = np.where(nodes[SENT] > 0, nodes[ENERGY] - listening, 0.0)
        joules = np.array([sending, listening, np.zeros(self.graph.size)])
        seconds = np.array([nodes[SENT], nodes[HEARD], np.full(self.graph.size, np.nan)]) * self._byte_seconds
        return Accounts({}, state_columns(seconds, joules), {}, self._warnings)


def _alike(first: Envelope, second: Envelope) -> bool:
    """Equal in all that the network sees. A target counts as the same whether it is one address or a row of them."""
    return (
        first[:3] == second[:3]
        and first.sizes.tobytes() == second.sizes.tobytes()
        and (first.source is second.source or np.array_equal(first.source, second.source))
        and (first.target is second.target or bool(np.all(first.target == second.target)))
    )
