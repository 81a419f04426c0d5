"""The units of a study's work, and engines, which get them done."""

from __future__ import annotations

import traceback
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol, TypeAlias

from sensornet.engine.host import Host, HostFailure
from sensornet.engine.job import Job
from sensornet.engine.run import Run, simulate
from sensornet.nodes.budget import Calibration
from sensornet.results.runs.record import RunRecord
from sensornet.study.calibration import calibrate

_ATTEMPTS = 4  # a process that dies this often is killed by the task, not by chance


class Failed(NamedTuple):
    """A task that raised. It is a result like any other, so that the rest go on."""

    error: str
    trace: str = ""


TaskResult: TypeAlias = RunRecord | Calibration | Failed


class Rehearsal(NamedTuple):
    job: Job


Task: TypeAlias = Run | Rehearsal


def perform(task: Task, host: Host) -> TaskResult:
    for _ in range(_ATTEMPTS):
        try:
            return simulate(task, host) if isinstance(task, Run) else calibrate(task.job)
        except HostFailure as failure:
            cause = str(failure)
        except Exception as error:
            error = getattr(error, "cause", None) or error  # Ray wraps what an actor raised
            return Failed(f"{type(error).__name__}: {error}", traceback.format_exc())
    return Failed(f"its processes died {_ATTEMPTS} times, perhaps for lack of memory: {cause}")


class Engine(Protocol):
    def perform(self, tasks: Sequence[Task]) -> Iterator[tuple[Task, TaskResult]]:
        """Each task with its result, as they finish."""


class OneByOne:
    def __init__(self, host: Host):
        self._host = host

    def perform(self, tasks: Sequence[Task]) -> Iterator[tuple[Task, TaskResult]]:
        return ((task, perform(task, self._host)) for task in tasks)
