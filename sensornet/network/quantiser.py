"""Chooses a quantiser as a firmware engineer would: a round range with room to spare, and enough whole bits."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from sensornet.numerics.quantities import Range
from sensornet.readers.options import as_typed

_ROOM = 0.5
"""On each side of the readings seen, as a share of their span."""
_STEPS_IN_AN_ERROR = 10
"""Rounding then adds less than a thousandth to the error."""
_USUAL_BITS = (8, 10, 12, 16, 20, 24, 32, 48)


class Quantiser(NamedTuple):
    bits: int
    range: Range

    @classmethod
    def suited_to(cls, lowest: float, highest: float, error: float) -> Quantiser:
        """For readings between these two, whose rounding must not matter beside this error."""
        span = max(highest - lowest, 10 * error)
        digits = -math.floor(math.log10(_ROOM * span))
        low = round(math.floor((lowest - _ROOM * span) * 10.0**digits) / 10.0**digits, digits)
        high = round(math.ceil((highest + _ROOM * span) * 10.0**digits) / 10.0**digits, digits)
        needed = math.log2((high - low) * _STEPS_IN_AN_ERROR / error)
        return cls(next((bits for bits in _USUAL_BITS if bits >= needed), _USUAL_BITS[-1]), (low, high))

    @classmethod
    def suited_to_each(cls, extremes: Mapping[str, tuple[float, float]], errors: Mapping[str, float]) -> Quantiser:
        """For boards: a range for each quantity, and the bits that the most demanding one needs."""
        each: dict[str, Any] = {name: cls.suited_to(*ends, errors[name]) for name, ends in extremes.items()}
        return cls(max(own.bits for own in each.values()), {name: own.range for name, own in each.items()})

    @property
    def range_text(self) -> str:
        written = "[{:.12g}, {:.12g}]".format
        if not isinstance(self.range, dict):
            return written(*self.range)
        return "{" + ", ".join(f"{as_typed(name)}: {written(*ends)}" for name, ends in self.range.items()) + "}"

    def __str__(self) -> str:
        return f"`precision: {self.bits}` with `range: {self.range_text}`"
