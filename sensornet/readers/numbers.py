"""Columns to numbers. One decimal mark holds for the whole table, and is never guessed where it matters."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

import numpy as np

from sensornet.errors import InputError
from sensornet.numerics.arrays import Floats
from sensornet.readers.cells import NUMBER, CellType, kind_of
from sensornet.readers.options import MARK_NAMES, Source, quoted
from sensornet.readers.table import Column, Table
from sensornet.readers.words import MISSING

_PLAIN = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?")


def read_numbers(table: Table, columns: Sequence[Column], decimal: str | None = None) -> Floats:
    """(rows, len(columns)), with NaN where a value is missing. `12%` is 0.12."""
    decimal = decimal or _decimal_mark(table, columns)
    values = np.empty((len(table), len(columns)), order="F")
    for place, column in enumerate(columns):
        is_ready = column.is_parsed and (decimal == table.decimal or not table.delimiter)
        values[:, place] = column.values if is_ready else _read_each(table, column, decimal)
    return without_declared_gaps(values, table.source)


def rough_numbers(column: Column, rows: int | None = None) -> Floats:
    """The first rows, to guess from. Whatever is not plainly a number is NaN."""
    if column.is_parsed:
        return column.values[:rows].astype(float, copy=False)
    codes, cells = (column if rows is None else column.take(slice(rows))).groups
    return np.array([to_number(cell.replace(",", "."), ".") for cell in cells], dtype=float)[codes]


def without_declared_gaps(values: Floats, source: Source) -> Floats:
    for code in source.format.missing:
        number = to_number(code, ".") if isinstance(code, str) else code
        if number is not None:
            values[values == number] = np.nan
    return values


def require_all(table: Table, columns: Sequence[Column], values: Floats, advice: str) -> None:
    if np.isnan(values).any():
        row, place = np.argwhere(np.isnan(values))[0]
        raise table.error(f"{columns[place]} has no number here. {advice}", row)


def _read_each(table: Table, column: Column, decimal: str) -> Floats:
    missing = MISSING | {word.casefold() for word in table.source.format.missing if isinstance(word, str)}
    codes, cells = column.groups
    values, unit = np.full(len(cells), np.nan), None
    for place, cell in enumerate(cells):
        if cell.casefold() in missing:
            continue
        match = NUMBER.fullmatch(cell)
        value = to_number(match["number"], decimal) if match else None
        if match is None or value is None:
            raise _not_a_number(table, column, cell, decimal)
        own = (match["unit"] or "").replace(" ", "")
        if unit is not None and own != unit and ((own and unit) or "%" in (own, unit)):
            raise _error(table, column, cell, "is not in the same unit as the cells above. Use one unit.")
        unit = own or unit or ""
        values[place] = value / 100 if own == "%" else value
    return values[codes]


def _not_a_number(table: Table, column: Column, cell: str, decimal: str) -> InputError:
    if re.fullmatch(r"\([\d.,]+\)|[\d.,]+-", cell):
        return _error(table, column, cell, "may be a negative number. Write its minus sign in front.")
    fault = f"is not a finite number with a decimal {MARK_NAMES[decimal]}."
    if table.source.is_recording:
        fault += f" Correct it. Or does it mean 'no reading'? {table.source.mend(f'missing: [{quoted(cell)}]')}"
        if not table.has_header and cell == column.sample[0]:
            fault += f" Is this row the header? {table.source.mend('header: true')}"
        fault += f" To leave the column out, set `columns: {{ignore: {table.option(column)}}}`."
    return _error(table, column, cell, fault)


def to_number(text: str, decimal: str) -> float | None:
    """A finite number, whose thousands may be grouped by a space, an apostrophe or the other mark."""
    text = re.sub(r"^([-+]) ", r"\1", text.lower().replace("−", "-").replace("–", "-").replace("d", "e"))
    separator = f"[ '’{',' if decimal == '.' else '.'}]"
    if grouped := re.match(rf"[-+]?[1-9]\d{{0,2}}(?:{separator}\d{{3}})+(?!\d)", text):
        text = re.sub(separator, "", grouped[0]) + text[grouped.end() :]
    if decimal == "," and "." in text:
        return None
    text = text.replace(",", ".") if decimal == "," else text
    return float(text) if _PLAIN.fullmatch(text) and math.isfinite(float(text)) else None


def is_cut_short(cell: str, above: list[str]) -> bool:
    """Whether the last cell of a file is only the start of one like those above it."""
    above = [other for other in above if kind_of(other) != CellType.MISSING]
    if len(above) < 3 or not cell:
        return False
    if kind_of(above[-1]) != CellType.NUMBER:
        return kind_of(above[-1]) == CellType.TIME and len(cell) < min(map(len, above)) - 1
    if re.fullmatch(r"[-+]?\d+[.,]|[\d.,+-]+[eE][-+]?", cell) and not above[-1].endswith((".", ",")):
        return True
    if not re.fullmatch(r"[-+]?\d+([.,]\d+)?", cell):
        return False
    (whole, decimals), *others = [re.split(r"[.,]", f"{text.lstrip('+-')}.")[:2] for text in (cell, *above)]
    fewest = min(len(other) for _, other in others)
    is_padded = any(other.endswith("0") and (len(other) > 1 or not decimals) for _, other in others)
    if is_padded and len(decimals) < fewest:
        return True
    sizes = [int(other) for other, _ in others if other.isdecimal()]
    lacks_digits = len(sizes) > 4 and len(whole) < len(str(min(sizes)))
    return not decimals and lacks_digits and min(sizes) - int(whole) > max(min(sizes) / 2, max(sizes) - min(sizes))


def likely_decimal_mark(rows: list[list[str]], source: Source) -> str:
    """The mark to parse a table with, from a sample of its rows. `read_numbers` checks it."""
    if source.format.decimal:
        return "." if source.format.decimal == "point" else ","
    return "," if any("," in cell and kind_of(cell) == CellType.NUMBER for row in rows for cell in row[:100]) else "."


def _decimal_mark(table: Table, columns: Sequence[Column]) -> str:
    source = table.source
    if source.format.decimal:
        return table.decimal
    written = [column.sample if column.is_parsed else column.groups[1] for column in columns]
    mark = _proven_mark("\n".join(cell for cells in written for cell in cells))
    if mark is None and (table.delimiter == ";" or table.decimal == "," or not all(c.is_parsed for c in columns)):
        mark = _weigh_marks(table, columns)
    source.guesses["decimal"] = MARK_NAMES[mark or "."]
    return mark or "."


def _proven_mark(text: str) -> str | None:
    """A cell that contradicts the proof is reported when it is read."""
    for mark in ".,":
        if mark in text and _proof_of(mark).search(text):
            return mark
    for mark, other in (",.", ".,"):
        if other in text and re.search(rf"\d[{other}]\d{{3}}[{other}]\d", text):
            return mark
    return None


def _weigh_marks(table: Table, columns: Sequence[Column]) -> str | None:
    """Looks at every cell. If each marked number is like 1,234, thousands would leave smaller ones without a mark."""
    texts = {column: "\n".join(column.groups[1]) for column in columns}
    text = "\n".join(texts.values())
    present = [mark for mark in ".," if mark in text]
    marked = [(column, found[0]) for column in columns if (found := re.search(r".*\d[.,]\d.*", texts[column]))]
    if _proven_mark(text) or not marked or ("," not in present and table.delimiter != ";"):
        return _proven_mark(text)
    if table.delimiter == ";" and len(present) == 1 and not re.search(r"^[-+]?\d+$", text, re.MULTILINE):
        example = quoted(marked[0][1])
        table.source.note(f"Took the {MARK_NAMES[present[0]]} in numbers like {example} as the decimal mark.")
        return present[0]
    advice = "Save the file with commas between cells and decimal points."
    if table.source.is_recording:
        advice = "Set `format: {decimal: comma}` or `format: {decimal: point}`."
    raise _error(table, *marked[0], f"could have a decimal mark or a thousands separator. {advice}")


def _proof_of(mark: str) -> re.Pattern[str]:
    """Matches where `mark` is in a number and cannot be grouping thousands."""
    this, other = f"[{mark}]", "[, ']" if mark == "." else "[. ']"
    after = r"\d\d?(?!\d)|\d{4}|\d{3}[eE]"  # not three digits
    before = rf"(?<=\d{{4}}{this})|(?<![1-9]{this})(?<!\d0{this})|(?<={other}\d{{3}}{this})"  # 1234. or 0. or 1 234.
    return re.compile(rf"{this}(?:{after}|(?:{before})\d)")


def _error(table: Table, column: Column, cell: str, fault: str) -> InputError:
    codes, cells = column.groups
    return table.error(f"{quoted(cell)} in {column} {fault}", np.argmax(codes == cells.index(cell)))
