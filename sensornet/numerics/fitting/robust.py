"""Robust summaries of a table of readings, (slots, columns) with NaN for gaps, and what looks like a fault in it."""

from __future__ import annotations

import warnings
from typing import NamedTuple

import numpy as np

from sensornet.numerics.arrays import Bools, Floats, Ints
from sensornet.numerics.fitting import robust

_FAULT_SPREADS = 8.0  # a reading this many central ranges (10% to 90%) from its column's median is a fault
_STEP_CAP = 3.0  # no step counts as more than this multiple of the column's 98th percentile
_SHORTEST_FREEZE = 12  # slots: coarse readings often repeat for fewer
_FREEZE_EVIDENCE = 30.0
"""The negative log-probability that a column which changes at its usual rate repeats its value for so long."""
_ABSURD_STEPS = 30.0  # a jump of this many times the column's large steps (the 98th percentile) is absurd


def column_quantiles(table: Floats, shares: float | list[float]) -> Floats:
    """Quantiles over the slots that have a value; NaN for an empty column."""
    has_gaps = np.isnan(table).any() or not len(table)
    quantile = np.nanquantile if has_gaps else np.quantile  # the first loops over the columns in Python
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        return quantile(table, shares, axis=0)


def column_means(table: Floats) -> Floats:
    """Means over the slots that have a value; 0 for an empty column."""
    return np.nansum(table, axis=0) / np.maximum(np.isfinite(table).sum(axis=0), 1)


def without_faults(table: Floats) -> Floats:
    """A copy with gaps in place of infinities and of readings far outside their column's usual range."""
    table = np.where(np.isfinite(table), table, np.nan)
    low, middle, high = column_quantiles(table, [0.1, 0.5, 0.9])
    spread = high - low
    return np.where((spread > 0) & (np.abs(table - middle) > _FAULT_SPREADS * spread), np.nan, table)


def ages(table: Floats) -> Ints:
    """Slots since each column last had a value, counting from just before the table if it has had none."""
    slots = np.arange(len(table))[:, None]
    return slots - np.maximum.accumulate(np.where(np.isfinite(table), slots, -1), axis=0)


def held(table: Floats) -> Floats:
    """Each gap filled with the value before it. Leading gaps take the first value; empty columns stay NaN."""
    first = np.isfinite(table).argmax(axis=0)
    return np.take_along_axis(table, np.maximum(np.arange(len(table))[:, None] - ages(table), first), axis=0)


def steps(table: Floats) -> Floats:
    """(slots - 1, columns): each reading's change since the one before, over the root of the slots between them."""
    age = ages(table)[:-1]
    has_earlier = age <= np.arange(len(age))[:, None]
    return np.where(has_earlier, (table[1:] - held(table)[:-1]) / np.sqrt(age + 1), np.nan)


def capped(changes: Floats) -> Floats:
    """The changes with their rare giants cut down, so that one spike cannot decide a variance."""
    if not len(changes):
        return changes
    size = np.abs(changes)
    limit = _STEP_CAP * column_quantiles(np.where(size > 0, size, np.nan), 0.98)
    return np.sign(changes) * np.fmin(size, limit)


def step_sizes(table: Floats) -> Floats:
    """A positive typical step for each column. Those that never move, or are empty, borrow from the others."""
    size = np.sqrt(column_means(capped(steps(table)) ** 2))
    values = np.abs(table[np.isfinite(table)])
    typical = np.median(size[size > 0]) if size.any() else 0.01 * values.max() if values.any() else 1.0
    return np.where(size > 0, size, typical)


def least_steps(table: Floats) -> Floats:
    """Each column's smallest change, which is its resolution if it has one; 0 if it never changes."""
    size = np.abs(np.diff(held(table), axis=0))
    least = np.where(size > 0, size, np.inf).min(axis=0, initial=np.inf)
    return np.where(least < np.inf, least, 0)


def resting_levels(table: Floats) -> tuple[Floats, Floats]:
    """Each column's median, and the share of its readings that equal it. The share is 0 unless it is most of them."""
    levels = column_quantiles(table, 0.5)
    shares = (table == levels).sum(axis=0) / (np.isfinite(table).sum(axis=0) + 1)
    return levels, np.where(shares > 0.5, shares, 0.0)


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
