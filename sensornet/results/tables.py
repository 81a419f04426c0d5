"""CSV tables in which a user's text stays text."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from sensornet.results.atomic import replacing

CHUNK_ROWS = 5_000
_EXACT_FLOATS = {"float_precision": "round_trip"} if pd.__version__.startswith(("2.", "3.0")) else {}  # later, always
_TEXT_COLUMNS = ("method", "node", "parent", "name")
_FORMULA = r"^(?=\s*[=+\-@]|[\t\r'])"  # text that starts with an apostrophe gets another, so that this can be undone


def write_table(path: Path, pieces: Iterable[pd.DataFrame]) -> None:
    """Text that a spreadsheet would take for a formula is written behind an apostrophe."""
    with replacing(path) as file:
        for index, piece in enumerate(pieces):
            safe = _replace_in_text(piece, _FORMULA, "'")
            file.write(safe.to_csv(index=False, header=index == 0, lineterminator="\n").encode())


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
        for piece in reader:
            yield _replace_in_text(piece, "^'", "")


def read_table(path: Path) -> pd.DataFrame:
    return pd.concat(read_chunks(path, rows=2**40), ignore_index=True)


def _replace_in_text(table: pd.DataFrame, pattern: str, replacement: str) -> pd.DataFrame:
    changed: dict[str, Any] = {}
    for name, column in table.items():
        if pd.api.types.infer_dtype(column, skipna=True) == "string":
            changed[str(name)] = column.str.replace(pattern, replacement, n=1, regex=True)
    return table.assign(**changed)
