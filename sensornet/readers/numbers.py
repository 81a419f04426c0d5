"""Columns of text to numbers. One decimal mark holds for the whole table, and is never guessed where it matters."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sensornet.errors import InputError
from sensornet.readers.cells import NUMBER
from sensornet.readers.options import quoted
from sensornet.readers.table import Table
from sensornet.readers.words import MISSING

_NAMES = {".": "point", ",": "comma"}
_PLAIN = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?")


def read_numbers(table: Table, columns: Sequence[int]) -> NDArray[np.float64]:
    """(rows, len(columns)), with NaN where a value is missing. `12%` is 0.12."""
    extra = table.source.format.missing
    words = MISSING | {word.casefold() for word in extra if isinstance(word, str)}
    gaps = {spelling: "nan" for word in words for spelling in (word, word.upper(), word.title())}
    texts = {column: "\n".join(table.columns[column]) for column in columns}
    decimal = _decimal_mark(table, texts)
    values = np.empty((len(table.lines), len(columns)))
    for place, column in enumerate(columns):
        quick = _read_plain(texts[column], decimal, gaps)
        values[:, place] = quick if quick is not None else _read_each(table, column, decimal, words)
    values[np.isin(values, [number for number in extra if not isinstance(number, str)])] = np.nan
    return values


def require_all(table: Table, columns: Sequence[int], values: NDArray[np.float64], advice: str) -> None:
    if np.isnan(values).any():
        row, place = np.argwhere(np.isnan(values))[0]
        raise table.source.error(f"{table.label(columns[place])} has no number here. {advice}", table.lines[row])


def _read_plain(text: str, decimal: str, gaps: dict[str, str]) -> NDArray[np.float64] | None:
    """The whole column at once, or None if a cell needs a closer look."""
    if "_" in text or (decimal == "," and "." in text):
        return None
    cells = (text.replace(",", ".") if decimal == "," else text).split("\n")
    try:
        values = np.fromiter(map(float, map(gaps.get, cells, cells)), float, len(cells))
    except ValueError:
        return None
    return None if np.isinf(values).any() else values


def _read_each(table: Table, column: int, decimal: str, missing: frozenset[str]) -> list[float]:
    values: dict[str, float] = {}
    unit = None
    for cell in dict.fromkeys(table.columns[column]):
        if cell.casefold() in missing:
            values[cell] = math.nan
            continue
        match = NUMBER.fullmatch(cell)
        value = to_number(match["number"], decimal) if match else None
        if match is None or value is None:
            if re.fullmatch(r"\([\d.,]+\)|[\d.,]+-", cell):
                raise _error(table, column, cell, "may be a negative number. Write its minus sign in front.")
            advice = table.source.mend(f"missing: [{quoted(cell)}]")
            advice = f" Correct it. Or does it mean 'no reading'? {advice}" if advice else ""
            if table.names is None and cell == table.columns[column][0] and advice:
                advice += " If this row is the header, set `header: true` there."
            raise _error(table, column, cell, f"is not a finite number with a decimal {_NAMES[decimal]}.{advice}")
        own = (match["unit"] or "").replace(" ", "")
        if unit is not None and own != unit and ((own and unit) or "%" in (own, unit)):
            raise _error(table, column, cell, "is not in the same unit as the cells above. Use one unit.")
        unit = own or unit or ""
        values[cell] = value / 100 if own == "%" else value
    return [values[cell] for cell in table.columns[column]]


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


def _decimal_mark(table: Table, texts: dict[int, str]) -> str:
    if table.source.format.decimal:
        return "." if table.source.format.decimal == "point" else ","
    present = [mark for mark in ".," if any(mark in text for text in texts.values())]
    if "," not in present and (table.delimiter != ";" or not present):
        return "."
    for mark in present:  # a cell that contradicts the proof is reported when it is read
        if any(_proof_of(mark).search(text) for text in texts.values() if mark in text):
            return mark
    for mark, other in (",.", ".,"):
        if any(re.search(rf"\d[{other}]\d{{3}}[{other}]\d", text) for text in texts.values() if other in text):
            return mark
    # Every marked number looks like 1,234. Thousands would leave some smaller numbers without a mark.
    marked = [(column, found[0]) for column, text in texts.items() if (found := re.search(r".*\d[.,]\d.*", text))]
    if not marked:
        return "."
    has_bare = any(re.search(r"^[-+]?\d+$", text, re.MULTILINE) for text in texts.values())
    if table.delimiter == ";" and len(present) == 1 and not has_bare:
        table.source.note(f"Took the {_NAMES[present[0]]} in numbers like {quoted(marked[0][1])} as the decimal mark.")
        return present[0]
    advice = table.source.mend("decimal: comma", "Save the file with commas between cells and decimal points.")
    advice = advice.replace("` under", "` or `{decimal: point}` under")
    raise _error(table, *marked[0], f"could have a decimal mark or a thousands separator. {advice}")


def _proof_of(mark: str) -> re.Pattern[str]:
    """Matches where `mark` is in a number and cannot be grouping thousands."""
    this, other = f"[{mark}]", "[, ']" if mark == "." else "[. ']"
    after = r"\d\d?(?!\d)|\d{4}|\d{3}[eE]"  # not three digits
    before = rf"(?<=\d{{4}}{this})|(?<![1-9]{this})(?<!\d0{this})|(?<={other}\d{{3}}{this})"  # 1234. or 0. or 1 234.
    return re.compile(rf"{this}(?:{after}|(?:{before})\d)")


def _error(table: Table, column: int, cell: str, fault: str) -> InputError:
    line = table.lines[table.columns[column].index(cell)]
    return table.source.error(f"{quoted(cell)} in {table.label(column)} {fault}", line)
