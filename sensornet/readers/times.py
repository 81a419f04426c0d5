"""The time of each row of a table: which columns hold it, and what they say."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sensornet.readers.cells import CellType, kind_of
from sensornet.readers.dates import Stamp, split_stamp
from sensornet.readers.ids import id_key
from sensornet.readers.numbers import read_numbers, to_number
from sensornet.readers.options import count, quoted
from sensornet.readers.table import Table
from sensornet.readers.words import TIME, is_only, names_a_counter, words_of

_CALENDAR = ["year", "month", "day", "hour", "minute", "second"]
_SECONDS_IN = {
    word: seconds
    for words, seconds in [
        ("ms millis milliseconds", 1e-3),
        ("s sec secs second seconds", 1.0),
        ("min mins minute minutes", 60.0),
        ("h hr hour hours", 3600.0),
        ("d day days", 86400.0),
    ]
    for word in words.split()
}


@dataclass(frozen=True)
class Times:
    values: NDArray[np.float64]
    in_seconds: bool


def find_time_columns(table: Table, taken: Sequence[int] = ()) -> list[int]:
    """The columns that together give the time; none if the rows are simply in order."""
    free = [column for column in range(len(table.columns)) if column not in taken]
    if dated := [column for column in free if table.kind(column) == CellType.TIME]:
        choices = [with_partner(table, column) for column in dated[:5]]
        distinct = [len(set(zip(*(table.columns[column] for column in time), strict=True))) for time in choices]
        # A date of export or of installation hardly varies.
        return next(time for time, n in zip(choices, distinct, strict=True) if n > max(distinct) / 2)
    calendar = {words_of(table.name(column)): column for column in free}
    parts = [calendar.get((word,)) for word in _CALENDAR] + [None]
    if parts.index(None) >= 3:
        return [column for column in parts[: parts.index(None)] if column is not None]
    if named := [column for column in table.named(TIME) if column in free and not is_duration(table, column)]:
        return named[:1]
    for column in free:
        if table.kind(column) == CellType.NUMBER and (table.names or column == 0) and _looks_like_time(table, column):
            return [column]
    return []


def is_duration(table: Table, column: int) -> bool:
    """Whether a column with a name like `travel time` holds readings: they go up and down, and lie on no grid."""
    if is_only(table.name(column), TIME.union(_SECONDS_IN)) or table.kind(column) != CellType.NUMBER:
        return False
    numbers = np.array([to_number(cell.replace(",", "."), ".") for cell in table.columns[column][:1000]], dtype=float)
    steps, spacing = np.diff(numbers), np.diff(np.unique(numbers))
    if np.fmin.reduce(numbers) > 1e7 or min((steps < 0).sum(), (steps > 0).sum()) <= len(steps) / 4:
        return False
    return bool(np.isclose(spacing, np.nanmedian(spacing), atol=0).mean() < 0.7)


def with_partner(table: Table, column: int) -> list[int]:
    """The column, joined by the time of day if it holds dates alone, or by the date if it holds times alone."""
    stamps = {other: _first_stamp(table, other) for other in range(len(table.columns))}
    dates = [other for other, stamp in stamps.items() if stamp and stamp.date and not stamp.clock]
    clocks = [other for other, stamp in stamps.items() if stamp and not stamp.date]
    if column in clocks and not dates:
        dates = [other for other in table.named(TIME) if re.fullmatch(r"\d{8}", table.columns[other][0])]
    if dates and clocks and column in (dates[0], clocks[0]):
        return [dates[0], clocks[0]]
    hours = [other for other in stamps if words_of(table.name(other)) == ("hour",) and other != column]
    return [column, hours[0]] if hours and column in dates and _is_daily(table.columns[column]) else [column]


def _first_stamp(table: Table, column: int) -> Stamp | None:
    cell = next(filter(None, table.columns[column]), "")
    return split_stamp(cell) if kind_of(cell) == CellType.TIME else None


def _is_daily(cells: Sequence[str]) -> bool:
    return not any(stamp and stamp.clock for stamp in map(split_stamp, set(cells)))


def _looks_like_time(table: Table, column: int) -> bool:
    """Whether bare numbers are times or row numbers. `t` may be a temperature, so the name alone does not tell."""
    if table.names and not names_a_counter(table.names[column]):
        return False
    if len(table.columns) == 1:
        return False
    cells = list(dict.fromkeys(table.columns[column]))
    if all(re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d(\d\d){0,3}|1\d{9}(\d{3}|\.\d+)?", cell) for cell in cells):
        return True
    numbers = np.array([to_number(cell.replace(",", "."), ".") for cell in cells], dtype=float)
    if np.isnan(numbers).any() or len(numbers) < 2:
        return False
    if table.names and (np.diff(numbers) > 0).all():
        return True
    steps = np.diff(np.sort(numbers))
    is_even = np.isclose(steps, np.median(steps), rtol=1e-6, atol=0).mean() >= 0.9
    once_each = len(cells) == len(table.lines)
    if table.names:  # unsorted: readings rounded to 0.1 are evenly spaced too, but recur unevenly
        repeats = np.unique(table.columns[column], return_counts=True)[1]
        return bool(is_even and (repeats == np.median(repeats)).mean() >= 0.9)
    return bool(is_even and once_each and len(cells) >= 5 and (np.diff(numbers) > 0).all())


def read_times(table: Table, columns: list[int]) -> Times:
    """Rows with no time are taken out of the table, if they are few."""
    first = table.columns[columns[0]]
    absent = {cell for cell in set(first) if len(cell) < 14 and kind_of(cell) == CellType.MISSING}
    if absent:
        timed = [row for row, cell in enumerate(first) if cell not in absent]
        line = next(line for line, cell in zip(table.lines, first, strict=True) if cell in absent)
        if len(first) - len(timed) > max(1, len(first) / 10) or not timed:
            raise table.source.error(f"{table.label(columns[0])} is empty here. Give every row its time.", line)
        table.source.note(f"Dropped {count(len(first) - len(timed), 'row')} with no time, first on line {line}.")
        table.keep_rows(timed)
    parts = [table.columns[column] for column in columns]
    if len(parts) >= 3:
        layout = "{}-{}-{} {:0>2}:{:0>2}:{:0>2}"
        return _read_stamps(table, [layout.format(*row, "0", "0", "0") for row in zip(*parts, strict=True)])
    if len(parts) == 2:
        days = {cell: _spell_out(cell) or re.sub(r"[T ]00:00(:00)?$", "", cell) for cell in set(parts[0])}
        return _read_stamps(table, [f"{days[d]} {t}{':00' * t.isdigit()}" for d, t in zip(*parts, strict=True)])
    if table.kind(columns[0]) != CellType.NUMBER:
        return _read_stamps(table, parts[0])
    if rounded := next((cell for cell in parts[0] if re.fullmatch(r"\d[.,]\d{1,5}E\+1\d", cell)), None):
        cause = f"a spreadsheet has rounded the time to {quoted(rounded)}. Export it again with all its digits."
        raise table.source.error(cause, table.lines[parts[0].index(rounded)])
    spelled = {cell: _spell_out(cell) for cell in set(parts[0])}
    if sum(map(bool, spelled.values())) > 0.9 * len(spelled):
        return _read_stamps(table, [spelled[cell] or cell for cell in parts[0]])
    return _read_bare_numbers(table, columns[0])


def _spell_out(cell: str) -> str | None:
    """`201401311200` as `2014-01-31 12:00:00`."""
    match = re.fullmatch(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)([0-2]\d)?([0-5]\d)?([0-5]\d)?", id_key(cell))
    if match is None:
        return None
    return "{}-{}-{}".format(*match.groups()) + (" {}:{}:{}".format(*match.groups("00")[3:]) if match[4] else "")


def _read_bare_numbers(table: Table, column: int) -> Times:
    values = read_numbers(table, [column])[:, 0]
    words = words_of(table.name(column))
    unit = next((_SECONDS_IN[word] for word in words if word in _SECONDS_IN), None)
    low, high = values.min(), values.max()
    for scale in (1, 1e3, 1e6, 1e9):
        if unit is None and 3e8 * scale < low <= high < 4.2e9 * scale:
            unit = 1 / scale  # Unix time
    if unit is None and 25_000 < low <= high < 60_000 and (not words or not TIME.isdisjoint(words)):
        steps = np.diff(np.unique(values))
        if any(word.startswith("dat") for word in words) or (len(steps) and np.median(steps) < 0.9):
            table.source.note(f"Took the numbers in {table.label(column)} as a spreadsheet's dates, in days.")
            return Times(np.round(values * 86400), True)
    return Times((values - low) * (unit or 1), unit is not None)


def _read_stamps(table: Table, cells: Sequence[str]) -> Times:
    source = table.source
    stamps = {}
    for cell in dict.fromkeys(cells):
        if (stamp := split_stamp(cell)) is None:
            cause = f"{quoted(cell)} is not a date or time. Write it like 2024-01-31 14:30:00."
            raise source.error(cause, table.lines[cells.index(cell)])
        stamps[cell] = stamp
    undated = [cell for cell, stamp in stamps.items() if stamp.date is None]
    if 0 < len(undated) < len(stamps):
        raise source.error(f"{quoted(undated[0])} has no date, as other rows do.", table.lines[cells.index(undated[0])])
    seconds = _resolve_order(table, cells, stamps)
    values = np.array([seconds[cell] for cell in cells])
    if undated and (midnights := np.diff(values, prepend=values[0]) < -43200).any():
        values = values + 86400 * np.cumsum(midnights)
        if (np.diff(values) < 0).any():
            line = table.lines[int(np.argmax(np.diff(values) < 0)) + 1]
            raise source.error("times of day are out of order here, so their days are unknown. Add the dates.", line)
        source.note("The times have no dates: a new day starts wherever the clock goes back.")
    return Times(values, True)


def _resolve_order(table: Table, cells: Sequence[str], stamps: dict[str, Stamp]) -> dict[str, float]:
    """Seconds for each distinct cell, with day and month in the one order that makes sense for all."""
    source = table.source
    unclear = [cell for cell, stamp in stamps.items() if stamp.either_order]
    orders = [True, False] if unclear and source.format.day_first is None else [bool(source.format.day_first)]
    readings: dict[bool, dict[str, float]] = {}
    impossible = []
    for day_first in orders:
        seconds = {}
        try:
            for cell, stamp in stamps.items():
                seconds[cell] = stamp.seconds(day_first)
            readings[day_first] = seconds
        except ValueError:
            impossible.append(cells.index(cell))
    if not readings:
        row = max(impossible)
        raise source.error(f"{quoted(cells[row])} is not a date, read in the way of the others.", table.lines[row])
    if len(readings) == 1:
        return next(iter(readings.values()))
    steps = {order: np.diff(sorted(set(seconds.values()))) for order, seconds in readings.items()}
    if np.array_equal(steps[True], steps[False]):  # all within one day
        return readings[True]
    for order in orders:  # readings that run on through midnight show which field is the day
        if steps[order].max() < 86400 < steps[not order].max():
            source.note(f"Took the {'day' if order else 'month'} to come first in dates: the other order leaves gaps.")
            return readings[order]
    cell = next(cell for cell in unclear if readings[True][cell] != readings[False][cell])
    cause = f"{quoted(cell)} could have the day or the month first. {source.mend('day_first: true')} Or set it false."
    raise source.error(cause, table.lines[cells.index(cell)])
