"""Rows to a table: where the data starts and ends, and what its columns are called.

A row that holds data is never dropped as a title or a footer, and whatever is dropped is noted.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from sensornet.readers.cells import CellType, counts_rows, kind_of
from sensornet.readers.footer import find_footer
from sensornet.readers.header import extent, find_header, with_groups
from sensornet.readers.options import Source, count, quoted
from sensornet.readers.rows import Rows, split_rows
from sensornet.readers.words import TIME, says


@dataclass
class Table:
    source: Source
    names: list[str] | None
    columns: list[Sequence[str]]
    lines: list[int]
    delimiter: str
    cleared: list[int]  # the lines of rows with nothing but delimiters
    units: list[str]  # from a row between the header and the data

    def label(self, column: int) -> str:
        return f"column {quoted(self.names[column]) if self.names and self.names[column] else column + 1}"

    def name(self, column: int) -> str:
        return self.names[column] if self.names else ""

    def name_and_unit(self, column: int) -> str:
        return f"{self.name(column)} {self.units[column]}".strip()

    def listed(self, columns: Sequence[int]) -> str:
        return quoted(*(self.name(column) or f"column {column + 1}" for column in columns))

    def named(self, meanings: frozenset[str]) -> list[int]:
        """The columns whose name has one of these words."""
        return [column for column, name in enumerate(self.names or []) if says(name, meanings)]

    def kind(self, column: int) -> CellType:
        """The kind of most of the column's cells that are not missing."""
        cells = self.columns[column]
        sample = cells[:: len(cells) // 100 + 1]
        if sample.count("") > len(sample) / 2:
            cells = list(filter(None, cells))
            sample = cells[:: len(cells) // 100 + 1]
        kinds = Counter(map(kind_of, sample))
        del kinds[CellType.MISSING]
        return kinds.most_common(1)[0][0] if kinds else CellType.MISSING

    def keep_rows(self, rows: Sequence[int]) -> None:
        self.columns = [[column[row] for row in rows] for column in self.columns]
        self.lines = [self.lines[row] for row in rows]

    def is_framed(self) -> bool:
        """Whether a first row of numbers labels the columns beside an empty corner, as pandas writes it."""
        corner, *first = (column[0] for column in self.columns)
        if self.names or corner or len(self.lines) < 2:
            return False
        labels = list(self.columns[0][1:])
        return first == labels or (counts_rows(first) and (self.kind(0) == CellType.TEXT or counts_rows(labels)))

    def drop_first_row(self) -> None:
        """Take the first row as the header."""
        self.names = [column[0] for column in self.columns]
        self.keep_rows(range(1, len(self.lines)))


def read_table(data: bytes, source: Source, pad_spaced_rows: bool = False) -> Table:
    """A short row has its last cells missing; where spaces separate cells, only if `pad_spaced_rows`."""
    rows = split_rows(data, source)
    header, start = find_header(rows, source)
    names = rows.cells[header] if header is not None else None
    if skipped := [rows.lines[index] for index in range(start) if index != header]:
        source.note(f"Skipped {count(len(skipped), 'line')} of titles or units, the first being line {skipped[0]}.")
    body = Rows(rows.cells[start:], rows.lines[start:], rows.delimiter)
    _drop_rows_without_data(body, names, source)
    if names and header:
        names = with_groups(names, rows.cells[header - 1])
    if not body.cells:
        raise source.error("there is a header but no data below it.", rows.lines[-1])
    width = Counter(map(len, body.cells)).most_common(1)[0][0]
    if names is None and source.format.header is not False and _is_header(rows.comment, width, source):
        names = rows.comment
    if names is not None:
        names = _fit_header(names, body, width, source)
        width = len(names)
    elif not rows.delimiter:
        width = max(map(len, body.cells))
    _square(body, width, pad_spaced_rows, source)
    columns: list[Sequence[str]] = list(zip(*body.cells, strict=True))
    used = [index for index, column in enumerate(columns) if (names and names[index]) or any(column)]
    kept = used if names else range(used[0], used[-1] + 1)  # without names, a column's place is its identity
    if not names and len(kept) < len(columns):
        source.note(f"Ignored {count(len(columns) - len(kept), 'empty column')} at the edge of the table.")
    units = (rows.cells[header + 1] if header is not None and header + 1 < start else []) + [""] * len(columns)
    names, columns = names and [names[index] for index in kept], [columns[index] for index in kept]
    return Table(source, names, columns, body.lines, rows.delimiter, rows.cleared, [units[index] for index in kept])


def _is_header(comment: list[str], width: int, source: Source) -> bool:
    if (
        len(comment) != width
        or len(set(comment)) != width
        or all(kind_of(c) == CellType.NUMBER or not c for c in comment)
    ):
        return False
    source.note(f"Took the comment above the data as the header: {quoted(*comment)}.")
    return True


def _drop_rows_without_data(body: Rows, names: list[str] | None, source: Source) -> None:
    """Drop repeats of the header, as in files joined end to end, and footers."""
    if not body.cells:
        return
    end = find_footer(body.cells)
    if end < len(body.cells):
        text = next(filter(None, body.cells[end]))
        source.note(f"Skipped the footer from line {body.lines[end]} on ({quoted(text)}).")
    kept = [index for index in range(end) if body.cells[index] != names]
    if len(kept) < end:
        source.note(f"Skipped {count(end - len(kept), 'repeat')} of the header.")
    body.cells, body.lines = [body.cells[i] for i in kept], [body.lines[i] for i in kept]


def _fit_header(names: list[str], body: Rows, width: int, source: Source) -> list[str]:
    """One name for each column of the data."""
    if body.delimiter == " " and len(names) == width + 1:  # "date time" above cells that hold both
        for index in range(width):
            if says(names[index], TIME) and says(names[index + 1], TIME):
                return [*names[:index], " ".join(names[index : index + 2]), *names[index + 2 :]]
    if body.delimiter == " " and len(names) > width:
        cause = f"the header has {len(names)} words but the rows have {count(width, 'value')}."
        raise source.error(f"{cause} Put names that hold spaces in quotes, or separate with commas.", body.lines[0] - 1)
    filled = Counter(map(extent, body.cells[:1000])).most_common(1)[0][0]
    first = [row[0] for row in body.cells[:1000]]
    are_labels = len(set(first)) == len(first) and (
        counts_rows(first) or kind_of(first[0]) in (CellType.TEXT, CellType.TIME)
    )
    if len(names) + 1 == filled and are_labels:  # R leaves the row labels without a name
        return ["", *names]
    return names if body.delimiter else names + [""] * (max(map(len, body.cells)) - len(names))


def _square(body: Rows, width: int, pad_spaced_rows: bool, source: Source) -> None:
    short = []
    for row, line in zip(body.cells, body.lines, strict=True):
        if len(row) == width:
            continue
        size = f"this row has {count(max(extent(row), min(len(row), width)), 'value')} where {width} are expected."
        if extent(row) > width:
            hint = "If commas are also decimal marks, save with semicolons. " if body.delimiter == "," else ""
            raise source.error(f"{size} {hint}Is a name missing from the header, or a delimiter stray?", line)
        if len(row) < width and body.delimiter:
            if body.delimiter == " " and not pad_spaced_rows:
                raise source.error(f"{size} Between spaces a gap cannot be placed: write NaN for it.", line)
            short.append(line)
        row[:] = row[:width] + [""] * (width - len(row))
    if short and not pad_spaced_rows:
        source.note(f"Took the last cells of {count(len(short), 'short row')} as missing, first on line {short[0]}.")
