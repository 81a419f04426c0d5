"""The accounts: totals for the current slot, and running totals for each node."""

from __future__ import annotations

import numpy as np

from sensornet.numerics.arrays import Floats

MESSAGES, SENT, HEARD, ENERGY, BUSY = range(5)
"""The columns of `Ledger.nodes`: messages originated, bytes sent and heard, joules, and this slot's bytes."""
SLOT_COLUMNS = (
    *("messages", "delivered", "dropped", "payload_bytes"),
    *("air_bytes", "uplink_bytes", "downlink_bytes", "peer_bytes", "energy_j"),
)


class Ledger:
    def __init__(self, nodes: int):
        self.nodes: Floats = np.zeros((nodes, 5))
        self.spent = 0.0
        """Joules in all closed slots."""
        self._open()

    def _open(self) -> None:
        self._messages = self._delivered = self._payload = 0
        self._air, self._energy = [0.0, 0.0, 0.0], 0.0

    def enter(self, flow: int, messages: int, delivered: int, payload: int, air: float, energy: float) -> None:
        self._messages += messages
        self._delivered += delivered
        self._payload += payload
        self._air[flow] += air
        self._energy += energy

    @property
    def air_bytes(self) -> float:
        return sum(self._air)

    def close_slot(self) -> tuple[float, ...]:
        """Messages, delivered, dropped, payload, bytes on air, their three flows, and joules."""
        counts = self._messages, self._delivered, self._messages - self._delivered
        row = (*counts, self._payload, self.air_bytes, *self._air, self._energy)
        self.spent += self._energy
        self.nodes[:, BUSY] = 0
        self._open()
        return row
