"""A result folder, opened for reading."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from sensornet.errors import InputError
from sensornet.results.tables import read_chunks, read_table

FORMAT = 1
MANIFEST = "manifest.json"


def read_manifest(folder: Path) -> dict[str, Any]:
    try:
        manifest = json.loads((folder / MANIFEST).read_text(encoding="utf-8-sig"))
    except (OSError, ValueError):
        manifest = None
    if not isinstance(manifest, dict) or not isinstance(manifest.get("format"), int) or "digests" not in manifest:
        raise InputError(f"this is not a result folder: it has no {MANIFEST} that sensornet wrote", folder)
    if manifest["format"] > FORMAT:
        raise InputError(f"these results are in format {manifest['format']}, which needs a newer sensornet", folder)
    return manifest


class Results:
    """The tables of a result folder, each read when first asked for. docs/reference/results.md explains the columns."""

    def __init__(self, folder: str | Path):
        self.folder = Path(folder)
        self.manifest = read_manifest(self.folder)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each method and sweep point."""
        return read_table(self._path("summary"))

    @cached_property
    def slots(self) -> pd.DataFrame:
        """A row for each method, point, run and slot."""
        return read_table(self._path("slots"))

    @cached_property
    def nodes(self) -> pd.DataFrame:
        """A row for each method, point and node."""
        return read_table(self._path("nodes"))

    @cached_property
    def trace(self) -> pd.DataFrame:
        """The truth and the estimate of a few states in the first run."""
        return read_table(self._path("trace"))

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """A row for each method, point, run, slot and state, if estimates were saved."""
        return read_table(self._path("estimates"))

    @property
    def warnings(self) -> list[str]:
        return self.manifest["warnings"]

    @property
    def failures(self) -> list[dict[str, Any]]:
        """The `method`, `point` and `error` of each that failed. They have no rows in the tables."""
        return self.manifest["failures"]

    def chunks(self, name: str, columns: Iterable[str] | None = None) -> Iterator[pd.DataFrame]:
        """A table that may be too large to hold, piece by piece."""
        yield from read_chunks(self._path(name), columns)

    def _path(self, name: str) -> Path:
        path = self.folder / f"{name}.csv"
        if not path.is_file():
            mend = "Run with --save-estimates." if name == "estimates" else "Finish the study with --resume."
            raise InputError(f"there is no {path.name}. {mend}", self.folder)
        return path
