"""A heartbeat bounds how long a working sensor stays silent, so that a longer silence means that something is wrong."""

from __future__ import annotations

import numpy as np

from sensornet.numerics.arrays import Bools, Floats
from sensornet.options import Count, Kind


class HeartbeatOptions(Kind):
    heartbeat: Count | None = None
    """Send a reading anyway after this many silent slots, so that a dead sensor is soon found out. Off by default."""


class Heartbeat:
    """Counts each row's silent slots, at either end of the link."""

    def __init__(self, slots: int | None, rows: int):
        self._slots = slots
        self._silent = np.zeros(rows, dtype=np.int64)

    def add_to(self, chosen: Bools, readings: Floats) -> Bools:
        """The rows to send: those chosen, and those that are due. One with no reading stays due until it has one."""
        if self._slots is None:
            return chosen
        sent = (chosen | (self._silent >= self._slots)) & ~np.isnan(readings)
        self._silent = np.where(sent, 0, self._silent + 1)
        return sent

    def missed(self, heard: Bools, delivery: Floats) -> Bools | None:
        """At the estimator: the rows that a working sensor would have sent in this slot, and that were not `heard`.

        Where a heartbeat may have been lost, the next one is due a whole period later.
        """
        if self._slots is None:
            return None
        self._silent = np.where(heard, 0, self._silent + 1)
        on_the_beat = self._silent % (self._slots + 1) == 0
        return (self._silent > self._slots) & (on_the_beat | (delivery == 1))
