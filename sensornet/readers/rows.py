"""A text file or a workbook to rows of trimmed cells, each row with its line. Empty rows and comments are gone."""

from __future__ import annotations

import csv
import re
from collections import Counter
from dataclasses import dataclass, field

from sensornet.readers.cells import CellType, kind_of
from sensornet.readers.options import Source
from sensornet.readers.text import decode
from sensornet.readers.words import MISSING
from sensornet.readers.workbook import read_sheet

_DELIMITERS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " "}
_DATE = r"(?:\d{1,4}[-/.]\w{1,9}[-/.]\d{1,4}|\d{1,2} [A-Za-z]{3,9} \d{4}|[A-Za-z]{3,9} \d{1,2},? \d{4})"
_CLOCK = r"\d{1,2}:\d\d\S*(?: [AaPp][Mm]\b)?(?: UTC\b)?"
_SPACED_CELL = re.compile(rf'"([^"]*)"(?!\S)|((?:{_DATE} +)?{_CLOCK}|\S+)')
_RULE = re.compile(r"[\s|+:]*[-=_]{3,}[-=_\s|+:]*")


@dataclass
class Rows:
    cells: list[list[str]]
    lines: list[int]
    delimiter: str = ""  # none for a workbook
    comment: list[str] = field(default_factory=list)  # the last comment above the rows: NumPy puts the header there
    cleared: list[int] = field(default_factory=list)  # the lines of rows with nothing but delimiters


def split_rows(data: bytes, source: Source) -> Rows:
    if data.startswith(b"PK\x03\x04"):
        cells = read_sheet(data, source)
        rows = Rows(cells, list(range(1, len(cells) + 1)))
    else:
        rows = _split_text(decode(data, source), source)
    filled = [index for index, row in enumerate(rows.cells) if any(row)]
    if not filled:
        raise source.error("the file is empty.")
    rows.cells, rows.lines = [rows.cells[i] for i in filled], [rows.lines[i] for i in filled]
    return rows


def _split_text(text: str, source: Source) -> Rows:
    if re.match(r"\s*(<[!?a-zA-Z][^\n]*>\s*(<|\n)|[\[{]\s*[\[{\"\d-])", text[:1000]):
        raise source.error("this is HTML, XML, JSON or a list in brackets, not a table. Save it as CSV or xlsx.", 1)
    if text.startswith("%%MatrixMarket"):
        raise source.error("this is a Matrix Market file, not a table. Save the full matrix as CSV or npy.", 1)
    lines = text.split("\n")
    delimiter = _DELIMITERS.get(source.format.delimiter or "")
    if declared := re.match(r'"?sep=(.)"?\W*$', lines[0], re.IGNORECASE):
        delimiter, lines[0] = delimiter or declared[1], ""
    comment, started = "", False
    for index, line in enumerate(lines):
        line = line.strip()
        if _is_comment(line):
            comment, lines[index] = (comment if started else line.lstrip("#%/ ")), ""
        elif line.startswith("```") or (not started and _RULE.fullmatch(line)):
            lines[index] = ""
        elif line and not started:
            started = bool(re.search(r"(?<![^\s,;|\"])[-+]?\d[\d.]*(?![^\s,;|\"])", line))
    filled = [line for line in lines if line.strip(' \t,;"')]
    if not delimiter and source.takes_options and _is_one_column(filled):
        source.note("Read one column, with decimal commas.")
        delimiter = ";"
    delimiter = delimiter or _detect_delimiter(filled[:40] + filled[40 :: len(filled) // 40 + 1])
    try:
        cells, numbers = _split(lines, delimiter)
    except _OpenQuote as quote:
        raise source.error('a quote (") opens in this row and is not closed.', quote.args[0]) from None
    cleared = [line for row, line in zip(cells, numbers, strict=True) if not any(row) and lines[line - 1].strip()]
    return Rows(cells, numbers, delimiter, _split_one(comment, delimiter), cleared)


def _is_one_column(lines: list[str]) -> bool:
    """Whether one name stands above numbers of which some have a comma. Two columns would have it in every row."""
    if len(lines) < 3 or "," in lines[0] or kind_of(lines[0].strip()) != CellType.TEXT:
        return False
    numbers = [line.strip() for line in lines[1:1000] if line.strip().casefold() not in MISSING]
    are_numbers = all(re.fullmatch(r"-?\d+(,\d+)?", number) for number in numbers)
    return are_numbers and 0 < sum("," in number for number in numbers) < len(numbers)


def _is_comment(line: str) -> bool:
    if not line.startswith(("#", "%", "//")):
        return False
    first = re.split(r"[\s,;|]", line, maxsplit=1)[0]
    is_heading = re.match(r"[#%][,;\t|]", line)
    is_value = first.casefold() in MISSING or re.match(r"#\d+[,;\t|]", line)
    return not (is_heading or is_value)


class _OpenQuote(Exception):
    """Carries the line."""


def _split(lines: list[str], delimiter: str) -> tuple[list[list[str]], list[int]]:
    cells, numbers = [], []
    remaining = enumerate(lines, 1)
    for number, line in remaining:
        while '"' in line and delimiter != " " and _ends_inside_quotes(line, delimiter):
            last, more = next(remaining, (None, ""))
            if last is None or last > number + 20:
                raise _OpenQuote(number)
            line += " " + more
        cells.append(_split_one(line, delimiter))
        numbers.append(number)
    return cells, numbers


def _ends_inside_quotes(line: str, delimiter: str) -> bool:
    return bool(line.count('"') % 2 and re.search(rf'(?:^|{re.escape(delimiter)}) *"(?:[^"]|"")*$', line))


def _split_one(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        if '"' in line or ":" in line:
            return [inner.strip() or bare for inner, bare in _SPACED_CELL.findall(line)]
        return line.split()
    if '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:  # a cell of absurd length, which is then reported as not being a number
            cells = [line]
    else:
        cells = line.split(delimiter)
    is_padded = f" {delimiter}" in line or f"{delimiter} " in line or line != line.strip()
    if is_padded or '"' in line or (delimiter != "\t" and "\t" in line):
        cells = [cell.strip() for cell in cells]
    if "'" in line or '="' in line:  # how spreadsheets and some scripts mark text
        cells = [re.sub(r"""^(?:="(.*)"|'([^']*)'?)$""", r"\1\2", cell) for cell in cells]
    return cells


def _detect_delimiter(sample: list[str]) -> str:
    """The delimiter that splits most lines alike, and into cells that make sense."""
    scores = {}
    for delimiter in _DELIMITERS.values():
        rows = [_split_one(line[:2000], delimiter)[:30] for line in sample]
        split = [row for row in rows if len(row) > 1]
        if not split or len(split) < len(rows) / 2:
            continue
        width = Counter(map(len, split)).most_common(1)[0][0]
        cells = [cell for row in split if len(row) == width for cell in row]
        sensible = sum(kind_of(cell) != CellType.TEXT or not re.search(r"[\t;|,]|\d \S*\d", cell) for cell in cells)
        if delimiter in "\t;|" and sensible > 0.6 * len(cells):
            return delimiter
        scores[delimiter] = sensible / len(cells) * len(split)
    whole = sum(kind_of(line.strip()) != CellType.TEXT for line in sample if "," not in line)
    best = max(scores, key=lambda delimiter: scores[delimiter], default=None)
    return "\t" if best is None or (best == " " and whole > scores[best]) else best  # a tab leaves one column whole
