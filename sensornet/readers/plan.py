"""The role of each column of a recording. What the user says holds; the rest is guessed once, here.

A guess is made only where one reading of the table is clearly right. Every column that is left out has its reason.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sensornet.errors import suggest
from sensornet.numerics.arrays import Floats, Ints
from sensornet.readers import suspects
from sensornet.readers.cells import CellType, counts_rows, is_whole, kind_of
from sensornet.readers.grouping import Splits, Timeline
from sensornet.readers.ids import id_key
from sensornet.readers.numbers import rough_numbers
from sensornet.readers.options import Columns, as_typed, quoted
from sensornet.readers.table import FILE, Column, Table, titles
from sensornet.readers.time_columns import find_time, given_time, is_duration
from sensornet.readers.times import TimeParts
from sensornet.readers.words import (
    BOOKKEEPING,
    HOUSEKEEPING,
    PLACE,
    SENSOR,
    TIME,
    TOTAL,
    VALUE,
    is_only,
    names_a_counter,
    names_sensors,
    says,
    words_of,
)

_COMPARED_ROWS = 3000
_MOST_CANDIDATES = 12
IDLE = ("is empty", "never changes")
"""The reasons for leaving out a column that may be a sensor all the same."""


@dataclass(frozen=True)
class ReadingPlan:
    time: TimeParts
    sensor: Column | None
    """None for a wide table, in which each column of `values` is a sensor."""
    values: list[Column]
    left_out: dict[Column, str]
    """Each other column, with the reason."""
    asked: frozenset[Column]
    """Those of them that the user left out."""

    def as_options(self, table: Table, ignored: Sequence[str]) -> dict[str, tuple[str, ...] | str]:
        """The `columns` that state this plan. Idle sensors are not listed, since their places still count."""
        options: dict[str, tuple[str, ...] | str] = {"time": tuple(map(table.key, self.time.values()))}
        if self.sensor:
            return options | {"sensor": table.key(self.sensor), "value": table.key(self.values[0])}
        guessed = [column for column, why in self.left_out.items() if why not in IDLE and column not in self.asked]
        options["ignore"] = (*ignored, *map(table.key, sorted(guessed, key=lambda column: column.number)))
        return {key: names for key, names in options.items() if names}


def find_column(table: Table, name: str, role: str) -> Column:
    for form in (str, id_key, words_of):
        matches = [column for column in table.columns if column.name and form(column.name) == form(name)]
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise table.source.error(f"several columns are named {quoted(name)}. Give the column's number.")
    if is_whole(name) and 1 <= int(name) <= len(table.columns):
        return table.columns[int(name) - 1]
    advice = f"There is no header, so give a number from 1 to {len(table.columns)}."
    advice = suggest(name, [column.name for column in table.columns]) if table.has_header else advice
    raise table.source.error(f"there is no column {quoted(name)} for `{role}`. {advice}")


class Planner:
    """Guesses in the order of need: the time, then the sensor, then the readings."""

    def __init__(self, table: Table, given: Columns):
        self.table, self.source = table, table.source
        self.is_array = not table.has_header and not table.source.has_lines
        sensor = (given.sensor,) if given.sensor else ()
        names = {"time": given.time or (), "sensor": sensor, "value": given.value or (), "ignore": given.ignore}
        self.declined = {role for role in ("time", "sensor") if [*map(str.casefold, names[role])] == ["none"]}
        self.given = {
            role: [] if role in self.declined else [find_column(table, name, role) for name in chosen]
            for role, chosen in names.items()
        }
        taken = [column for columns in self.given.values() for column in columns]
        if len(set(taken)) < len(taken):
            raise self.source.error("`columns` names one column twice.")
        self.left_out = {find_column(table, name, "where"): "chooses the rows" for name in given.where}
        self.left_out = {column: reason for column, reason in self.left_out.items() if column not in taken}
        self.left_out |= dict.fromkeys(self.given["ignore"], "is ignored, as asked")
        self.asked = frozenset(self.left_out)
        spoken_for = {*taken, *self.asked}
        self.free = [column for column in table.columns if column not in spoken_for]
        self.time = self._choose_time()
        self.free = [column for column in self.free if column not in self.time.values()]

    def _choose_time(self) -> TimeParts:
        if self.given["time"]:
            return given_time(self.table, self.given["time"], self.free)
        parts = {} if "time" in self.declined or self.is_array else find_time(self.table, self.free)
        if parts and all(column.kind == CellType.NUMBER for column in parts.values()):
            names = titles(list(parts.values()))
            self.source.note(f"Took {names} as the time. If that is wrong, set `columns: {{time: none}}`.")
        return parts

    def choose_sensor(self, times: Floats | None) -> Column | None:
        """The column that says whose each row is, if the table is a long one."""
        sensor = next(iter(self.given["sensor"]), None)
        if sensor is None and "sensor" not in self.declined:
            sensor = self._guess_sensor(times)
        if sensor is not None and times is None:
            advice = "Set `columns: {time: NAME}`, or `columns: {sensor: none}` if each column is a sensor."
            raise self.source.error(f"{sensor} names sensors, but no column gives the time. {advice}")
        self.free = [column for column in self.free if column is not sensor]
        return sensor

    def _guess_sensor(self, times: Floats | None) -> Column | None:
        if times is None:
            self._check_for_ids_in_rows()
        numeric = [column for column in (*self.given["value"], *self.free) if column.kind == CellType.NUMBER]
        named = [column for column in self.free if names_sensors(column.name)]
        named = [column for column in named if column.name != FILE or self._files_overlap(column, times)]
        named.sort(key=lambda column: words_of(column.name) == ("id",))  # which may number the rows of a database
        if any(is_only(column.name, VALUE) for column in self.free):  # then the only other number is no reading
            others = [column for column in numeric if not says(column.name, VALUE) and not _is_bookkeeping(column.name)]
            named += [column for column in others if len(others) == 1 and column in self.free]
        texts = [column for column in self.free if column.kind == CellType.TEXT and column.name != FILE]
        texts.sort(key=lambda column: not says(column.name, SENSOR))
        whole = [column for column in numeric if column in self.free and _could_number_sensors(column, times)]
        candidates = list(dict.fromkeys([*named, *texts, *whole]))[:_MOST_CANDIDATES]
        candidates = [column for column in candidates if any(other is not column for other in numeric)]
        if not candidates:
            return None
        timeline = Timeline(times, len(self.table), numeric)
        verdicts = {column: timeline.splits_into_sensors(column, column in named) for column in candidates}
        best = max(verdicts, key=verdicts.__getitem__)
        if verdicts[best] == Splits.PERHAPS:
            advice = f"Set `columns: {{sensor: {self.table.option(best)}}}` if so, or else `columns: {{sensor: none}}`."
            raise self.table.error(f"{best} splits the rows into groups, and may name each row's sensor. {advice}")
        return best if verdicts[best] == Splits.YES else None

    def _files_overlap(self, column: Column, times: Floats | None) -> bool:
        """Files of different sensors run side by side. Those of one sensor follow one another."""
        if times is None:
            return False
        starts = np.flatnonzero(np.diff(column.groups[0], prepend=-1))
        spans = np.maximum.reduceat(times, starts) - np.minimum.reduceat(times, starts)
        return bool(spans.sum() > np.ptp(times) + spans.min() / 4)

    def _check_for_ids_in_rows(self) -> None:
        """A table with no time found may yet be transposed, or a long one whose slots and sensors are numbered."""
        table, first = self.table, self.table.columns[0]
        if names_sensors(first.name) and first.kind == CellType.TEXT and len(first.groups[1]) == len(table):
            advice = "Transpose the table, to have a row per time. If it has that, set `columns: {sensor: none}`."
            raise table.error(f"{first} gives each row its own sensor. {advice}")
        if len(table.columns) > 2 and len(table) >= 12:
            slots, sensors = (column.values[:_COMPARED_ROWS].tolist() for column in table.columns[:2])
            sizes = len(set(slots)), len(set(sensors))
            pairs = set(zip(slots, sensors, strict=True))
            if min(sizes) > 1 and sizes[0] * sizes[1] <= 1.5 * len(slots) and len(pairs) == len(slots):
                advice = "Set `columns: {time: 1, sensor: 2}`, or `columns: {sensor: none}` if they are readings."
                raise table.error(f"the first two columns seem to give each row a slot and a sensor. {advice}")

    def finish(self, sensor: Column | None, times: Floats | None, series: Ints, keep_idle: bool) -> ReadingPlan:
        """`series` numbers the sensor of each row."""
        values = self.given["value"] or self._guess_values(times, series, keep_idle)
        if sensor is not None and len(values) > 1:
            values = [self._choose_quantity(sensor, values)]
        for column in set(self.free) - set(values):
            self.left_out.setdefault(column, "is not the chosen reading")
        if sensor is None:
            self._check_for_own_times(values)
            self._check_for_files_of_sensors(values)
        elif times is not None:
            self._check_for_quantities(sensor, values[0], times, series)
        return ReadingPlan(self.time, sensor, values, self.left_out, self.asked)

    def _guess_values(self, times: Floats | None, series: Ints, keep_idle: bool) -> list[Column]:
        for column in self.free:
            if reason := self._why_not_readings(column):
                self.left_out[column] = reason
        columns = [column for column in self.free if column not in self.left_out]
        if not columns:
            cell = quoted((self.free or self.table.columns)[0].sample[0])
            cause = f"no column holds readings: the data starts with {cell}. Is the delimiter unusual?"
            raise self.table.error(f"{cause} {self.source.mend('delimiter: NAME')}")
        if len(columns) > 1 and "time" not in self.declined:
            found = self._suspects(columns, times, series)
            if self.is_array and found:  # whose columns go by their places
                self.source.note(f"Kept {titles(list(found))}, though unlike readings. See `columns.ignore`.")
                return columns
            self.left_out |= {column: why for column, why in found.items() if why not in IDLE or not keep_idle}
        return [column for column in columns if column not in self.left_out]

    def _why_not_readings(self, column: Column) -> str | None:
        """By the column's name and kind. A column with any number in it is a sensor's, and its other cells faults."""
        table, name = self.table, column.name
        is_in_margin = table.has_header and not name and not any(each.name for each in table.columns[column.number :])
        if is_in_margin and sum(map(bool, column.cells)) < len(table) / 2:
            return "holds jottings in the margin"
        if column.kind == CellType.TEXT:
            cells = column.groups[1][:_COMPARED_ROWS]
            declared = {str(word).casefold() for word in self.source.format.missing}
            has_numbers = any(kind_of(cell) == CellType.NUMBER or cell.casefold() in declared for cell in cells)
            looks_numeric = len(cells) > 1 and np.mean([bool(re.match(r"[-+<>(~$€]?\d", cell)) for cell in cells]) > 0.5
            return None if (has_numbers or looks_numeric) and not says(name, BOOKKEEPING) else "holds text"
        if column.kind == CellType.TIME:
            return None if any(kind_of(cell) == CellType.NUMBER for cell in column.sample) else "holds other times"
        if column.kind == CellType.MISSING or not table.has_header or len(table.columns) == 1:
            return None
        is_unnamed = (column.number == 1 and not name) or words_of(name)[:2] == ("unnamed", "0")
        is_unnamed |= column.number == 1 and name == "X" and counts_rows(column.sample[:100])  # as R saves them again
        if is_unnamed and all(map(is_whole, column.sample)):
            return "numbers the rows"
        return None if self.declined or len(table) == 1 else _why_not_by_name(column)

    def _suspects(self, columns: list[Column], times: Floats | None, series: Ints) -> dict[Column, str]:
        """The columns that do not behave as readings do, unless that is all of them."""
        rows = np.flatnonzero(series == series[0])[:_COMPARED_ROWS]
        rows = rows if times is None else rows[np.argsort(times[rows], kind="stable")]
        numbers = {column: rough_numbers(column) for column in columns if column.kind != CellType.TEXT}
        ranges = {column: (np.fmin.reduce(each), np.fmax.reduce(each)) for column, each in numbers.items()}
        has_fractions = any((each[rows] % 1 > 0).any() for each in numbers.values())
        found = {}
        for column, each in numbers.items():
            head, is_anonymous = each[rows], not column.name or _is_bookkeeping(column.name)
            if suspects.is_like_a_clock(head, None if times is None else times[rows]):
                found[column] = "cycles like a clock"
            elif suspects.counts_up(head) or suspects.counts_up(head[::-1]):
                is_whole_count = not (head % 1).any() and len(np.unique(head)) == len(head)
                is_plain = is_whole_count and (has_fractions or head.min() in (0, 1))
                if is_anonymous or is_plain:
                    found[column] = "counts up"
            elif says(column.name, BOOKKEEPING) and np.mean(np.diff(head) > 0) > 0.9:
                found[column] = "counts up"
            elif series.any() and ranges[column][0] < ranges[column][1] and _is_fixed_in(each, series):
                found[column] = "describes the sensor"
        moving = [ranges[column] for column in numbers if column not in found and ranges[column][0] < ranges[column][1]]
        if not moving:
            return {}
        low, high = min(low for low, _ in moving), max(high for _, high in moving)
        for column, (least, most) in ranges.items():
            is_constant = least == most and len(rows) >= suspects.FEWEST_TO_JUDGE
            if is_constant and (_is_bookkeeping(column.name) or suspects.stands_apart(least, low, high)):
                found[column] = "never changes"
        totals = [column for column in numbers if is_only(column.name, TOTAL)]
        parts = [each for column, each in numbers.items() if column not in totals and column not in found]
        for column in totals if len(parts) > 1 else []:
            if suspects.sums_up(numbers[column], np.column_stack(parts)):
                found[column] = "sums up the others"
        return found

    def _choose_quantity(self, sensor: Column, values: list[Column]) -> Column:
        filled = [column for column in values if column.kind != CellType.MISSING] or values[:1]
        filled = [column for column in filled if not says(column.name, HOUSEKEEPING)] or filled
        named = filled if len(filled) == 1 else [column for column in filled if says(column.name, VALUE)]
        if len(named) == 1 and not self.given["value"]:
            return named[0]
        cause = f"{sensor} names each row's sensor, but the reading could be any of {titles(filled)}."
        raise self.source.error(f"{cause} Choose one, as in `columns: {{value: {self.table.option(filled[0])}}}`.")

    def _check_for_quantities(self, sensor: Column, value: Column, times: Floats, series: Ints) -> None:
        """A column that is left out must not tell one sensor's rows apart: unlike things would be mixed."""
        others = sorted((c for c in self.free if c is not value), key=lambda column: column.kind != CellType.TEXT)
        timeline = Timeline(times, len(times), [value]) if others else None
        for column in others[:_MOST_CANDIDATES]:
            if timeline and timeline.splits_further(column, series, value):
                name, cells = self.table.option(column), column.groups[1]
                raise self.source.error(
                    f"{column} splits the rows of one sensor in {sensor} into {quoted(*cells)}, which would be mixed. "
                    f"Keep one, as in `columns: {{where: {{{name}: {as_typed(cells[0])}}}}}`. "
                    f"Or set `columns: {{sensor: {name}}}` if it names the sensors, or `columns: {{ignore: {name}}}`."
                )

    def _check_for_own_times(self, values: Sequence[Column]) -> None:
        """Logs pasted side by side each bring their times, which must agree."""
        between = [column for column in self.free if values[0].number < column.number < values[-1].number]
        for column in between if self.time and not self.given["time"] else []:
            if column.kind == CellType.TIME:
                rows = zip(column.cells, *(part.cells for part in self.time.values()), strict=True)
                if differing := [row for row, (cell, *own) in enumerate(rows) if cell and cell not in own]:
                    advice = "Save a file for each sensor, or choose with `columns: {time: NAME}`."
                    raise self.table.error(f"{column} has other times than the first ones. {advice}", differing[0])

    def _check_for_files_of_sensors(self, values: Sequence[Column]) -> None:
        """Files that follow one another are one sensor's only if their names are dates or serial numbers."""
        for column in self.free if self.source.files else []:
            if column.name == FILE:
                self.left_out[column] = "names files that follow one another in time"
                stems = {re.sub(r"[\W\d_]+", " ", name) for name in column.groups[1]}
                could_be_ids = len(stems) > 1 or (len(column.groups[1]) > 1 and says(min(stems), SENSOR - {FILE}))
                if could_be_ids and len(values) == 1 and "sensor" not in self.declined:
                    advice = "Set `columns: {sensor: file}` if each is a sensor's, or else `columns: {sensor: none}`."
                    raise self.source.error(f"the files cover different times. {advice}")


def _could_number_sensors(column: Column, times: Floats | None) -> bool:
    head = rough_numbers(column, _COMPARED_ROWS)
    return not (head % 1 > 0).any() and not suspects.is_like_a_clock(
        head, None if times is None else times[: len(head)]
    )


def _is_bookkeeping(name: str) -> bool:
    return names_a_counter(name) or says(name, BOOKKEEPING | PLACE | TIME) or words_of(name)[-1:] == ("id",)


def _why_not_by_name(column: Column) -> str | None:
    """For a column of numbers, however few."""
    name, head = column.name, rough_numbers(column, _COMPARED_ROWS)
    if says(name, TIME) and len(words_of(name)) <= 2 and column.number <= 3 and not is_duration(column):
        return "holds other times"
    if (names_sensors(name) or is_only(name, PLACE)) and np.ptp(head) == 0:
        return "describes the sensor"
    if names_a_counter(name) and not (head % 1).any():
        is_calendar = words_of(name) in [("year",), ("month",), ("day",), ("hour",), ("minute",), ("epoch",)]
        if is_calendar or name == "index" or np.mean(np.diff(np.sort(head)) == 1) > 0.9:
            return "counts up"
    return None


def _is_fixed_in(values: Floats, series: Ints) -> bool:
    """Whether each sensor has one value throughout."""
    own = np.empty(series.max() + 1)
    own[series] = values
    return np.array_equal(own[series], values) and len(values) > 2 * len(own)
