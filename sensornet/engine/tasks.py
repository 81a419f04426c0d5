"""The units of a study's work, and engines, which get them done."""

from __future__ import annotations

import traceback
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from typing import NamedTuple, Protocol

import numpy as np

from sensornet.engine.calibration import calibrate
from sensornet.engine.host import Host, HostFailure
from sensornet.engine.job import Job
from sensornet.engine.simulation import simulate
from sensornet.nodes.budget import Tuning
from sensornet.results.record import Record

_ATTEMPTS = 4


class Failed(NamedTuple):
    """A task that raised. It is a result like any other, so that the rest go on."""

    error: str
    trace: str = ""


class Task(NamedTuple):
    """One run of a job or, with no `run`, its rehearsal."""

    job: Job
    run: int | None = None
    tuning: Tuning = Tuning()
    save_estimates: bool = False

    def perform(self, host: Host) -> Record | Failed:
        for _ in range(_ATTEMPTS):
            try:
                if self.run is None:
                    return _as_record(calibrate(self.job))
                return simulate(self.job, self.tuning, self.run, self.save_estimates, host)
            except HostFailure as failure:
                cause = str(failure)
            except Exception as error:
                error = getattr(error, "cause", None) or error  # Ray wraps what an actor raised
                return Failed(f"{type(error).__name__}: {error}", traceback.format_exc())
        return Failed(f"its processes died {_ATTEMPTS} times, perhaps for lack of memory: {cause}")


class Engine(Protocol):
    def perform(self, tasks: Sequence[Task]) -> Iterator[tuple[Task, Record | Failed]]:
        """Each task with its result, as they finish."""


class OneByOne:
    def __init__(self, host: Host):
        self._host = host

    def perform(self, tasks: Sequence[Task]) -> Iterator[tuple[Task, Record | Failed]]:
        return ((task, task.perform(self._host)) for task in tasks)


def _as_record(tuning: Tuning) -> Record:
    fields = asdict(tuning)
    arrays = {name: fields.pop(name) for name in list(fields) if isinstance(fields[name], np.ndarray)}
    return Record(arrays, fields)


def as_tuning(record: Record) -> Tuning:
    span = record.facts["span"]
    return replace(Tuning(**record.arrays, **record.facts), span=span and tuple(span))
