"""A table of readings, wide or long, to an array with a row per slot and a column per sensor."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sensornet.readers.cells import CellType, kind_of
from sensornet.readers.footer import ends_with_sums, sums_up
from sensornet.readers.grid import on_grid
from sensornet.readers.ids import id_key, natural_order
from sensornet.readers.layout import ColumnRoles, find_layout
from sensornet.readers.matrix import NPY_MAGIC, load_npy
from sensornet.readers.numbers import read_numbers
from sensornet.readers.options import Source, TableFormat, count, quoted
from sensornet.readers.table import Table, read_table
from sensornet.readers.text import read_bytes
from sensornet.readers.times import read_times
from sensornet.readers.words import TOTAL, is_only

_FILL_VALUES = [-99999, -9999.9, -9999, -999.99, -999.9, -999, -99.99, -99.9, 999.9, 9999, 9999.9, 99999, -32768]


@dataclass(frozen=True)
class Recording:
    values: NDArray[np.float64]  # (slots, sensors), NaN where missing
    ids: list[str] | None
    period_seconds: float | None
    notes: list[str]


def read_recording(
    path: str | Path, columns: Mapping[str, str] | None = None, format: TableFormat | None = None
) -> Recording:
    """Read a wide table (a column per sensor, kept in order) or a long one (a row per reading, sensors sorted by id).

    `columns` may give `time`, `sensor` and `value`, each by name or by number from 1. A time or sensor of `none`
    says that no column is one.
    """
    source = Source(Path(path), format or TableFormat(), takes_options=True)
    data = read_bytes(source)
    ids, period = None, None
    if data.startswith(NPY_MAGIC):
        values = _from_npy(data, source)
    else:
        table = read_table(data, source)
        layout = find_layout(table, {role: str(name) for role, name in (columns or {}).items() if name is not None})
        values, ids, period = _from_table(table, layout)
    silent = np.flatnonzero(np.isnan(values).all(axis=0))
    if len(silent) == values.shape[1]:
        raise source.error("every reading is missing.")
    if len(silent):
        names = quoted(*(ids[column] if ids else f"column {column + 1}" for column in silent))
        source.note(f"No reading at all from {count(len(silent), 'sensor')}: {names}.")
    return Recording(values, ids, period, source.notes)


def _from_npy(data: bytes, source: Source) -> NDArray[np.float64]:
    values = load_npy(data, source, allow_missing=True)
    if values.ndim > 2:
        raise source.error(f"the array has shape {values.shape}. Save a row per slot and a column per sensor.")
    values[np.isin(values, [number for number in source.format.missing if not isinstance(number, str)])] = np.nan
    return _without_fill_values(values.reshape(len(values), -1), source)


def _from_table(table: Table, layout: ColumnRoles) -> tuple[NDArray[np.float64], list[str] | None, float | None]:
    times = read_times(table, layout.time) if layout.time else None
    values = _without_fill_values(read_numbers(table, layout.values), table.source)
    ids: list[str] | None
    if layout.sensor is None:
        kept = _without_totals(table, layout.values, values)
        values, series = values[:, kept], np.zeros(len(values), dtype=np.intp)
        ids = _ids_in_header(table, [layout.values[place] for place in kept])
    else:
        ids, series = _ids_in_column(table, layout.sensor)
    if times is None:
        if table.source.format.period:
            raise table.source.error("`period` needs a column of times. Name it with `columns: {time: NAME}`.")
        return _in_order(table, values), ids, None
    values, period = on_grid(table, times, series, values)
    return values, ids, period


def _without_totals(table: Table, columns: list[int], values: NDArray[np.float64]) -> list[int]:
    """The places of the columns that are not a sum or mean of the others."""
    named = [place for place, column in enumerate(columns) if is_only(table.name(column), TOTAL)]
    if not named or len(columns) - len(named) < 2:
        return list(range(len(columns)))
    others = np.delete(values, named, axis=1)
    if totals := [place for place in named if sums_up(values[:, place], others)]:
        table.source.note(f"Ignored columns that sum up the others: {table.listed([columns[p] for p in totals])}.")
    return [place for place in range(len(columns)) if place not in totals]


def _in_order(table: Table, values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Without times each row is a slot, so it matters which rows count."""
    source, lines = table.source, table.lines
    if ends_with_sums(values):
        source.note(f"Skipped line {lines[-1]}, which holds the sum of each column.")
        values, lines = values[:-1], lines[:-1]
    if cleared := [line for line in table.cleared if lines[0] < line < lines[-1]]:
        source.note(f"Took {count(len(cleared), 'row')} of empty cells as missing slots, first on line {cleared[0]}.")
        values = np.insert(values, np.searchsorted(lines, cleared), np.nan, axis=0)
    if skipped := lines[-1] - lines[0] + 1 - len(values):
        source.note(f"Skipped {count(skipped, 'line')} within the data. For a slot with no reading, write NaN.")
    return values


def _ids_in_header(table: Table, columns: list[int]) -> list[str] | None:
    if table.names is None:
        return None
    ids = [table.names[column] or f"column {column + 1}" for column in columns]
    seen: dict[str, int] = {}
    for column, name in zip(columns, ids, strict=True):
        if (first := seen.setdefault(id_key(name), column)) != column:
            cause = (
                f"columns {first + 1} and {column + 1} are both named {quoted(name)}. Give each sensor its own name."
            )
            raise table.source.error(cause, max(table.lines[0] - 1, 1))
    return ids


def _ids_in_column(table: Table, column: int) -> tuple[list[str], NDArray[np.intp]]:
    """The sorted ids, and each row's place among them."""
    cells = table.columns[column]
    keys = {cell: id_key(cell) for cell in sorted(set(cells), reverse=True)}
    is_numbered = table.kind(column) == CellType.NUMBER  # otherwise `NA` may well be a name
    if unnamed := [cell for cell in keys if not cell or (is_numbered and kind_of(cell) == CellType.MISSING)]:
        line = table.lines[min(map(cells.index, unnamed))]
        raise table.source.error(f"{table.label(column)} has no id here. Give every row its sensor.", line)
    spelling = {key: cell for cell, key in keys.items()}
    places = {key: place for place, key in enumerate(sorted(spelling, key=natural_order))}
    return [spelling[key] for key in places], np.array([places[keys[cell]] for cell in cells], dtype=np.intp)


def _without_fill_values(values: NDArray[np.float64], source: Source) -> NDArray[np.float64]:
    """Loggers write -999 and the like for no reading. Such a value is missing if it is far from its sensors' others."""
    for fill in np.unique(values[np.isin(values, _FILL_VALUES)]):
        found = values == fill
        others = np.where(np.isin(values, _FILL_VALUES), np.nan, values)[:, found.any(axis=0)]
        low, high = np.fmin.reduce(others), np.fmax.reduce(others)
        is_far = np.maximum(low - fill, fill - high) > np.maximum(high - low, abs(fill) / 2)
        if (is_far | np.isnan(low) | ((fill < 0) & (low >= 0))).all():
            source.note(f"Took {fill:g} to mean 'no reading' ({count(found.sum(), 'time')}).")
            values[found] = np.nan
        elif found.sum() > 1 or is_far.any():
            advice = source.mend(f"missing: [{fill:g}]")
            source.note(f"Kept {fill:g} as a reading. Does it mean 'no reading'? {advice}")
    return values
