"""Delimited text to a table. The format is guessed from a sample of the rows, and pandas then parses them all.

A row that holds data is never dropped as a title or a footer, and whatever is dropped is noted.
"""

from __future__ import annotations

import io
import re
import warnings
from collections import Counter
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sensornet.readers.cells import CellType, kind_of
from sensornet.readers.header import Heading, extent, find_footer, find_heading
from sensornet.readers.lines import Lines, find_delimiter, is_comment, split
from sensornet.readers.numbers import is_cut_short, likely_decimal_mark
from sensornet.readers.options import DELIMITERS, MARK_NAMES, Source, count, quoted
from sensornet.readers.table import Column, Table

MAX_RECORDED_COLUMNS = 20_000
_TOP, _SPREAD, _BOTTOM = 200, 100, 25
_RULE = re.compile(r"[\s|+:]*[-=_]{3,}[-=_\s|+:]*")
_USUAL_GAPS = frozenset({"", "NA", "NaN", "nan", "NAN", "N/A", "null", "NULL"})


@dataclass
class _Body:
    """The rows of data."""

    lines: Lines
    indices: NDArray[np.intp]
    sample: list[list[str]]
    delimiter: str


def read_delimited(text: str, source: Source, delimiter: str | None = None, pad_spaced_rows: bool = False) -> Table:
    """A short row has its last cells missing; where spaces separate cells, only if `pad_spaced_rows`."""
    if declared := re.match(r'"?sep=(.)"?[^\w\n]*(?=\n)', text, re.IGNORECASE):
        text, delimiter = text[declared.end() :], declared[1] if declared[1].isascii() else None
    lines = Lines(text, source)
    filled, comments, cleared = _sort_lines(lines, source)
    spread = filled[_TOP :: len(filled) // _SPREAD + 1]
    sampled = np.unique(np.concatenate([filled[:_TOP], spread, filled[-_BOTTOM:]]))
    delimiter = DELIMITERS.get(source.format.delimiter or "", delimiter)
    if delimiter is None:
        delimiter = find_delimiter([lines[index] for index in sampled], source)
        source.guesses["delimiter"] = MARK_NAMES[delimiter]
    if source.is_recording:
        check_width(len(split(lines[sampled[len(sampled) // 2]], delimiter)), source)
    rows = [split(lines[index], delimiter) for index in sampled]
    above = [split(lines[index].lstrip("#%/ "), delimiter) for index in comments[comments < filled[0]][-_TOP:]]
    heading = find_heading(rows, above, delimiter, source)
    body = _find_body(_Body(lines, filled, rows, delimiter), sampled, heading, source)
    names = heading.names_for(body.sample, delimiter, source, lines.numbers[body.indices[0]])
    width = len(names) if names else Counter(map(len, body.sample)).most_common(1)[0][0]
    is_cut = source.is_recording and not lines.is_terminated and body.indices[-1] == len(lines.numbers) - 1
    last_line = _mend_last_line(body, width, source) if is_cut else None
    _check_widths(body, width, pad_spaced_rows, source, last_line is not None)
    decimal = likely_decimal_mark(body.sample, source)
    samples = [list(cells) for cells in zip(*((row + [""] * width)[:width] for row in body.sample), strict=True)]
    if len(body.sample) == len(body.indices):  # nothing is left to parse, and pandas takes a while to import
        columns = [Column.of_text(number, cells) for number, cells in enumerate(samples, 1)]
    else:
        columns = _parse(body, samples, decimal, last_line, source)
    for column, name, unit in zip(columns, names or [""] * width, heading.units + [""] * width, strict=False):
        column.name, column.unit = name, unit
    columns = _without_margins(columns, bool(names), source)
    return Table(source, columns, lines.numbers[body.indices], bool(names), delimiter, decimal, cleared)


def check_width(columns: int, source: Source) -> None:
    if columns > MAX_RECORDED_COLUMNS:
        cause = f"{columns:,} columns are past the limit of {MAX_RECORDED_COLUMNS:,} for a recording."
        raise source.error(f"{cause} If each row is a sensor, transpose the table.")


def _sort_lines(lines: Lines, source: Source) -> tuple[NDArray[np.intp], NDArray[np.intp], list[int]]:
    """The indices of the lines with cells and of the comments, and the numbers of those with delimiters alone."""
    is_filled = lines.numbers > source.format.skip_lines
    comments, cleared = [], []
    for index in lines.matching(r'[ \t]*[#%/`]|[ \t,;|"]*\n|[ \t|+:]*[-=_]{3}', initials=' \t\n#%/`,;|"+:-=_'):
        line = lines[index]
        if is_comment(line):
            comments += [index] if is_filled[index] else []
        elif not line.strip(' \t,;|"'):
            cleared += [lines.numbers[index]] if line.strip() else []
        elif not _RULE.fullmatch(line) or _follows_numbers(lines, index):
            continue
        is_filled[index] = False
    if not is_filled.any():
        raise source.error("the file is empty.")
    return np.flatnonzero(is_filled), np.array(comments, dtype=np.intp), cleared


def _follows_numbers(lines: Lines, index: int) -> bool:
    """Among the data, a line of dashes is a missing reading rather than a rule."""
    return index > 0 and bool(re.search(r"(?<![^\s,;|\"])[-+]?\d[\d.]*(?![^\s,;|\"])|^[-\s]+$", lines[index - 1]))


def _find_body(whole: _Body, sampled: NDArray[np.intp], heading: Heading, source: Source) -> _Body:
    """Without the titles, the footer, and the repeats of the header where files were joined end to end."""
    lines, start = whole.lines, heading.start
    if start >= len(sampled):
        raise source.error("there is a header but no data below it.", lines.numbers[sampled[-1]])
    if sampled[start] != whole.indices[start]:
        raise source.error(f"the data starts too far down to be found. {source.mend('skip_lines: NUMBER')}")
    if skipped := [lines.numbers[sampled[row]] for row in range(start) if row != heading.row]:
        source.note(f"Skipped {count(len(skipped), 'line')} of titles or units, the first being line {skipped[0]}.")
    end = start + find_footer(whole.sample[start:])
    if end < len(sampled):
        text = next(filter(None, whole.sample[end]), "")
        source.note(f"Skipped the footer from line {lines.numbers[sampled[end]]} on ({quoted(text)}).")
    indices = whole.indices[start : len(whole.indices) - (len(sampled) - end)]
    worded = [lines[index] for index in sampled[:start] if re.search(r"[^\W\d]", lines[index])]
    repeats = lines.matching(f"(?:{'|'.join(map(re.escape, worded))})\n", "".join(line[0] for line in worded))
    if len(repeats := repeats[repeats > indices[0]]):
        source.note(f"Skipped {count(len(repeats), 'repeat')} of the header.")
        indices = indices[~np.isin(indices, repeats)]
    sample = [whole.sample[row] for row in range(start, end) if sampled[row] not in repeats]
    return _Body(lines, indices, sample, whole.delimiter)


def _mend_last_line(body: _Body, width: int, source: Source) -> list[str] | None:
    """The cells of a last line that a power cut has broken off, without the broken one. None if it looks whole."""
    *above, last = body.sample
    if len(above) < 3 or len(last) > width:
        return None
    place = len(last) - 1
    is_cut = is_cut_short(last[place], [row[place] for row in above if len(row) > place])
    if not is_cut and len(last) == width:
        return None
    line = body.lines.numbers[body.indices[-1]]
    kept = last[:place] if is_cut else last
    if sum(kind_of(cell) == CellType.NUMBER for cell in kept[1:]) == 0:
        source.note(f"Dropped line {line}, the last, which was cut short.")
        body.indices, body.sample = body.indices[:-1], above
        return None
    source.note(f"Line {line}, the last, was cut short. Its readings from {quoted(last[place])} on are missing.")
    body.sample = [*above, kept]
    return kept


def _check_widths(body: _Body, width: int, pad_spaced_rows: bool, source: Source, spare_last: bool) -> None:
    lines, is_spaced = body.lines, body.delimiter == " "
    indices = body.indices[:-1] if spare_last else body.indices
    if is_spaced:
        is_gap = lines.bytes <= ord(" ")
        pieces = lines.count(~is_gap & np.roll(is_gap, 1))[indices]
    else:
        pieces = lines.count(lines.bytes == ord(body.delimiter))[indices] + 1
    short = []
    for index in indices[pieces != width]:
        row, line = split(lines[index], body.delimiter), lines.numbers[index]
        if extent(row) <= width <= len(row):
            continue
        size = f"this row has {count(max(extent(row), min(len(row), width)), 'value')} where {width} are expected."
        if extent(row) > width:
            hint = "If commas are also decimal marks, save with semicolons. " if body.delimiter == "," else ""
            raise source.error(f"{size} {hint}Is a name missing from the header, or a delimiter stray?", line)
        if is_spaced and not pad_spaced_rows:
            raise source.error(f"{size} Between spaces a gap cannot be placed: write NaN for it.", line)
        short.append(line)
    if short and not pad_spaced_rows:
        source.note(f"Took the last cells of {count(len(short), 'short row')} as missing, first on line {short[0]}.")


def _parse(
    body: _Body, samples: list[list[str]], decimal: str, last_line: list[str] | None, source: Source
) -> list[Column]:
    """Columns of plain numbers are parsed as such. All others stay text, and so does one that holds a surprise."""
    import pandas as pd

    data, delimiter, width = body.lines.joined(body.indices), body.delimiter, len(samples)
    if last_line is not None:
        data = data[: data.rfind(b"\n", 0, -1) + 1] + _quote_all(last_line, delimiter).encode()
    if delimiter == " " and (b":" in data or b'"' in data):  # a date and its time are one cell
        data, delimiter = "".join(_quote_all(split(row, " "), ",") for row in data.decode().split("\n")).encode(), ","
    options: dict[str, Any] = {"sep": r"\s+" if delimiter == " " else delimiter, "skipinitialspace": True}
    options |= {"header": None, "names": range(width), "usecols": range(width), "index_col": False}
    if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):  # it was not exact by default
        options["float_precision"] = "round_trip"
    data = delimiter.join(["0"] * width).encode() + b"\n" + data  # tells pandas the width, should all rows be short

    def read(**more: Any) -> list[NDArray[Any]]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            try:
                frame = pd.read_csv(io.BytesIO(data), keep_default_na=False, skip_blank_lines=False, **options, **more)
            except pd.errors.ParserError:
                frame = pd.DataFrame()
        if len(frame) != len(body.indices) + 1:
            raise source.error('a quote (") opens in a cell and is not closed.')
        return [cells.to_numpy()[1:] for _, cells in frame.items()]

    gaps = {place: words for place, cells in enumerate(samples) if (words := _gaps_among_numbers(cells, source))}
    texts = {place: object for place in range(width) if place not in gaps}
    parsed = read(dtype=texts, na_values=gaps, decimal="." if decimal == delimiter else decimal)
    all_as_text = cache(partial(read, dtype=object, na_filter=False))

    def as_written(place: int) -> NDArray[Any]:
        return parsed[place] if place in texts else all_as_text()[place]

    columns = []
    for place, values in enumerate(parsed):
        is_plain = values.dtype.kind in "iuf" and not np.isinf(values).any()
        values = values if is_plain else as_written(place)
        columns.append(Column(place + 1, "", values, samples[place], partial(as_written, place)))
    return columns


def _quote_all(cells: list[str], delimiter: str) -> str:
    return delimiter.join('"' + cell.replace('"', '""') + '"' for cell in cells) + "\n" if cells else ""


def _gaps_among_numbers(sample: list[str], source: Source) -> list[str] | None:
    """The words for a missing reading. None unless all else is a number, with no leading zeros as an id may have."""
    declared = {word for word in source.format.missing if isinstance(word, str)}
    others = set(
        re.findall(r"^(?![-+]?(?:0|[1-9]\d*|(?=[.,]\d))(?:[.,]\d*)?(?:[eE][-+]?\d+)?$).*", "\n".join(sample), re.M)
    )
    if all(cell in declared or kind_of(cell) == CellType.MISSING for cell in others):
        return sorted(_USUAL_GAPS | others)
    return None


def _without_margins(columns: list[Column], has_header: bool, source: Source) -> list[Column]:
    """Without the empty columns that have no name. With no header a column's place matters, so inner ones stay."""
    used = [column for column in columns if column.name or column.kind != CellType.MISSING or any(column.cells)]
    if not used:
        raise source.error("the file is empty.")
    kept = used if has_header else columns[used[0].number - 1 : used[-1].number]
    if not has_header and len(kept) < len(columns):
        source.note(f"Ignored {count(len(columns) - len(kept), 'empty column')} at the edge of the table.")
    for number, column in enumerate(kept, 1):
        column.number = number
    return kept
