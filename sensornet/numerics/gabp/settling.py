"""How the nodes of exact GaBP agree that the covariance has settled. All decide alike, from the same `Status`."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sensornet.numerics.arrays import Floats

_SPAN = 3  # slots: a movement that swings may pass through zero in any one of them
_ROUNDING = 1e-13  # a relative movement that double precision cannot tell from none


class Status(NamedTuple):
    """One node's vote at the start of a slot, or all nodes' votes together."""

    changed: bool
    """Whether the model or the rows read differ from the last slot's."""
    has_exact_readings: bool
    has_readings: bool
    movement: float
    """How far the last step moved the uncertainty, in relative terms. Infinite if that was not measured."""

    @classmethod
    def together(cls, votes: Iterable[Status]) -> Status:
        changed, exact, readings, movements = zip(*votes, strict=True)
        return cls(any(changed), any(exact), any(readings), max(movements))


class Settling:
    """The uncertainty is `settled` once all the movement still to come, at its present rate, is within `tolerance`."""

    def __init__(self, tolerance: float):
        self.tolerance = tolerance
        self.settled = False
        self._movements: deque[float] = deque(maxlen=2 * _SPAN)

    def note(self, agreed: Status) -> None:
        if agreed.changed or agreed.movement == np.inf:
            self.settled = False
            self._movements.clear()
        elif not self.settled:
            self._movements.append(agreed.movement)
            self.settled = self._still_to_come() <= self.tolerance

    def _still_to_come(self) -> float:
        movements = list(self._movements)
        if len(movements) < 2 * _SPAN:
            return np.inf
        earlier, recent = sum(movements[:_SPAN]), sum(movements[_SPAN:])
        if recent <= _ROUNDING:
            return 0.0
        if recent >= earlier:
            return np.inf
        # A fast movement that is dying out may hide a slow one, so expect at least the recent movement again.
        return max(recent, recent * recent / (earlier - recent))


def relative_change(new: Floats, old: Floats, scale: Floats) -> float:
    """The largest change of an entry over its `scale`. Any change at a scale of zero is infinite."""
    change = np.abs(new - old)
    with np.errstate(all="ignore"):
        largest = float(np.where(change == 0, 0, change / scale).max(initial=0.0))
    return largest if np.isfinite(largest) else np.inf
