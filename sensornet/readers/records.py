"""Tables whose columns come with their types: DataFrames, arrays, Parquet and JSON Lines."""

from __future__ import annotations

import io
import json
import re
from collections.abc import Sequence
from functools import partial
from typing import Any
from urllib.parse import unquote

import numpy as np
from numpy.typing import NDArray

from sensornet.numerics.arrays import Floats
from sensornet.readers.delimited import check_width
from sensornet.readers.lines import is_comment
from sensornet.readers.objects import typed_columns
from sensornet.readers.options import Source
from sensornet.readers.table import Column, Table


def from_columns(columns: Sequence[tuple[str, NDArray[Any]]], source: Source, lines: Sequence[int] = ()) -> Table:
    """Without `lines`, messages count the rows."""
    size = len(columns[0][1]) if columns else 0
    if not size:
        raise source.error("the table is empty.")
    check_width(len(columns), source)
    source.has_lines = len(lines) > 0
    sampled = np.unique(np.concatenate([np.arange(min(size, 30)), np.linspace(0, size - 1, 30).astype(int)]))
    built = []
    for number, (name, values) in enumerate(columns, 1):
        if values.dtype.kind not in "iufMm" or (values.dtype.kind == "f" and np.isinf(values).any()):
            values = _as_text(values)
        built.append(
            Column(number, name.strip(), values, _as_text(values[sampled]).tolist(), partial(_as_text, values))
        )
    numbers = np.array(lines) if len(lines) else np.arange(1, size + 1)
    return Table(source, built, numbers, has_header=any(name for name, _ in columns))


def _as_text(values: NDArray[Any]) -> NDArray[Any]:
    if values.dtype.kind in "OU":
        return values.astype(object, copy=False)
    texts = values.astype(str).astype(object)
    if values.dtype.kind == "f":
        is_whole = (np.abs(values) < 1e15) & (values == values.round())
        texts[is_whole] = values[is_whole].astype(np.int64).astype(str)
    if values.dtype.kind in "fMm":
        texts[np.isnan(values)] = ""
    return texts


def from_array(values: Floats, source: Source) -> Table:
    return from_columns([("", column) for column in values.T], source)


def from_records(array: NDArray[np.void], source: Source) -> Table:
    """A structured array. One that was a DataFrame has fields such as `2:K%C3%BCche`: see `objects`."""
    fields = array.dtype.names or ()
    if array.ndim > 1 or any(array.dtype[field].shape or array.dtype[field].names for field in fields):
        raise source.error("the array has nested fields. Save a field for each column.")
    names = [unquote(match[1]) if (match := re.fullmatch(r"\d+:(.*)", field)) else field for field in fields]
    return from_columns([(name, array[field]) for name, field in zip(names, fields, strict=True)], source)


def from_parquet(data: bytes, source: Source) -> Table:
    try:
        from pyarrow import ArrowException, parquet
    except ImportError:
        raise source.error("this is Parquet, which needs pyarrow: pip install 'sensornet[parquet]'") from None
    try:
        frame = parquet.ParquetFile(io.BytesIO(data)).read().to_pandas()
    except (ArrowException, OSError, ValueError) as error:
        raise source.error(f"the Parquet file is damaged ({error}). Save it again.") from None
    return from_columns(typed_columns(frame), source)


def from_json(text: str, source: Source) -> Table:
    """An object on each line, or one list of objects. A nested key becomes a column such as `payload.temp`."""
    import pandas as pd

    numbered = enumerate(text.split("\n"), 1)
    lines = {number: line for number, line in numbered if line.strip() and not is_comment(line)}
    is_list = next(iter(lines.values())).lstrip().startswith("[")
    if not is_list and len(lines) > 1 and not text.rstrip(" ").endswith(("}", "\n", "`")):
        source.note(f"Dropped line {lines.popitem()[0]}, the last, which was cut short.")
    try:
        rows = json.loads("\n".join(lines.values()) if is_list else "[" + ",\n".join(lines.values()) + "]")
    except json.JSONDecodeError as error:
        line = list(lines)[error.lineno - 1]
        raise source.error(f"this is not valid JSON: {error.msg}. Write an object on each line.", line) from None
    except (RecursionError, ValueError):
        raise source.error("the JSON is nested too deeply, or has a number that is too long.") from None
    is_flat = all(isinstance(row, dict) for row in rows) and (is_list or len(rows) == len(lines))
    if not is_flat or (len(rows) == 1 and any(isinstance(value, list | dict) for value in rows[0].values())):
        raise source.error("this JSON is not a table. Write an object for each row, one on each line.", 1)
    is_nested = any(isinstance(value, dict) for row in rows[:1000] for value in row.values())
    frame = pd.json_normalize(rows) if is_nested else pd.DataFrame(rows)
    return from_columns(typed_columns(frame), source, () if is_list else list(lines))
