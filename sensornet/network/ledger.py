"""The accounts: totals for each slot, and running totals for each node.

Every message is either delivered or dropped, and a late message is one of the dropped. Every joule is spent on
sending, listening or sleeping, and is charged to one node and to one slot.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sensornet.numerics.arrays import Columns, Floats

ORIGINATED, SENT, HEARD, ENERGY, BUSY = range(5)
"""The columns of `Ledger.nodes`: messages originated, bytes sent and heard, joules, and this slot's bytes."""

UPLINK_BYTES, DOWNLINK_BYTES, PEER_BYTES = range(3)
"""The first columns of `Ledger.slots`, so that a `Flow` is the number of its own column."""
MESSAGES, DELIVERED, LATE, PAYLOAD_BYTES, TRANSMISSIONS, COLLISIONS = range(3, 9)
AIRTIME, SEND_JOULES, LISTEN_JOULES, SLEEP_JOULES = range(9, 13)
_MOST_UNSETTLED = 4


@dataclass(slots=True, eq=False)
class Bill:
    """Costs that recur unchanged, in the shapes of `Ledger.nodes` and `Ledger.totals`."""

    nodes: Floats
    totals: Floats
    unsettled: int = 0
    """How often it has been charged to a slot, but not yet to the nodes."""


class Ledger:
    def __init__(self, nodes: int, slots: int):
        self.nodes: Floats = np.zeros((nodes, BUSY + 1))
        self.slots: Floats = np.zeros((slots, SLEEP_JOULES + 1))
        self.totals: Floats = self.slots[0]
        """The row of the slot that is open."""
        self._unsettled: list[Bill] = []

    def charge(self, bill: Bill) -> None:
        """The nodes' part waits for `settle`, so that a repeat takes the same time however many nodes there are."""
        self.totals += bill.totals
        if not bill.unsettled:
            if len(self._unsettled) == _MOST_UNSETTLED:
                self.settle()
            self._unsettled.append(bill)
        bill.unsettled += 1

    def settle(self) -> None:
        """Bring `nodes` up to date, but for its column `BUSY`."""
        for bill in self._unsettled:
            self.nodes[:, :BUSY] += bill.unsettled * bill.nodes[:, :BUSY]
            bill.unsettled = 0
        self._unsettled.clear()

    def slot_columns(self) -> Columns:
        slots = self.slots.T
        return {
            "messages": slots[MESSAGES],
            "delivered": slots[DELIVERED],
            "dropped": slots[MESSAGES] - slots[DELIVERED],
            "payload_bytes": slots[PAYLOAD_BYTES],
            "air_bytes": slots[UPLINK_BYTES] + slots[DOWNLINK_BYTES] + slots[PEER_BYTES],
            "uplink_bytes": slots[UPLINK_BYTES],
            "downlink_bytes": slots[DOWNLINK_BYTES],
            "peer_bytes": slots[PEER_BYTES],
            "energy_j": slots[SEND_JOULES] + slots[LISTEN_JOULES] + slots[SLEEP_JOULES],
            "transmissions": slots[TRANSMISSIONS],
            "collisions": slots[COLLISIONS],
            "late": slots[LATE],
            "airtime_s": slots[AIRTIME],
            "send_j": slots[SEND_JOULES],
            "listen_j": slots[LISTEN_JOULES],
            "sleep_j": slots[SLEEP_JOULES],
        }

    def node_columns(self) -> Columns:
        nodes = self.nodes.T
        return {
            "messages": nodes[ORIGINATED],
            "air_bytes": nodes[SENT],
            "heard_bytes": nodes[HEARD],
            "energy_j": nodes[ENERGY],
        }
