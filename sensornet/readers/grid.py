"""Timed readings onto a regular grid of slots. The result does not depend on the order of the rows."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from sensornet.readers.options import count
from sensornet.readers.table import Table
from sensornet.readers.times import Times

MAX_CELLS = 200_000_000
_MAX_SLOTS_PER_TIME = 20

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]


def on_grid(table: Table, times: Times, series: Ints, values: Floats) -> tuple[Floats, float | None]:
    """Place `values` (rows, k), where each row belongs to one of s `series`, in a (slots, s * k) array.

    Also gives the period in seconds, if it is known.
    """
    source, t = table.source, times.values - times.values.min()
    period = source.format.period or _period(t, series)
    if period is None:
        slots = np.zeros(len(t))
    elif source.format.period:
        slots = np.floor(t / period + 1e-6)
    else:
        slots = _nearest_slots(t, period)
        if np.abs(t / period - slots).max() > 0.01:
            unit = " s" if times.in_seconds else ""
            advice = source.mend("period: LENGTH")
            source.note(
                f"Times are uneven, and were moved to the nearest multiple of {period:.6g}{unit}. Too coarse? {advice}"
            )
    n_series = int(series.max()) + 1
    _refuse_empty_grid(table, slots, n_series * values.shape[1])
    n_slots = int(slots.max()) + 1
    if absent := n_slots - len(np.unique(slots)):
        source.note(f"No row falls in {count(absent, 'slot')}; readings there are missing.")
    if n_series == 1 and (np.diff(t) < 0).any():
        source.note("Sorted the rows by time.")
    grid = _average(table, slots.astype(np.intp) * n_series + series, values, n_slots * n_series)
    return grid.reshape(n_slots, -1), period if times.in_seconds else None


def _period(t: Floats, series: Ints) -> float | None:
    """The usual time between one sensor's readings."""
    order = np.lexsort((t, series))
    steps = np.diff(t[order])[np.diff(series[order]) == 0]
    steps = steps[steps > 0] if (steps > 0).any() else np.diff(np.unique(t))
    if not len(steps):
        return None
    typical = float(np.quantile(steps, 0.5, method="lower"))
    shortest = float(np.quantile(steps, 0.1, method="lower"))
    for period in (shortest, typical):  # the first finds the grid even if most neighbours are absent
        for tidy in (float(f"{period:.6g}"), float(f"{period:.9g}")):
            if np.mean(np.abs(t / tidy - np.round(t / tidy)) < 0.01) > 0.99 and tidy >= typical / 4:
                return tidy
    if typical == 86400 and abs(_phase(t, typical)) > 0.95:  # days, some of which lose or gain an hour
        return typical
    single = steps[np.round(steps / typical) == 1]
    candidates = [float(f"{single.mean():.{digits}g}") for digits in (2, 3, 4)] + [typical, float(single.mean())]
    return max(candidates, key=lambda period: round(abs(_phase(t, period)), 2))


def _phase(t: Floats, period: float) -> complex:
    """Has length 1 if the times lie exactly on a grid of this period, and the grid's offset as its angle."""
    return complex(np.exp(2j * np.pi * np.sort(t) / period).mean())


def _nearest_slots(t: Floats, period: float) -> Floats:
    slots = np.floor(t / period - np.angle(_phase(t, period)) / (2 * np.pi) + 0.5)
    return slots - slots.min()


def _refuse_empty_grid(table: Table, slots: Floats, width: int) -> None:
    used = np.unique(slots)
    n_slots = used[-1] + 1
    if n_slots > _MAX_SLOTS_PER_TIME * len(used):
        gap = int(np.argmax(np.diff(used)))
        stray = used[gap] if gap < len(used) / 2 else used[gap + 1]
        cause = f"this time is {np.diff(used)[gap]:,.0f} slots from the next, which leaves nearly all slots empty."
        advice = "Correct it or remove the row. If each row is one sensor's, set `columns: {sensor: NAME}`. "
        advice += f"Or are slots longer? {table.source.mend('period: LENGTH')}"
        raise table.source.error(f"{cause} {advice}", table.lines[int(np.argmax(slots == stray))])
    if n_slots * width > MAX_CELLS:
        cause = f"{n_slots:,.0f} slots of {width:,} sensors are past the limit of {MAX_CELLS:,} readings."
        raise table.source.error(f"{cause} {table.source.mend('period: LENGTH')}")


def _average(table: Table, places: Ints, values: Floats, size: int) -> Floats:
    """Row i of `values` goes to row `places[i]`; readings that share a place are averaged."""
    grid = np.full((size, values.shape[1]), np.nan)
    grid[places] = values
    shared = np.flatnonzero(np.bincount(places)[places] > 1)
    if not len(shared):
        return grid
    shared = shared[np.argsort(places[shared], kind="stable")]
    targets, starts = np.unique(places[shared], return_index=True)
    block = values[shared]
    low, high = np.fmin.reduceat(block, starts), np.fmax.reduceat(block, starts)
    mean = np.add.reduceat(np.nan_to_num(block), starts) / np.maximum(
        np.add.reduceat(~np.isnan(block), starts, dtype=int), 1
    )
    grid[targets] = np.where(low < high, mean, low)
    differing = (low < high).any(axis=1)
    source = table.source
    if not differing.any():
        source.note(f"Merged {count(len(shared) - len(targets), 'repeated row')}.")
        return grid
    line = table.lines[shared[starts[np.argmax(differing)] + 1]]
    if not source.format.period and len(shared) - len(targets) > max(2, len(places) / 3):
        raise source.error(
            "many rows share a time but differ in value, as here. If each row is one sensor's reading, set "
            "`columns: {time: NAME, sensor: NAME, value: NAME}`, and keep the rows of one quantity only. "
            "If the times have lost their hours or seconds, export them again, or set `columns: {time: none}`. "
            f"To average the rows: {source.mend('period: LENGTH')}",
            line,
        )
    note = f"Averaged differing readings that share a slot in {count(differing.sum(), 'place')}, as on line {line}."
    advice = "If clocks went back for the winter there, save the times in UTC or with their offset."
    source.note(note if source.format.period else f"{note} {advice}")
    return grid
