"""What one run leaves behind, and the folder of such parts from which a study's tables are put together."""

from __future__ import annotations

import json
import shutil
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sensornet.results.atomic import replacing

TRAFFIC = (
    *("messages", "delivered", "dropped", "payload_bytes"),
    *("air_bytes", "uplink_bytes", "downlink_bytes", "peer_bytes", "energy_j"),
)


@dataclass
class Record:
    arrays: dict[str, Any]
    facts: dict[str, Any]
    """Anything that JSON can hold."""


class Case(NamedTuple):
    """One method at one sweep point."""

    method: str
    point: int
    values: dict[str, Any]
    job: str
    runs: int
    spender: str | None
    """Which of `send` and `estimate` follows the budget, if either does."""
    budget: float | None

    @property
    def key(self) -> dict[str, Any]:
        """The leading columns of its rows in every table."""
        return {"method": self.method, **self.values, "point": self.point}


class Parts:
    """A file for each run of each job, and one with no run number for its rehearsal."""

    def __init__(self, folder: Path):
        self._folder = folder / ".parts"

    def _path(self, job: str, run: int | None) -> Path:
        return self._folder / f"{job}-{'tuning' if run is None else run}.npz"

    def has(self, job: str, run: int | None = None) -> bool:
        return self._path(job, run).is_file()

    def save(self, record: Record, job: str, run: int | None = None) -> None:
        self._folder.mkdir(exist_ok=True)
        with replacing(self._path(job, run)) as file:
            np.savez(file, facts=np.frombuffer(json.dumps(record.facts).encode(), np.uint8), **record.arrays)

    def load(self, job: str, run: int | None = None, only: Iterable[str] | None = None) -> Record:
        with np.load(self._path(job, run)) as file:
            names = set(file.files if only is None else only).intersection(file.files) - {"facts"}
            return Record({name: file[name] for name in names}, json.loads(file["facts"].tobytes()))

    def remove(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)
