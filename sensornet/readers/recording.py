"""A table of readings, wide or long, to an array with a row per slot and a column per sensor."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from sensornet.numerics.arrays import Floats, Ints
from sensornet.readers import suspects
from sensornet.readers.ambiguities import settled
from sensornet.readers.cells import CellType, kind_of
from sensornet.readers.folder import read_tables
from sensornet.readers.grid import Gridder
from sensornet.readers.ids import id_key, natural_order
from sensornet.readers.numbers import read_numbers
from sensornet.readers.options import Columns, Origin, Source, TableFormat, count, quoted
from sensornet.readers.plan import IDLE, Planner, ReadingPlan, find_column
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


def open_recording(origin: Origin, format: TableFormat | None) -> Table:
    return read_tables(origin, format or TableFormat(), settled)


def read_with_plan(table: Table, given: Columns, keep_idle: bool = False) -> tuple[Recording, ReadingPlan]:
    source, table = table.source, _chosen_rows(table, given)
    planner = Planner(table, given)
    times = read_times(table, planner.time) if planner.time else None
    if times is not None and (timeless := np.isnan(times.values)).any():
        return read_with_plan(_without_rows(table, timeless, next(iter(planner.time.values()))), given, keep_idle)
    moments = None if times is None else times.values
    sensor = planner.choose_sensor(moments)
    ids, series = _ids_in_column(table, sensor) if sensor else (None, np.zeros(len(table), dtype=np.intp))
    plan = planner.finish(sensor, moments, series, keep_idle)
    _note_plan(source, plan, given)
    values = _read_values(table, plan)
    recording = Recording(values, ids or _ids_in_header(table, plan.values), None, source.notes, _unit(table, plan))
    if times is None:
        recording = replace(recording, values=_in_order(table, values))
    else:
        grid = Gridder(table, times, series, values, sensor).grid()
        period, start = grid.period if times.in_seconds else None, grid.start if times.are_dates else None
        recording = replace(recording, values=grid.values, period_seconds=period, start=start)
    recording, plan = _without_idle(_without_late_start(recording, source), plan, source, keep_idle)
    if np.isnan(recording.values).mean() > 0.5 and not source.format.carry_forward:
        source.note("Most readings are missing. If only changes were logged, set `format: {carry_forward: true}`.")
    return recording, plan


def _chosen_rows(table: Table, given: Columns) -> Table:
    for name, wanted in given.where.items():
        column = find_column(table, name, "where")
        codes, cells = column.groups
        keys = [id_key(cell) for cell in cells]
        if absent := [value for value in wanted if id_key(value) not in keys] or (not wanted and [""]):
            raise table.source.error(f"no row has {quoted(*absent)} in {column}, which holds {quoted(*cells)}.")
        is_kept = np.isin(keys, [id_key(value) for value in wanted])[codes]
        table = table if is_kept.all() else table.take(is_kept)
    return table


def _without_rows(table: Table, timeless: np.ndarray, column: Column) -> Table:
    first = np.argmax(timeless)
    if timeless.sum() > max(1, len(table) / 10) or timeless.all():
        raise table.error(f"the time in {column} is missing here. Give every row its time.", first)
    table.source.note(f"Dropped {count(timeless.sum(), 'row')} with no time, first on {table.place(first)}.")
    return table.take(~timeless)


def _note_plan(source: Source, plan: ReadingPlan, given: Columns) -> None:
    if plan.sensor and not (given.time and given.sensor and given.value):
        time = next(iter(plan.time.values()))
        source.note(f"Read a row per reading: time in {time}, sensor in {plan.sensor}, value in {plan.values[0]}.")
    if given.value:
        return
    guessed = sorted(plan.left_out.keys() - plan.asked, key=lambda column: column.number)
    for reason in dict.fromkeys(plan.left_out[column] for column in guessed):
        columns = [column for column in guessed if plan.left_out[column] == reason]
        source.note(f"Left out {titles(columns)}: {'each' if len(columns) > 1 else 'it'} {reason}.")
    own = [column for column in plan.values if says(column.name, HOUSEKEEPING) and column.kind == CellType.NUMBER]
    if 0 < len(own) < len(plan.values):
        source.note(f"Took {titles(own)} for sensors too. To leave a column out, set `columns: {{ignore: NAME}}`.")


def _read_values(table: Table, plan: ReadingPlan) -> Floats:
    source, values = table.source, read_numbers(table, plan.values)
    suspects.clear_fill_codes(values, source)
    found: dict[float, int] = {}
    for column, readings in zip(plan.values, values.T, strict=True):
        code = suspects.far_off(readings)
        if code is None or code in source.format.not_missing:
            continue
        rows = np.flatnonzero(readings == code)
        found[code] = found.get(code, 0) + len(rows)
        cause = f"{code:.10g} is far from all other readings in {column}"
        advice = f"If it means 'no reading', set `format: {{missing: [{code:.10g}]}}`."
        if found[code] > 1:
            advice += f" If it is one, set `format: {{not_missing: [{code:.10g}]}}`."
            raise table.error(f"{cause}, and it recurs. {advice}", rows[0])
        source.note(f"On {table.place(rows[0])}, {cause}. {advice}")
    return values


def _unit(table: Table, plan: ReadingPlan) -> str | None:
    units = {unit_of(f"{column.name} {column.sample[0]}".strip(), column.unit) for column in plan.values}
    units = {unit_of(column.name, column.unit) for column in plan.values} if units == {None} else units
    for column in plan.left_out:
        if words_of(column.name)[:1] in [("unit",), ("units",)]:
            units = {unit_of("", cell) for cell in column.groups[1]}
    if len(known := sorted(filter(None, units))) > 1:
        advice = "Errors add up over the sensors, so list those of one quantity under `only`."
        table.source.note(f"The sensors are in different units: {quoted(*known)}. {advice}")
    return units.pop() if len(units) == 1 else None


def _in_order(table: Table, values: Floats) -> Floats:
    """Without times each row is a slot, so it matters which rows count."""
    source, lines = table.source, table.lines
    if source.format.period:
        raise source.error("`period` needs a column of times. Name it with `columns: {time: NAME}`.")
    if source.has_lines and suspects.ends_with_sums(values):
        source.note(f"Skipped line {lines[-1]}, which holds the sum of each column.")
        values, lines = values[:-1], lines[:-1]
    if cleared := [line for line in table.cleared if lines[0] < line < lines[-1]]:
        source.note(f"Took {count(len(cleared), 'row')} of empty cells as missing slots, first on line {cleared[0]}.")
        values = np.insert(values, np.searchsorted(lines, cleared), np.nan, axis=0)
    if (skipped := lines[-1] - lines[0] + 1 - len(values)) and not source.files:
        source.note(f"Skipped {count(skipped, 'line')} within the data. For a slot with no reading, write NaN.")
    if source.format.carry_forward:
        latest = np.maximum.accumulate(np.arange(len(values))[:, None] * ~np.isnan(values))
        values = np.take_along_axis(values, latest, axis=0)
    return np.ascontiguousarray(values)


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
    codes, cells = column.groups
    is_numbered = column.kind == CellType.NUMBER  # otherwise `NA` may well be a name
    for code, cell in enumerate(cells):
        if not cell or (is_numbered and kind_of(cell) == CellType.MISSING):
            raise table.error(f"{column} has no id here. Give every row its sensor.", np.argmax(codes == code))
    spellings = {id_key(cell): cell for cell in sorted(cells, reverse=True)}
    places = {key: place for place, key in enumerate(sorted(spellings, key=natural_order))}
    return [spellings[key] for key in places], np.array([places[id_key(cell)] for cell in cells])[codes]


def _without_late_start(recording: Recording, source: Source) -> Recording:
    """Sensors that start after half of the table would leave nothing to fit a model to."""
    late = int(np.argmax(~np.isnan(recording.values).all(axis=1)))
    if late < max(len(recording.values) / 2, suspects.FEWEST_TO_JUDGE):
        return recording
    source.note(f"Left out the first {count(late, 'slot')}, before any sensor had started.")
    start = None if recording.start is None else recording.start + late * (recording.period_seconds or 0)
    return replace(recording, values=recording.values[late:], start=start)


def _without_idle(
    recording: Recording, plan: ReadingPlan, source: Source, keep_idle: bool
) -> tuple[Recording, ReadingPlan]:
    """An empty column is no sensor. One that has rows of its own in a long table is, though they hold no reading."""
    low, high = np.fmin.reduce(recording.values), np.fmax.reduce(recording.values)
    is_empty = np.isnan(low)
    if is_empty.all():
        raise source.error("every reading is missing.")
    names = np.array(recording.ids or [column.title for column in plan.values], dtype=object)
    if (low == high).any() and len(recording.values) >= suspects.FEWEST_TO_JUDGE:
        source.note(f"Kept {quoted(*names[low == high])}, though the readings there never change.")
    if plan.sensor or keep_idle:
        if is_empty.any():
            source.note(f"No reading at all from {quoted(*names[is_empty])}. List the sensors to keep under `only`.")
        return recording, plan
    if is_empty.any():
        source.note(f"Left out {quoted(*names[is_empty])}, with no reading at all.")
        ids = None if recording.ids is None else names[~is_empty].tolist()
        recording = replace(recording, values=np.ascontiguousarray(recording.values[:, ~is_empty]), ids=ids)
        empty = {plan.values[place]: "is empty" for place in np.flatnonzero(is_empty)}
        plan = replace(plan, values=list(compress(plan.values, ~is_empty)), left_out=plan.left_out | empty)
    idle = [column.number for column, reason in plan.left_out.items() if reason in IDLE]
    numbers = [column.number for column in plan.values]
    places = np.searchsorted(sorted(idle + numbers), numbers).tolist() if idle else None
    return replace(recording, places=places), plan
