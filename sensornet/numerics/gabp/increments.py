"""Messages sent as their change since the last one, in single precision.

Sender and receiver keep the same running total, and each change is taken from that total. So the rounding of one
message is made good by the next, and a converging message reaches double precision on half the bytes.
"""

from __future__ import annotations

import numpy as np

from sensornet.numerics.arrays import Floats

_LARGEST = 1e36  # changes are scaled to near the top of float32's range, which leaves the most room below


class Increments:
    """The running totals at one end of each peer's link, in one direction."""

    def __init__(self) -> None:
        self._totals: dict[int, Floats] = {}

    def encode(self, peer: int, message: Floats) -> Floats:
        """The scale, negative if the length is odd, and then two changes in each float64. Empty stays empty."""
        packet = message
        if len(message):
            odd = len(message) % 2
            with np.errstate(all="ignore"):  # a diverging message becomes NaN, which the votes report
                change = message - self._total(peer, len(message))
                scale = max(np.abs(change).max() / _LARGEST, np.finfo(float).tiny)
                halves = np.append(change / scale, np.zeros(odd)).astype(np.float32)
            if not np.isfinite(scale):
                scale = np.inf
            packet = np.append(-scale if odd else scale, halves.view(np.float64))
        self.decode(peer, packet)
        return packet

    def decode(self, peer: int, packet: Floats) -> Floats:
        total = packet
        if len(packet):
            halves = np.ascontiguousarray(packet[1:]).view(np.float32)
            length = len(halves) - int(np.signbit(packet[0]))
            with np.errstate(all="ignore"):
                total = self._total(peer, length) + abs(packet[0]) * halves[:length].astype(float)
        self._totals[peer] = total
        return total

    def _total(self, peer: int, length: int) -> Floats:
        total = self._totals.get(peer)
        return total if total is not None and len(total) == length else np.zeros(length)
