"""Which columns of a recording are the time, the sensor's id and the readings."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sensornet.scenario.errors import suggest
from sensornet.scenario.files.cells import Kind, is_whole, kind_of
from sensornet.scenario.files.ids import id_key
from sensornet.scenario.files.numbers import to_number
from sensornet.scenario.files.options import quoted
from sensornet.scenario.files.table import Table
from sensornet.scenario.files.times import find_time_columns, with_partner
from sensornet.scenario.files.words import SENSOR, TIME, VALUE, names_a_counter, says, words_of

_NAME_THEM = "Set `columns: {time: NAME, sensor: NAME, value: NAME}` under `world`, by name or by number from 1."


@dataclass(frozen=True)
class Layout:
    time: list[int]
    sensor: int | None  # None for a wide table
    values: list[int]


def find_layout(table: Table, given: Mapping[str, str]) -> Layout:
    source = table.source
    if table.names is None and source.format.header is None and _starts_with_ids(table):
        source.note(
            f"Took the whole numbers on line {table.lines[0]} as ids. Are they readings? {source.mend('header: false')}"
        )
        table.drop_first_row()
    if table.names and sum(kind_of(name) == Kind.TIME for name in table.names) > len(table.names) / 2:
        raise source.error(
            "the times run across the top. Transpose the table, to have a row per time.", table.lines[0] - 1
        )
    untimed = given.get("time", "").casefold() == "none"
    chosen = {role: _column(table, role, name) for role, name in given.items() if not (role == "time" and untimed)}
    if len(set(chosen.values())) < len(chosen):
        raise source.error("`columns` names one column twice.")
    if "time" in chosen:
        time = with_partner(table, chosen["time"])
    else:
        time = [] if untimed else find_time_columns(table, list(chosen.values()))
    rest = [column for column in range(len(table.columns)) if column not in time and column not in chosen.values()]
    sensor = chosen["sensor"] if "sensor" in chosen else _sensor_column(table, time, rest)
    values = [chosen["value"]] if "value" in chosen else _reading_columns(table, [c for c in rest if c != sensor])
    if sensor is None:
        if time and "time" not in chosen and table.kind(time[0]) != Kind.TIME:
            source.note(f"Took {table.label(time[0])} as the time. If it is a sensor, set `columns: {{time: none}}`.")
        return Layout(time, None, values)
    if not time:
        raise source.error(f"{table.label(sensor)} names sensors, but no column gives the time. {_NAME_THEM}")
    if len(values) > 1 and len(named := [column for column in table.named(VALUE) if column in values]) == 1:
        values = named
    if len(values) > 1:
        choices = quoted(*(table.name(column) or str(column + 1) for column in values))
        raise source.error(
            f"each row is one sensor's, but the reading could be any of the columns {choices}. {_NAME_THEM}"
        )
    if len(chosen) < 3:
        roles = f"time in {table.label(time[0])}, sensor in {table.label(sensor)}, value in {table.label(values[0])}"
        source.note(f"Read a row per reading: {roles}.")
    return Layout(time, sensor, values)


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


def _starts_with_ids(table: Table) -> bool:
    """Whether a first row of whole numbers is a header. Refuses if it could be either."""
    first = [column[0] for column in table.columns]
    corner = int(not first[0])  # pandas leaves the name of its index empty
    ids = first[corner:]
    if len(table.lines) < 3 or not ids or not all(map(is_whole, ids)) or len(set(ids)) < len(ids):
        return False
    below = [column[1:200] for column in table.columns]
    if corner:
        return table.kind(0) == Kind.TIME or list(below[0][:3]) in (["0", "1", "2"], ["1", "2", "3"])
    numbers = np.array([[to_number(cell.replace(",", "."), ".") for cell in column] for column in below], dtype=float)
    low, high = np.fmin.reduce(numbers, axis=1), np.fmax.reduce(numbers, axis=1)
    own = np.array(ids, dtype=float)
    is_far = np.maximum(low - own, own - high) > 2 * (high - low)
    counts_up = len(ids) >= 3 and own[0] <= 1 and (np.diff(own) == 1).all()
    fractional = np.mean([not is_whole(cell.lstrip("-")) for column in below for cell in column])
    if (counts_up and fractional > 0.8) or (is_far.all() and len(table.lines) > 5 and len(ids) > 1 and own.min() > 0):
        return True
    never_whole = not any(all(map(is_whole, row)) for row in zip(*below, strict=True))
    if len(table.lines) > 10 and ((never_whole and len(ids) > 2 and fractional > 0.8) or is_far.mean() > 0.5):
        advice = f"{table.source.mend('header: true')} Or set it false."
        raise table.source.error(
            f"this row could be the sensors' ids or their first readings. {advice}", table.lines[0]
        )
    return False


def _sensor_column(table: Table, time: list[int], rest: list[int]) -> int | None:
    """The column that tells apart the rows of one time, if the table is a long one."""
    if len(rest) < 2:
        return None
    rows = len(table.lines)
    named = [column for column in rest if _names_sensors(table.name(column))]
    if not time:
        labels = [c for c in rest if c in named or (table.kind(c) == Kind.TEXT and len(rest) <= 3 and c == rest[0])]
        return next((c for c in labels if 1 < len(set(table.columns[c])) <= rows / 2 and _is_ids(table, c)), None)
    times = list(zip(*(table.columns[column] for column in time), strict=True))
    n_times = len(set(times))
    for column in named + [
        column for column in rest if column not in named and (n_times < 0.75 * rows or len(rest) == 2)
    ]:
        cells = table.columns[column]
        n_ids = len(set(cells))
        if not _is_ids(table, column):
            continue
        if column in named and (n_ids <= rows / 2 or n_times < rows):
            return column
        n_pairs = len(set(zip(times, cells, strict=True)))
        if n_pairs > 0.9 * rows and n_pairs > 1.3 * n_times and n_ids * n_times <= 5 * rows:
            return column
        if table.kind(column) == Kind.TEXT and 1 < n_ids <= rows / 2 and column == rest[0] and all(cells):
            return column  # sensors that report at their own times
    return None


def _names_sensors(name: str) -> bool:
    """`station_id` does; `sensor 3` and `node_a` are each one sensor."""
    words = words_of(name)
    return says(name, SENSOR) and (SENSOR | {"no", "nr", "number", "numer", "code"}).issuperset(words)


def _is_ids(table: Table, column: int) -> bool:
    keys = (id_key(cell) for cell in set(table.columns[column]) if cell)
    return table.kind(column) == Kind.TEXT or (table.kind(column) == Kind.NUMBER and all(map(is_whole, keys)))


def _reading_columns(table: Table, columns: list[int]) -> list[int]:
    """Leave out remarks, further times and row numbers."""
    readings = [column for column in columns if not _is_annotation(table, column)]
    if not readings:
        cell = table.columns[columns[0] if columns else 0][0]
        cause = f"no column holds readings: the data starts with {quoted(cell)}. Is the delimiter unusual?"
        raise table.source.error(f"{cause} {table.source.mend('delimiter: NAME')}", table.lines[0])
    if ignored := [table.name(column) or str(column + 1) for column in columns if column not in readings]:
        table.source.note(f"Ignored columns that hold no readings: {quoted(*ignored)}.")
    return readings


def _is_annotation(table: Table, column: int) -> bool:
    name, cells, kind = table.name(column), table.columns[column], table.kind(column)
    if kind == Kind.TEXT:  # a column with any number in it is a sensor's, and its other cells are faults
        is_numeric = any(kind_of(cell) == Kind.NUMBER for cell in set(cells))
        looks_numeric = sum(bool(re.match(r"[-+<>(~$€]?\d", cell)) for cell in cells) > len(cells) / 2
        declared = {str(word).casefold() for word in table.source.format.missing}
        return not (is_numeric or looks_numeric or any(cell.casefold() in declared for cell in set(cells)))
    if kind == Kind.TIME:
        return not any(kind_of(cell) == Kind.NUMBER for cell in cells[:1000])
    if table.names and kind == Kind.NUMBER and len(table.columns) > 1:
        if says(name, TIME) and len(words_of(name)) <= 2 and column <= 2:
            return True
        if names_a_counter(name) and all(map(is_whole, cells)):
            return len(set(cells)) == len(cells) or words_of(name)[:1] in [("year",), ("month",), ("day",), ("hour",)]
    return False
