"""Does whatever a study's folder still lacks, saving each piece as it finishes.

Tasks that need the same samples follow each other, so that a process generates them once.
"""

from __future__ import annotations

import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, Protocol, TypeAlias

from threadpoolctl import threadpool_limits

from sensornet.engine import samples
from sensornet.engine.host import Host, HostFailure
from sensornet.engine.job import Job, forget_setups
from sensornet.engine.run import Run, simulate
from sensornet.nodes.budget import Calibration
from sensornet.results.runs.parts import Parts
from sensornet.results.runs.record import RunRecord
from sensornet.study.calibration import calibrate, stand_in
from sensornet.study.plan import Plan
from sensornet.study.rehearsal import forget_trials

Progress = Callable[[int, int], None]
"""Called with the number of tasks done, and the number in all."""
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


def run_lacking(
    plan: Plan, engine: Engine, parts: Parts, save_estimates: bool, progress: Progress
) -> dict[str, Failed]:
    """Returns the jobs that failed. Linear algebra keeps to one thread, so results do not depend on the cores."""
    stand_ins = {key: other for key, job in plan.jobs.items() if (other := stand_in(job))}
    rehearsed = {job.fingerprint: job for job in stand_ins.values()}
    unrehearsed = [job for key, job in rehearsed.items() if not parts.has(key)]
    lacking = {key: {run for run in range(count) if not parts.has(key, run)} for key, count in plan.runs.items()}
    total = len(rehearsed) + sum(plan.runs.values())
    done = total - len(unrehearsed) - sum(map(len, lacking.values()))
    failed: dict[str, Failed] = {}

    def perform(tasks: list[Task]) -> None:
        nonlocal done
        progress(done, total)
        for task, result in engine.perform(tasks):
            if isinstance(result, Failed):
                failed.setdefault(task.job.fingerprint, result)
            else:
                parts.save(result, task.job.fingerprint, task.number if isinstance(task, Run) else None)
            done += 1
            progress(done, total)

    try:
        with threadpool_limits(1):
            perform([Rehearsal(job) for jobs in _by_world(unrehearsed) for job in jobs])
            calibrations = {}
            for key, job in plan.jobs.items():
                if key not in stand_ins:
                    calibrations[key] = Calibration.for_range(job.scenario.network.range, job.scenario.site.quantities)
                elif stand_ins[key].fingerprint in failed:
                    failed[key] = failed[stand_ins[key].fingerprint]
                else:
                    calibrations[key] = _saved_calibration(parts, stand_ins[key].fingerprint)
            ready = [plan.jobs[key] for key in calibrations]
            perform(list(_runs(ready, lacking, calibrations, save_estimates)))
    finally:
        forget_setups()
        forget_trials()
        samples.shared.clear()
    return {key: failed[key] for key in plan.jobs if key in failed}


def _runs(
    jobs: list[Job], lacking: dict[str, set[int]], calibrations: dict[str, Calibration], save_estimates: bool
) -> Iterator[Run]:
    for alike in _by_world(jobs):
        for number in sorted(set().union(*(lacking[job.fingerprint] for job in alike))):
            due = [job for job in alike if number in lacking[job.fingerprint]]
            for job in due:
                yield Run(job, number, calibrations[job.fingerprint], save_estimates, shares_world=len(due) > 1)


def _by_world(jobs: Iterable[Job]) -> Iterable[list[Job]]:
    groups: dict[tuple[str, int], list[Job]] = {}
    for job in jobs:
        groups.setdefault((job.world_key, job.scenario.length), []).append(job)
    return groups.values()


def _saved_calibration(parts: Parts, rehearsal: str) -> Calibration:
    fields = parts.load_fields(rehearsal)
    span = fields.pop("span")
    return Calibration(None if span is None else tuple(span), **fields)
