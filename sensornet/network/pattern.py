"""What the network is told of a method before the first slot."""

from __future__ import annotations

from typing import NamedTuple


class TrafficPattern(NamedTuple):
    slots: int
    slot_seconds: float
    feedback_period: int | None
    """Sensors listen for feedback in slot 1, and then once in this many slots. None if the send rule has none."""
    peer_traffic: bool = True
    """Whether the estimator's nodes talk to each other, if there are several."""

    def feedback_is_due(self, slot: int) -> bool:
        return self.feedback_period is not None and (slot - 1) % self.feedback_period == 0
