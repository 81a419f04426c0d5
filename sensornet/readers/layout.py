"""Which columns of a recording are the time, the sensor's id and the readings."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sensornet.errors import suggest
from sensornet.readers.cells import CellType, counts_rows, is_whole, kind_of
from sensornet.readers.ids import id_key
from sensornet.readers.numbered_header import take_numbers_as_header
from sensornet.readers.options import quoted
from sensornet.readers.table import Table
from sensornet.readers.times import find_time_columns, is_duration, with_partner
from sensornet.readers.words import (
    LATITUDE,
    LONGITUDE,
    SENSOR,
    TIME,
    VALUE,
    is_only,
    names_a_counter,
    says,
    words_of,
)

_NAME_THEM = "Set `columns: {time: NAME, sensor: NAME, value: NAME}` under `world`, by name or by number from 1."


@dataclass(frozen=True)
class ColumnRoles:
    time: list[int]
    sensor: int | None  # None for a wide table
    values: list[int]


def find_layout(table: Table, given: Mapping[str, str]) -> ColumnRoles:
    source = table.source
    take_numbers_as_header(table)
    if table.names and sum(kind_of(name) == CellType.TIME for name in table.names) > len(table.names) / 2:
        raise source.error(
            "the times run across the top. Transpose the table, to have a row per time.", table.lines[0] - 1
        )
    _check_for_split_numbers(table)
    declined = {role for role in ("time", "sensor") if given.get(role, "").casefold() == "none"}
    chosen = {role: _column(table, role, name) for role, name in given.items() if role not in declined}
    if len(set(chosen.values())) < len(chosen):
        raise source.error("`columns` names one column twice.")
    if "time" in chosen:
        time = with_partner(table, chosen["time"])
    else:
        time = [] if "time" in declined else find_time_columns(table, list(chosen.values()))
    rest = [column for column in range(len(table.columns)) if column not in time and column not in chosen.values()]
    sensor = chosen.get("sensor") if "sensor" in given else _sensor_column(table, time, rest, "value" in chosen)
    rest = [column for column in rest if column != sensor]
    values = [chosen["value"]] if "value" in chosen else _reading_columns(table, rest, keep_numbers=bool(declined))
    if sensor is None:
        if not time and "sensor" not in declined:
            _check_for_ids_in_rows(table)
        if time and "time" not in chosen:
            _check_for_own_times(table, time, values)
            if table.kind(time[0]) != CellType.TIME:
                source.note(f"Took {table.label(time[0])} as the time. If it is not, set `columns: {{time: none}}`.")
        return ColumnRoles(time, None, values)
    if not time:
        raise source.error(f"{table.label(sensor)} names sensors, but no column gives the time. {_NAME_THEM}")
    if len(values) > 1 and len(named := [column for column in table.named(VALUE) if column in values]) == 1:
        values = named
    if len(values) > 1:
        choices = table.listed(values)
        raise source.error(
            f"each row is one sensor's, but the reading could be any of the columns {choices}. {_NAME_THEM}"
        )
    if len(chosen) < 3:
        roles = f"time in {table.label(time[0])}, sensor in {table.label(sensor)}, value in {table.label(values[0])}"
        source.note(f"Read a row per reading: {roles}.")
    return ColumnRoles(time, sensor, values)


def _column(table: Table, role: str, name: str) -> int:
    if role not in ("time", "sensor", "value"):
        raise table.source.error(f"`columns` has no key {quoted(role)}. {suggest(role, ['time', 'sensor', 'value'])}")
    names = table.names or []
    for form in (str, id_key, words_of):
        matches = [column for column, own in enumerate(names) if form(own) == form(name)]
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise table.source.error(f"several columns are named {quoted(name)}. Give the {role} column's number.")
    if is_whole(name) and 1 <= int(name) <= len(table.columns):
        return int(name) - 1
    advice = suggest(name, names) if names else f"There is no header, so give a number from 1 to {len(table.columns)}."
    raise table.source.error(f"there is no column {quoted(name)} for the {role}. {advice}")


def _check_for_split_numbers(table: Table) -> None:
    """One sensor with decimal commas looks like two columns of whole numbers."""
    source = table.source
    if table.delimiter != "," or source.format.delimiter or len(table.columns) != 2:
        return
    if all(is_whole(left.lstrip("-")) and is_whole(right or "0") for left, right in zip(*table.columns, strict=True)):
        advice = f"Is it one number with a decimal comma? {source.mend('delimiter: semicolon')}"
        is_long = len(table.lines) > 10 and len(set(table.columns[0])) < len(table.lines)
        has_zeros = any(right[:1] == "0" != right for right in table.columns[1])
        if table.names and not (has_zeros and " " in table.names[0]):  # a title with a comma passes for a header
            return
        if is_long or has_zeros or table.lines[0] > 1:
            raise source.error(f"this row is ambiguous. {advice} For two columns, set it to `comma`.", table.lines[0])
        source.note(f"Read each row as two whole numbers. {advice}")


def _check_for_ids_in_rows(table: Table) -> None:
    """A table with no time found may yet be a transposed one, or a long one whose slots and sensors are numbered."""
    if (
        _names_sensors(table.name(0))
        and table.kind(0) == CellType.TEXT
        and len(set(table.columns[0])) == len(table.lines)
    ):
        advice = "Transpose the table, to have a row per time. If it has that already, set `columns: {sensor: none}`."
        raise table.source.error(f"{table.label(0)} gives each row its own sensor. {advice}", table.lines[0])
    if len(table.columns) > 2 and (rows := len(table.lines)) >= 12:
        first, second = table.columns[:2]
        sizes = len(set(first)), len(set(second))
        if min(sizes) > 1 and sizes[0] * sizes[1] <= 1.5 * rows and len(set(zip(first, second, strict=True))) == rows:
            cause = "the first two columns seem to give each row a slot and a sensor."
            raise table.source.error(f"{cause} {_NAME_THEM} If they are readings, set `sensor: none`.", table.lines[0])


def _check_for_own_times(table: Table, time: list[int], values: list[int]) -> None:
    """Logs pasted side by side each bring their times, which must agree."""
    own = [table.columns[column] for column in time]
    for column in range(values[0] + 1, values[-1]):
        if column not in time and table.kind(column) == CellType.TIME:
            for line, cell, *cells in zip(table.lines, table.columns[column], *own, strict=True):
                if cell and cell not in cells:
                    cause = f"{table.label(column)} has other times than {table.label(time[0])}."
                    advice = "Save a row per reading (time, sensor, value), or choose with `columns: {time: NAME}`."
                    raise table.source.error(f"{cause} {advice}", line)


def _sensor_column(table: Table, time: list[int], rest: list[int], has_value: bool) -> int | None:
    """The column that tells apart the rows of one time, if the table is a long one."""
    if len(rest) + has_value < 2:
        return None
    rows = len(table.lines)
    named = [column for column in rest if _names_sensors(table.name(column))]
    if len(rest) == 2 and any(is_only(table.name(column), VALUE) for column in rest):
        named += [
            column for column in rest if not says(table.name(column), VALUE) and table.kind(column) == CellType.NUMBER
        ]
    texts = [column for column in rest if table.kind(column) == CellType.TEXT]
    times = list(zip(*(table.columns[column] for column in time), strict=True))
    n_times = len(set(times))
    for column in named + (rest if time and n_times < 0.75 * rows else texts):
        cells = table.columns[column]
        n_ids = len(set(cells))
        if n_ids == 1 or not _is_ids(table, column):
            continue
        if column in named and (n_ids <= rows / 2 or 0 < n_times < rows):
            return column
        n_pairs = len(set(zip(times, cells, strict=False)))
        if n_pairs > 0.9 * rows and n_pairs > 1.3 * n_times and n_ids * n_times <= 5 * rows:
            return column
        if column in texts and n_ids <= rows / 2 and _take_turns(cells, times):
            return column
    return None


def _take_turns(labels: Sequence[str], times: list[tuple[str, ...]]) -> bool:
    """Whether the labels come round in turn, as sensors do that each report at their own times."""
    order = sorted(range(len(times)), key=lambda row: [(len(part), part) for part in times[row]])
    last: dict[str, int] = {}
    waits = []
    for place, row in enumerate(order or range(len(labels))):
        if labels[row] in last:
            waits.append(place - last[labels[row]])
        last[labels[row]] = place
    return sum(len(last) / 2 < wait < 1.5 * len(last) for wait in waits) > 0.6 * len(waits)


def _names_sensors(name: str) -> bool:
    """`station_id` does; `sensor 3` and `node_a` are each one sensor."""
    words = words_of(name)
    return says(name, SENSOR) and (SENSOR | {"no", "nr", "number", "numer", "code"}).issuperset(words)


def _is_ids(table: Table, column: int) -> bool:
    keys = (id_key(cell) for cell in set(table.columns[column]) if kind_of(cell) == CellType.NUMBER)
    return table.kind(column) == CellType.TEXT or (table.kind(column) == CellType.NUMBER and all(map(is_whole, keys)))


def _reading_columns(table: Table, columns: list[int], keep_numbers: bool) -> list[int]:
    """Leave out remarks, further times and row numbers."""
    readings = [
        column
        for column in columns
        if not _is_index(table, column)
        and ((keep_numbers and table.kind(column) == CellType.NUMBER) or not _is_annotation(table, column))
    ]
    if not readings:
        cell = table.columns[columns[0] if columns else 0][0]
        cause = f"no column holds readings: the data starts with {quoted(cell)}. Is the delimiter unusual?"
        raise table.source.error(f"{cause} {table.source.mend('delimiter: NAME')}", table.lines[0])
    if ignored := sorted(set(columns) - set(readings)):
        table.source.note(f"Ignored columns that hold no readings: {table.listed(ignored)}.")
    return readings


def _is_index(table: Table, column: int) -> bool:
    """Whether the column holds the row labels of pandas or R, which filtering and joining leave in any order."""
    name = table.name(column)
    is_unnamed = (column == 0 and not name) or words_of(name)[:2] == ("unnamed", "0")
    is_unnamed |= column == 0 and name == "X" and counts_rows(table.columns[0])  # as R reads and saves them again
    return bool(table.names) and is_unnamed and len(table.columns) > 1 and all(map(is_whole, table.columns[column]))


def _is_annotation(table: Table, column: int) -> bool:
    name, cells, kind = table.name(column), table.columns[column], table.kind(column)
    if table.names and not any(table.names[column:]) and cells.count("") > len(cells) / 2:  # jottings in the margin
        return True
    if kind == CellType.TEXT:  # a column with any number in it is a sensor's, and its other cells are faults
        is_numeric = any(kind_of(cell) == CellType.NUMBER for cell in set(cells))
        looks_numeric = sum(bool(re.match(r"[-+<>(~$€]?\d", cell)) for cell in cells) > len(cells) / 2
        declared = {str(word).casefold() for word in table.source.format.missing}
        return not (is_numeric or looks_numeric or any(cell.casefold() in declared for cell in set(cells)))
    if kind == CellType.TIME:
        return not any(kind_of(cell) == CellType.NUMBER for cell in cells[:1000])
    if table.names and kind == CellType.NUMBER and len(table.columns) > 1 < len(cells):
        if says(name, TIME) and len(words_of(name)) <= 2 and column <= 2 and not is_duration(table, column):
            return True
        if (_names_sensors(name) or is_only(name, LATITUDE | LONGITUDE)) and len(set(cells)) == 1:
            return True
        if names_a_counter(name) and all(map(is_whole, cells)):
            is_calendar = words_of(name) in [("year",), ("month",), ("day",), ("hour",), ("minute",), ("epoch",)]
            return (
                is_calendar
                or name == "index"
                or bool((np.diff(np.sort(np.array(cells, dtype=float))) == 1).mean() > 0.9)
            )
    return False
