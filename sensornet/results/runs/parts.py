"""The folder of finished runs and rehearsals, from which a study resumes and its tables are put together."""

from __future__ import annotations

import json
import shutil
from collections.abc import Collection
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sensornet.results.files import replacing
from sensornet.results.runs.record import RunRecord

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

_PLAIN = "plain"
"""The entry of a part that holds, as JSON, every field that is not an array or a table."""


class Parts:
    """A file for each run of each job, and one with no run number for its rehearsal."""

    def __init__(self, folder: Path):
        self._folder = folder / ".parts"

    def has(self, job: str, run: int | None = None) -> bool:
        return self._path(job, run).is_file()

    def save(self, record: DataclassInstance, job: str, run: int | None = None) -> None:
        arrays: dict[str, Any] = {}
        plain = {}
        for field in fields(record):
            value = getattr(record, field.name)
            if isinstance(value, np.ndarray):
                arrays[field.name] = value
            elif isinstance(value, dict) and any(isinstance(column, np.ndarray) for column in value.values()):
                arrays[field.name] = _as_rows(value)
            else:
                plain[field.name] = value
        arrays[_PLAIN] = np.frombuffer(json.dumps(plain).encode(), np.uint8)
        self._folder.mkdir(exist_ok=True)
        with replacing(self._path(job, run)) as file:
            np.savez(file, **arrays)

    def load_run(self, job: str, run: int, *tables: str) -> RunRecord:
        """Only the tables that are named are read; the others are empty."""
        return RunRecord(**self.load_fields(job, run, tables))

    def load_fields(self, job: str, run: int | None = None, only: Collection[str] | None = None) -> dict[str, Any]:
        with np.load(self._path(job, run)) as file:
            values = json.loads(file[_PLAIN].tobytes())
            for name in file.files:
                if name != _PLAIN and (only is None or name in only):
                    array = file[name]
                    values[name] = {key: array[key] for key in array.dtype.names} if array.dtype.names else array
        return values

    def remove(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)

    def _path(self, job: str, run: int | None) -> Path:
        return self._folder / f"{job}-{'calibration' if run is None else run}.npz"


def _as_rows(table: dict[str, np.ndarray]) -> np.ndarray:
    """One structured array, which is quicker to store than an array for each column."""
    rows = np.empty(next(iter(table.values())).shape, [(name, column.dtype) for name, column in table.items()])
    for name, column in table.items():
        rows[name] = column
    return rows
