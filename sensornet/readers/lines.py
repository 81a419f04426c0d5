"""Text as numbered lines, and a line as cells.

A file may have millions of lines, so they are found, counted and searched all at once. Only a sample of them, and the
few that are unlike the rest, are looked at one by one.
"""

from __future__ import annotations

import csv
import re
from collections import Counter

import numpy as np
from numpy.typing import NDArray

from sensornet.readers.cells import CellType, kind_of
from sensornet.readers.options import DELIMITERS, Source
from sensornet.readers.words import MISSING

_DATE = r"(?:\d{1,4}[-/.]\w{1,9}[-/.]\d{1,4}|\d{1,2} [A-Za-z]{3,9} \d{4}|[A-Za-z]{3,9} \d{1,2},? \d{4})"
_CLOCK = r"\d{1,2}:\d\d\S*(?: [AaPp][Mm]\b)?(?: UTC\b)?"
_SPACED_CELL = re.compile(rf'"([^"]*)"(?!\S)|((?:[\[(]?{_DATE} +)?{_CLOCK}|\S+)')
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|]) *"(?:[^"]|"")*$')
_TEXT_MARKS = re.compile(r"""^(?:="(.*)"|'([^']*)'?)$""")  # how spreadsheets and some scripts mark text
_MOST_LINES_IN_A_CELL = 20


class Lines:
    """Indexed from 0. A quoted cell that runs over several lines of the file is on one line here."""

    def __init__(self, text: str, source: Source):
        self.is_terminated = text.endswith("\n")
        self.data = bytearray(b"\n") + text.encode() + (b"" if self.is_terminated else b"\n")
        self.bytes = np.frombuffer(self.data, np.uint8)
        self.breaks = np.flatnonzero(self.bytes == ord("\n"))
        self.numbers = np.arange(1, len(self.breaks))
        if '"' in text:
            self._join_quoted(source)

    def __getitem__(self, index: int) -> str:
        return self.data[self.breaks[index] + 1 : self.breaks[index + 1]].decode()

    def count(self, marked: NDArray[np.bool_]) -> NDArray[np.intp]:
        """For each line, how many of its bytes are marked."""
        return np.diff(np.searchsorted(np.flatnonzero(marked), self.breaks))

    def matching(self, pattern: str, initials: str) -> NDArray[np.intp]:
        """The lines that start with the pattern, which can only start with one of these characters."""
        starts, regex = self.breaks[:-1] + 1, re.compile(pattern.encode())
        possible = np.flatnonzero(np.isin(self.bytes[starts], list(initials.encode())))
        return possible[[bool(regex.match(self.data, start)) for start in starts[possible].tolist()]]

    def joined(self, indices: NDArray[np.intp]) -> bytes:
        """These lines, which are in order, as the contents of a file."""
        runs = np.split(indices, np.flatnonzero(np.diff(indices) > 1) + 1)
        return b"".join(self.bytes[self.breaks[run[0]] + 1 : self.breaks[run[-1] + 1] + 1].data for run in runs)

    def _join_quoted(self, source: Source) -> None:
        unpaired = iter(np.flatnonzero(self.count(self.bytes == ord('"')) % 2).tolist())
        continued: list[int] = []
        for first in unpaired:
            if first < source.format.skip_lines or is_comment(self[first]) or not _OPEN_QUOTE.search(self[first]):
                continue
            last = next(unpaired, None)
            while last is not None and _OPEN_QUOTE.search(" ".join(map(self.__getitem__, range(first, last + 1)))):
                last = next(unpaired, None) if last <= first + _MOST_LINES_IN_A_CELL else None
            if last is None or last > first + _MOST_LINES_IN_A_CELL:
                raise source.error('a quote (") opens in this row and is not closed.', first + 1)
            continued += range(first + 1, last + 1)
        self.bytes[self.breaks[continued]] = ord(" ")
        self.breaks, self.numbers = np.delete(self.breaks, continued), np.delete(self.numbers, continued)


def is_comment(line: str) -> bool:
    line = line.strip()
    if not line.startswith(("#", "%", "//", "```")):
        return False
    first_cell = re.split(r"[\s,;|]", line, maxsplit=1)[0]
    is_cell = first_cell.casefold() in MISSING or re.match(r"(%|#\d*)[,;\t|]", line)
    return not is_cell


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == " " and ('"' in line or ":" in line):
        return [inner.strip() or bare for inner, bare in _SPACED_CELL.findall(line)]
    if delimiter == " ":
        return line.split()
    if '"' not in line:
        return [trim(cell) for cell in line.split(delimiter)]
    try:
        return [trim(cell) for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:  # a cell of absurd length, which is then reported as not being a number
        return [line]


def trim(cell: str) -> str:
    cell = cell.strip()
    return _TEXT_MARKS.sub(r"\1\2", cell) if cell.startswith(("'", "=")) else cell


def find_delimiter(sample: list[str], source: Source) -> str:
    """The delimiter that splits most lines alike, and into cells that make sense."""
    if source.is_recording and _is_one_column(sample):
        source.note("Read one column, with decimal commas.")
        return ";"
    sample = sample[:40] + sample[40 :: len(sample) // 40 + 1]
    scores = {}
    for delimiter in DELIMITERS.values():
        rows = [split(line[:2000], delimiter)[:30] for line in sample]
        parted = [row for row in rows if len(row) > 1]
        if not parted or len(parted) < len(rows) / 2:
            continue
        width = Counter(map(len, parted)).most_common(1)[0][0]
        cells = [cell for row in parted if len(row) == width for cell in row]
        sensible = sum(kind_of(cell) != CellType.TEXT or not re.search(r"[\t;|,]|\d \S*\d", cell) for cell in cells)
        if delimiter in "\t;|" and sensible > 0.6 * len(cells):
            return delimiter
        scores[delimiter] = sensible / len(cells) * len(parted)
    whole = sum(kind_of(line.strip()) != CellType.TEXT for line in sample if "," not in line)
    best = max(scores, key=scores.__getitem__, default=None)
    return "\t" if best is None or (best == " " and whole > scores[best]) else best  # a tab leaves one column whole


def _is_one_column(lines: list[str]) -> bool:
    """Whether one name stands above numbers of which some have a comma. Two columns would have it in every row."""
    if len(lines) < 3 or "," in lines[0] or kind_of(lines[0].strip()) != CellType.TEXT:
        return False
    numbers = [line.strip() for line in lines[1:] if line.strip().casefold() not in MISSING]
    are_numbers = all(re.fullmatch(r"-?\d+(,\d+)?", number) for number in numbers)
    return are_numbers and 0 < sum("," in number for number in numbers) < len(numbers)
