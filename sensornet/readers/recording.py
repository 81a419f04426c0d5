"""A table of readings, wide or long, to an array with a row per slot and a column per sensor."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sensornet.numerics.arrays import Bools, Floats, Ints
from sensornet.readers import suspects
from sensornet.readers.cells import CellType, kind_of
from sensornet.readers.fill_codes import FEWEST_TO_JUDGE, clear_fill_codes
from sensornet.readers.folder import open_recording
from sensornet.readers.grid import Gridder
from sensornet.readers.ids import id_key, natural_order
from sensornet.readers.numbers import read_numbers
from sensornet.readers.options import Columns, Origin, TableFormat, count, quoted
from sensornet.readers.plan import IDLE, ReadingPlan, find_column
from sensornet.readers.table import Column, Table, titles
from sensornet.readers.times import read_times
from sensornet.readers.words import HOUSEKEEPING, says, unit_of, words_of


@dataclass(frozen=True)
class Recording:
    values: Floats
    """Slots by sensors, with NaN where a reading is missing."""
    ids: list[str] | None
    period_seconds: float | None
    notes: list[str]
    unit: str | None = None
    start: float | None = None
    """The time of the first slot in seconds since 1970, if the table has dates."""
    places: list[int] | None = None
    """If idle sensors were left out: where the others stood among all of them."""


def read_recording(
    origin: Origin,
    columns: Columns | Mapping[str, Any] | None = None,
    format: TableFormat | None = None,
    keep_idle: bool = False,
) -> Recording:
    """Read a wide table (a column per sensor, kept in order) or a long one (a row per reading, sensors sorted by id).

    A sensor is idle if it has no reading, or one far-off value throughout. `keep_idle` keeps such a sensor's place.
    """
    return read_with_plan(open_recording(origin, format), Columns.model_validate(columns or {}), keep_idle)[0]


def read_with_plan(table: Table, given: Columns, keep_idle: bool = False) -> tuple[Recording, ReadingPlan]:
    source, table = table.source, _chosen_rows(table, given)
    plan = ReadingPlan(table, given)
    times = read_times(table, plan.time) if plan.time else None
    moments = None if times is None else times.values
    if moments is not None and np.isnan(moments).any():
        return read_with_plan(_without_rows(plan, np.isnan(moments)), given, keep_idle)
    plan.choose_sensor(moments)
    ids, series = _ids_in_column(table, plan.sensor) if plan.sensor else (None, np.zeros(len(table), dtype=np.intp))
    plan.choose_values(moments, series, keep_idle)
    _note_plan(plan)
    values = read_numbers(table, plan.values)
    clear_fill_codes(table, plan.values, values)
    ids, unit, period, start = ids or _ids_in_header(table, plan.values), _unit(plan), None, None
    if times is None:
        values = _in_order(table, values)
    else:
        values, period, start = Gridder(table, times, series, values, plan.sensor).grid()
        period, start = period if times.in_seconds else None, start if times.are_dates else None
    if late := _late_start(values):
        source.note(f"Left out the first {count(late, 'slot')}, before any sensor had started.")
        values, start = values[late:], None if start is None else start + late * (period or 0)
    recording = _without_idle(Recording(values, ids, period, source.notes, unit, start), plan, keep_idle)
    if np.count_nonzero(np.isnan(recording.values)) > recording.values.size / 2 and not source.format.carry_forward:
        source.note("Most readings are missing. If only changes were logged, set `format: {carry_forward: true}`.")
    return recording, plan


def _chosen_rows(table: Table, given: Columns) -> Table:
    for name, wanted in given.where.items():
        column = find_column(table, name, "where")
        cells = column.groups[1]
        if absent := [value for value in wanted if id_key(value) not in map(id_key, cells)] or (not wanted and [""]):
            raise table.source.error(f"no row has {quoted(*absent)} in {column}, which holds {quoted(*cells)}.")
        is_kept = np.isin(column.each(id_key, object), [id_key(value) for value in wanted])
        table = table if is_kept.all() else table.take(is_kept)
    return table


def _without_rows(plan: ReadingPlan, timeless: Bools) -> Table:
    table, column, first = plan.table, next(iter(plan.time.values())), np.argmax(timeless)
    if timeless.sum() > max(1, len(table) / 10) or timeless.all():
        raise table.error(f"the time in {column} is missing here. Give every row its time.", first)
    table.source.note(f"Dropped {count(timeless.sum(), 'row')} with no time, first on {table.place(first)}.")
    return table.take(~timeless)


def _note_plan(plan: ReadingPlan) -> None:
    source, given = plan.source, plan.given
    if plan.sensor and not (given["time"] and given["sensor"] and given["value"]):
        time = next(iter(plan.time.values()))
        source.note(f"Read a row per reading: time in {time}, sensor in {plan.sensor}, value in {plan.values[0]}.")
    if given["value"]:
        return
    guessed = plan.guessed_out()
    for reason in dict.fromkeys(plan.left_out[column] for column in guessed):
        columns = [column for column in guessed if plan.left_out[column] == reason]
        source.note(f"Left out {titles(columns)}: {'each' if len(columns) > 1 else 'it'} {reason}.")
    own = [column for column in plan.values if says(column.name, HOUSEKEEPING) and column.kind == CellType.NUMBER]
    if 0 < len(own) < len(plan.values):
        source.note(f"Took {titles(own)} for sensors too. To leave a column out, set `columns: {{ignore: NAME}}`.")


def _unit(plan: ReadingPlan) -> str | None:
    units = {unit_of(f"{column.name} {column.sample[0]}".strip(), column.unit) for column in plan.values}
    units = {unit_of(column.name, column.unit) for column in plan.values} if units == {None} else units
    for column in plan.left_out:
        if words_of(column.name)[:1] in [("unit",), ("units",)]:
            units = {unit_of("", cell) for cell in column.groups[1]}
    if len(known := sorted(filter(None, units))) > 1:
        advice = "Errors add up over the sensors, so list those of one quantity under `only`."
        plan.source.note(f"The sensors are in different units: {quoted(*known)}. {advice}")
    return units.pop() if len(units) == 1 else None


def _in_order(table: Table, values: Floats) -> Floats:
    """Without times each row is a slot, so it matters which rows count."""
    source = table.source
    if source.format.period:
        raise source.error("`period` needs a column of times. Name it with `columns: {time: NAME}`.")
    if source.has_lines and suspects.ends_with_sums(values):
        source.note(f"Skipped line {table.lines[-1]}, which holds the sum of each column.")
        table, values = table.take(slice(-1)), values[:-1]
    slots = table.slots_in_order()
    grid = np.full((slots[-1] + 1, values.shape[1]), np.nan)
    grid[slots] = values
    if source.format.carry_forward:
        latest = np.maximum.accumulate(np.arange(len(grid))[:, None] * ~np.isnan(grid))
        return np.take_along_axis(grid, latest, axis=0)
    return grid


def _ids_in_header(table: Table, columns: list[Column]) -> list[str] | None:
    if not table.has_header:
        return None
    seen: dict[str, Column] = {}
    for column in columns:
        if (first := seen.setdefault(id_key(column.title), column)) is not column:
            cause = f"columns {first.number} and {column.number} are both named {quoted(column.title)}."
            raise table.header_error(f"{cause} Give each its own name, or set `columns: {{ignore: {column.number}}}`.")
    return [column.title for column in columns]


def _ids_in_column(table: Table, column: Column) -> tuple[list[str], Ints]:
    """The sorted ids, and each row's place among them."""
    cells = column.groups[1]
    for cell in cells:
        if not cell or (column.kind == CellType.NUMBER and kind_of(cell) == CellType.MISSING):  # `NA` may be a name
            raise table.cell_error(column, cell, f"in {column} is no id. Give every row its sensor.")
    spellings = {id_key(cell): cell for cell in sorted(cells, reverse=True)}
    places = {key: place for place, key in enumerate(sorted(spellings, key=natural_order))}
    return [spellings[key] for key in places], column.each(lambda cell: places[id_key(cell)], np.intp)


def _late_start(values: Floats) -> int:
    """The empty slots at the start, if they are most of the table and would leave nothing to fit a model to."""
    late = int(np.argmin(np.isnan(values))) // values.shape[1]
    return late if late >= max(len(values) / 2, FEWEST_TO_JUDGE) else 0


def _without_idle(recording: Recording, plan: ReadingPlan, keep_idle: bool) -> Recording:
    """An empty column is no sensor. One that has rows of its own in a long table is, though they hold no reading."""
    source, values = plan.source, recording.values
    by_sensor = np.asfortranarray(values)
    low, high = np.fmin.reduce(by_sensor), np.fmax.reduce(by_sensor)
    is_empty = np.isnan(low)
    if is_empty.all():
        raise source.error("every reading is missing.")
    names = np.array(recording.ids or [column.title for column in plan.values], dtype=object)
    if (low == high).any() and len(values) >= FEWEST_TO_JUDGE:
        source.note(f"Kept {quoted(*names[low == high])}, though the readings there never change.")
    if plan.sensor or keep_idle:
        if is_empty.any():
            source.note(f"No reading at all from {quoted(*names[is_empty])}. List the sensors to keep under `only`.")
        return recording
    if is_empty.any():
        source.note(f"Left out {quoted(*names[is_empty])}, with no reading at all.")
        ids = None if recording.ids is None else names[~is_empty].tolist()
        recording = replace(recording, values=np.ascontiguousarray(values[:, ~is_empty]), ids=ids)
        plan.left_out |= {plan.values[place]: "is empty" for place in np.flatnonzero(is_empty)}
        plan.values = [column for column in plan.values if column not in plan.left_out]
    idle = [column.number for column, reason in plan.left_out.items() if reason in IDLE]
    numbers = [column.number for column in plan.values]
    return replace(recording, places=np.searchsorted(sorted(idle + numbers), numbers).tolist() if idle else None)
