"""Finds readings that look like a logger's faults, in a table of (slots, columns) with NaN for gaps."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sensornet.numerics.arrays import Bools, Floats
from sensornet.numerics.fitting import robust

_SHORTEST_FREEZE = 12  # slots: coarse readings often repeat for fewer
_FREEZE_EVIDENCE = 30.0
"""Minus the logarithm of the chance that a column which changes at its usual rate repeats its value for so long."""
_ABSURD_STEPS = 30.0  # a jump of this many times the column's large steps (the 98th percentile) is absurd


class Stretch(NamedTuple):
    column: int
    start: int
    stop: int


def frozen_stretches(table: Floats) -> list[Stretch]:
    """Where a column that usually changes repeats one value. Zero and its extremes are levels at which it may rest."""
    stretches = []
    for column, values in enumerate(table.T):
        slots = np.flatnonzero(np.isfinite(values))
        seen = values[slots]
        starts = np.flatnonzero(np.diff(seen, prepend=np.nan) != 0)
        lengths = np.diff(starts, append=len(seen))
        if len(starts) < 2 or lengths.max() < _SHORTEST_FREEZE:
            continue
        # The longest run is left out of the usual rate, or a column that froze for good would seem sluggish.
        repeating = 1 - (len(starts) - 1) / (len(seen) - lengths.max() + 1)
        unlikely = (lengths >= _SHORTEST_FREEZE) & (-np.log(repeating) * lengths > _FREEZE_EVIDENCE)
        for start, length in zip(starts[unlikely].tolist(), lengths[unlikely].tolist(), strict=True):
            value = seen[start]
            at_rest = value in (0, seen.min(), seen.max()) and np.count_nonzero(seen[starts] == value) > 2
            if not at_rest:
                stretches.append(Stretch(column, int(slots[start]), int(slots[start + length - 1]) + 1))
    return stretches


def absurd_values(table: Floats) -> Bools:
    """Readings far outside their column's range, and those that a giant jump took away from its median."""
    levels, shares = robust.resting_levels(table)
    active = np.where((table == levels) & (shares > 0), np.nan, table)  # or any rain would be out of range
    outside = np.isnan(robust.without_faults(active)) & ~np.isnan(active)
    filled = robust.held(table)
    jumps = np.abs(np.diff(filled, axis=0))
    large = robust.column_quantiles(np.where(jumps > 0, jumps, np.nan), 0.98)
    distances = np.abs(filled - robust.column_quantiles(table, 0.5))
    outside[1:] |= (jumps > _ABSURD_STEPS * large) & (distances[1:] > distances[:-1])
    return outside
