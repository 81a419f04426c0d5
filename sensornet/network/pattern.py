"""What the network is told of a method before the first slot."""

from __future__ import annotations

from typing import NamedTuple


class TrafficPattern(NamedTuple):
    slots: int
    slot_seconds: float
    feedback_period: int | None
    """Sensors listen for feedback in slot 1, and then once in this many slots. None if the send rule has none."""
