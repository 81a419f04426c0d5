"""Files that appear whole or not at all, and CSV tables in which text stays text and numbers read back exactly."""

from __future__ import annotations

import itertools
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

CHUNK_ROWS = 5_000
_EXACT_FLOATS = {"float_precision": "round_trip"} if pd.__version__.startswith(("2.", "3.0")) else {}  # later, always
_TEXT_COLUMNS = (
    *("method", "other", "node", "parent", "name", "flags", "caveats"),
    *("quantity", "unit", "calibration_fault"),
)
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r']")  # text that starts with an apostrophe gets another, so it can be undone
_NEEDS_QUOTES = re.compile(r'[,"\r\n]')
_TRUTH_VALUES = {0.0: "False", 1.0: "True"}


class TableWriter:
    """Writes rows as they come. It is several times as fast as pandas on the many small pieces of a study.

    Arrays of floats are written as whole numbers in the columns `whole`, and as True or False in the columns `boolean`.
    """

    def __init__(self, file: IO[bytes], columns: Sequence[str], whole: Collection[str], boolean: Collection[str]):
        self._file = file
        self._columns = columns
        self._whole = whole
        self._boolean = boolean
        self._write([map(cell, columns)])

    def add_row(self, row: Mapping[str, Any]) -> None:
        self._write([[cell(row.get(name)) for name in self._columns]])

    def add(self, piece: Mapping[str, Any]) -> None:
        """`piece` has arrays of one length, and single values that stand in every row. Other columns are left empty."""
        length = next(len(value) for value in piece.values() if isinstance(value, np.ndarray))
        for start in range(0, length, CHUNK_ROWS):
            chunk = slice(start, min(start + CHUNK_ROWS, length))
            self._write(zip(*(self._cells(name, piece.get(name), chunk) for name in self._columns), strict=True))

    def _cells(self, name: str, value: Any, chunk: slice) -> Iterable[str]:
        if not isinstance(value, np.ndarray):
            return itertools.repeat(cell(value), chunk.stop - chunk.start)
        part = value[chunk]
        if part.dtype.kind == "f" and part.tobytes() == part[:1].tobytes() * len(part):  # as traffic often is
            return list(self._texts(name, part[:1])) * len(part)
        return self._texts(name, part)

    def _texts(self, name: str, array: np.ndarray) -> Iterable[str]:
        values = array.tolist()
        if array.dtype.kind in "iu":
            return map(str, values)
        if array.dtype.kind != "f":
            return map(cell, values)
        if name in self._boolean:
            return [_TRUTH_VALUES.get(number, "") for number in values]
        if name in self._whole:
            return [str(round(number)) if number == number else "" for number in values]
        return [repr(number) if number == number else "" for number in values]

    def _write(self, rows: Iterable[Iterable[str]]) -> None:
        self._file.write("\n".join(map(",".join, rows)).encode() + b"\n")


@contextmanager
def table_writer(
    path: Path, columns: Sequence[str], whole: Collection[str] = (), boolean: Collection[str] = ()
) -> Iterator[TableWriter]:
    """The table appears whole or not at all."""
    with replacing(path) as file:
        yield TableWriter(file, columns, whole, boolean)


def write_rows(path: Path, columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    with table_writer(path, columns) as table:
        for row in rows:
            table.add_row(row)


def read_chunks(path: Path, columns: Iterable[str] | None = None, rows: int = CHUNK_ROWS) -> Iterator[pd.DataFrame]:
    """The table piece by piece, with those of `columns` that it has."""
    wanted = None if columns is None else set(columns)
    with pd.read_csv(
        path,
        usecols=None if wanted is None else wanted.__contains__,
        dtype=dict.fromkeys(_TEXT_COLUMNS, str),
        keep_default_na=False,
        na_values=[""],
        **_EXACT_FLOATS,
        low_memory=False,
        chunksize=rows,
    ) as reader:
        yield from map(_without_apostrophes, reader)


def read_table(path: Path) -> pd.DataFrame:
    return pd.concat(read_chunks(path, rows=2**40), ignore_index=True)


def rows_of(table: pd.DataFrame) -> list[dict[str, Any]]:
    return [{str(name): value for name, value in row.items()} for row in table.to_dict("records")]


def cell(value: Any) -> str:
    """Text that a spreadsheet would take for a formula is written behind an apostrophe."""
    if not isinstance(value, str):
        return "" if value is None or value != value else str(value)
    text = f"'{value}" if _FORMULA.match(value) else value
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _without_apostrophes(table: pd.DataFrame) -> pd.DataFrame:
    for name, dtype in table.dtypes.items():
        if dtype.kind == "O" and pd.api.types.infer_dtype(table[name], skipna=True) == "string":
            table[name] = table[name].str.removeprefix("'")
    return table


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` once it is safely on disk."""
    draft = path.with_name(f".{path.name}.draft")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
