"""A heartbeat bounds how long a working sensor stays silent, so that a longer silence means that something is wrong."""

from __future__ import annotations

import numpy as np

from sensornet.numerics.arrays import Bools, Floats
from sensornet.options import Count, Kind


class HeartbeatOptions(Kind):
    heartbeat: Count | None = None
    """Send a reading anyway after this many silent slots, so that a dead sensor is soon found out. Off by default."""


class Heartbeat:
    """The sensors' count of each row's silent slots."""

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
