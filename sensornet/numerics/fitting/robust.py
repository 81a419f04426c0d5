"""Robust summaries of a table of readings, (slots, columns) with NaN for gaps. All scale with the table's units."""

from __future__ import annotations

import warnings

import numpy as np

from sensornet.numerics.arrays import Floats, Ints

_FAULT_SPREADS = 8.0  # a reading this many central ranges (10% to 90%) from its column's median is a fault
_STEP_CAP = 3.0  # no step counts as more than this multiple of the column's 98th percentile


def column_quantiles(table: Floats, shares: float | list[float]) -> Floats:
    """Quantiles over the slots that have a value; NaN for an empty column."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        return np.nanquantile(table, shares, axis=0)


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
