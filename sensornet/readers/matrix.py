"""Matrices from text, xlsx or npy files."""

from __future__ import annotations

import io
import math
import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sensornet.readers.cells import CellType, counts_rows, is_whole, kind_of
from sensornet.readers.numbers import read_numbers, require_all
from sensornet.readers.options import Source, quoted
from sensornet.readers.table import Table, read_table
from sensornet.readers.text import read_bytes
from sensornet.readers.words import TIME, says, words_of

NPY_MAGIC = b"\x93NUMPY"


def read_matrix(path: str | Path | bytes, allow_missing: bool = False) -> NDArray[np.float64]:
    """A 2-D array without its header and row labels; from npy, the 1-D, 2-D or 3-D array as saved."""
    source = Source(None if isinstance(path, bytes) else Path(path))
    data = path if isinstance(path, bytes) else read_bytes(source)
    if data.startswith(NPY_MAGIC):
        return load_npy(data, source, allow_missing)
    table = read_table(data, source)
    if table.is_framed():
        table.drop_first_row()
    if table.names is None and _may_number_columns(table):
        advice = "Remove it (in pandas, `header=False`), or write its first entry as 0.0 to keep it."
        raise source.error(f"this row could number the columns or be the first row. {advice}", table.lines[0])
    if fraction := next((name for name in table.names or [] if re.fullmatch(r"-?\d+/\d+", name)), None):
        raise source.error(f"{quoted(fraction)} is a fraction. Write it as a decimal number.", table.lines[0] - 1)
    columns = list(range(int(_has_labels(table)), len(table.columns)))
    values = read_numbers(table, columns)
    if not allow_missing:
        require_all(table, columns, values, "A matrix needs every entry: write 0 for zero.")
    return values


def _may_number_columns(table: Table) -> bool:
    """Whether the first row is 0, 1, 2... and unlike the rest, as pandas writes it with `index=False`."""
    width = len(table.columns)
    if width < 3 or len(table.lines) < 2 or any(column[0] != str(n) for n, column in enumerate(table.columns)):
        return False
    return width > 4 or not any(is_whole(cell.lstrip("-")) for column in table.columns for cell in column[1:])


def _has_labels(table: Table) -> bool:
    if len(table.columns) == 1:
        return False
    if table.kind(0) in (CellType.TEXT, CellType.TIME):
        return not any(kind_of(cell) == CellType.NUMBER for cell in table.columns[0])
    if table.names is None:
        return False
    corner = table.names[0]
    return (
        not corner
        or says(corner, TIME)
        or (corner == "X" and counts_rows(table.columns[0]))
        or words_of(corner) in [("id",), ("index",), ("slot",), ("row",), ("unnamed", "0")]
    )


def load_npy(data: bytes, source: Source, allow_missing: bool) -> NDArray[np.float64]:
    """The header is checked against the file's length before anything is allocated. Nothing is unpickled."""
    file, npy = io.BytesIO(data), np.lib.format
    try:
        read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        shape, by_column, dtype = read_header(file)
    except Exception:  # the header is a Python literal, and a damaged one fails in many ways
        raise source.error("the npy header is damaged. Save the array again with numpy.save.") from None
    if dtype.kind not in "biuf":
        raise source.error(f"the array holds {dtype}, not real numbers. Save it with `.astype(float)`.")
    if not 1 <= len(shape) <= 3 or min(shape) < 1:
        raise source.error(f"the array has shape {shape}. It needs one to three dimensions, none of them empty.")
    if math.prod(shape) * dtype.itemsize > len(data) - file.tell():
        raise source.error(f"the file is too short for an array of shape {shape}. Save or copy it again.")
    flat = np.frombuffer(data, dtype, math.prod(shape), file.tell())
    values = np.array(flat.reshape(shape, order="F" if by_column else "C"), dtype=float, order="C")
    bad = np.isinf(values) if allow_missing else ~np.isfinite(values)
    if bad.any():
        place = np.argwhere(bad)[0].tolist()
        raise source.error(f"entry {place} is {values[tuple(place)]}, where a finite number is needed.")
    return values
