"""Judges numbers that are about to be taken for readings, whatever the format that they came in."""

from __future__ import annotations

import numpy as np

from sensornet.numerics.arrays import Floats
from sensornet.readers.options import Source, count

FEWEST_TO_JUDGE = 8
_NINES = [-99999, -9999.9, -9999, -999.99, -999.9, -999, -99.99, -99.9, 999.9, 9999, 9999.9, 99999, -32768]
_OTHER_CODES = [99, 99.9, 99.99, 999, 999.99, 9999.99, 99999.9, 999999, 9999999]
_OTHER_CODES += [6999, 7999, 1111, 5555, 6666, 7777, 8888, 88888]
_OTHER_CODES += [32767, 65535, 2**31 - 1, 2**31, 2**32 - 1, 3276.7, 3276.8, 6553.5, 327.67, 327.68, 655.35]
_CODES = [*_NINES, *_OTHER_CODES, *(-code for code in _OTHER_CODES), -127]
_CLOCK_CYCLES = (24, 60, 256)


def counts_up(values: Floats) -> bool:
    """Whether the values rise in one step, as a counter or a clock does, but for a few gaps and restarts."""
    values = values[~np.isnan(values)]
    if len(values) < FEWEST_TO_JUDGE:
        return False
    changes = np.flatnonzero(np.diff(values))
    steps = np.diff(values)[changes]
    rises = steps[steps > 0]
    if len(rises) < max(4, 0.7 * len(steps)):
        return False
    waits = np.diff(changes)
    has_one_step = np.mean(np.abs(rises / np.median(rises) - 1) < 0.02) > 0.6
    restarts_low = (values[changes + 1][steps < 0] <= values.min() + 3 * np.median(rises)).all()
    return bool(has_one_step and restarts_low and np.mean(waits == np.median(waits)) > 0.6)


def is_like_a_clock(values: Floats, times: Floats | None) -> bool:
    """Whether the values repeat a part of the times, such as the hour, or go round as a clock or a byte does."""
    if len(values) < FEWEST_TO_JUDGE or not np.ptp(values) > 0:
        return False
    if times is not None:
        dates = times.astype(np.int64).astype("datetime64[s]")
        day, month = dates.astype("datetime64[D]"), dates.astype("datetime64[M]")
        fields = [month.astype(int) % 12 + 1, (day - month).astype(int) + 1, times // 3600 % 24, times // 60 % 60]
        weekdays = [(day.astype(int) + shift) % 7 + first for shift in (3, 4) for first in (0, 1)]
        if any(np.array_equal(values, field) for field in (*fields, times // 1 % 60, *weekdays)):
            return True
    steps = np.diff(values)
    return bool(counts_up(values) and (steps < 0).any() and np.ptp(values) + steps[steps > 0].min() in _CLOCK_CYCLES)


def stands_apart(value: float, low: float, high: float) -> bool:
    """Whether a value lies well outside the range of other readings."""
    return value in _CODES or max(low - value, value - high) > (high - low) / 2


def ends_with_sums(values: Floats) -> bool:
    """Whether the last row holds the sum of each column, and is too large to do so by chance."""
    above, last = np.nan_to_num(values[:-1]), values[-1]
    if len(above) < 4 or not (np.abs(last) > 3 * np.abs(above).max(axis=0)).any():
        return False
    return bool((np.abs(above.sum(axis=0) - last) <= 2e-3 * np.abs(above).sum(axis=0)).all())


def sums_up(column: Floats, others: Floats) -> bool:
    """Whether the column is the sum or the mean of each row of the others, to within rounding."""
    present = np.maximum((~np.isnan(others)).sum(axis=1), 1)
    total, slack = np.nansum(others, axis=1), 0.01 * np.nansum(np.abs(others), axis=1) / present
    return any(not (np.abs(column - summary) > slack).any() for summary in (total, total / present))


def clear_fill_codes(values: Floats, source: Source) -> None:
    """Loggers write -999 and the like for no reading. Such a code is missing where it is far from the others."""
    taken: dict[float, int] = {}
    for readings in values.T:
        extremes = [np.fmin.reduce(readings), np.fmax.reduce(readings)]
        if not any(extreme in _CODES or abs(extreme) > 1e29 for extreme in extremes):
            continue
        is_code = np.isin(readings, _CODES) | (np.abs(readings) > 1e29)
        is_code &= ~np.isin(readings, source.format.not_missing)
        others = readings[~is_code & ~np.isnan(readings)]
        for code in np.unique(readings[is_code]):
            found = readings == code
            if _is_far_code(code, others):
                taken[code] = taken.get(code, 0) + int(found.sum())
                readings[found] = np.nan
            elif code in _NINES and found.sum() > 1:
                advice = source.mend(f"missing: [{code:.10g}]")
                source.note(f"Kept {code:.10g} as a reading. Does it mean 'no reading'? {advice}")
    for code, times in taken.items():
        advice = source.mend(f"not_missing: [{code:.10g}]")
        source.note(f"Took {code:.10g} to mean 'no reading' ({count(times, 'time')}). Is it one? {advice}")


def _is_far_code(code: float, others: Floats) -> bool:
    if not len(others):
        return code in _NINES or not 0 < code < 100
    low, high = others.min(), others.max()
    gap = max(low - code, code - high)
    if code < 0 or code in _NINES:
        return bool(gap > max(high - low, abs(code) / 2) or code < 0 <= low)
    return bool(len(others) >= 5 and gap > max(2 * (high - low), code / 2))


def far_off(readings: Floats) -> float | None:
    """The least or greatest value if it lies very far from all others, as a fill code would that is not a usual one."""
    distinct, counts = np.unique(readings[~np.isnan(readings)], return_counts=True)
    if counts.sum() < FEWEST_TO_JUDGE:
        return None
    for codes in ([0], [-1], [0, 1], [0, -1], [-1, -2]) if len(distinct) > 5 else ():
        others = np.delete(distinct, codes)
        is_resting = counts[codes].sum() > counts.sum() / 2 and distinct[codes[0]] >= 0  # a device that is mostly off
        distances = np.maximum(others[0] - distinct[codes], distinct[codes] - others[-1])
        if len(others) >= 5 and distances.min() > 10 * np.ptp(others) and not is_resting:
            return float(distinct[codes[np.argmax(counts[codes])]])
    return None
