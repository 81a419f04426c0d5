"""A sweep's runs as Ray tasks, each on the local engine of one worker."""

from __future__ import annotations

import itertools
import pickle
import traceback
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import ray
from ray import cloudpickle
from ray.exceptions import RayError
from threadpoolctl import threadpool_limits

from sensornet.engine.host import Host
from sensornet.study.scheduling import Failed, Task, TaskResult, perform

_ATTEMPTS = 4


@ray.remote(num_cpus=1, max_retries=0)
def _perform(job: bytes, rest: bytes, sensors_per_group: int | None) -> TaskResult:
    try:
        kind, fields = pickle.loads(rest)
        task = kind(pickle.loads(job), *fields)
    except Exception as error:
        return _unsent(error)
    with threadpool_limits(1):
        return perform(task, Host(sensors_per_group))


def _unsent(error: Exception) -> Failed:
    return Failed(f"it could not be sent to a worker: {type(error).__name__}: {error}", traceback.format_exc())


class _Attempt(NamedTuple):
    task: Task
    number: int


class TaskPool:
    """A task whose worker or node dies is tried again here. Ray's own retries never end if the cause is memory."""

    def __init__(self, jobs: int, sensors_per_group: int | None):
        self._jobs, self._sensors_per_group = jobs, sensors_per_group

    def perform(self, tasks: Sequence[Task]) -> Iterator[tuple[Task, TaskResult]]:
        started = self._start(tasks)
        running = dict(itertools.islice(started, self._jobs))
        try:
            while running:
                (finished,), _ = ray.wait(list(running))
                task, attempt = running.pop(finished)
                try:
                    result = ray.get(finished)
                except RayError as error:
                    if attempt < _ATTEMPTS:
                        running.update(self._start([task], attempt + 1))
                        continue
                    cause = f"its worker kept dying, perhaps for lack of memory ({type(error).__name__})"
                    result = Failed(cause, str(error))
                running.update(itertools.islice(started, 1))
                yield task, result
        finally:
            for reference in running if ray.is_initialized() else ():  # or Ray would start itself, listening outward
                with suppress(RayError, TypeError, ValueError):
                    ray.cancel(reference, force=True)

    def _start(self, tasks: Sequence[Task], attempt: int = 1) -> Iterator[tuple[ray.ObjectRef, _Attempt]]:
        """A job, with all its data, goes into the object store once, and stays until its last task has started."""
        left = Counter(id(task.job) for task in tasks)
        stored: dict[int, ray.ObjectRef] = {}
        for task in tasks:
            key = id(task.job)
            left[key] -= 1
            try:
                job = stored.pop(key) if key in stored else ray.put(cloudpickle.dumps(task.job))
            except Exception as error:
                yield ray.put(_unsent(error)), _Attempt(task, attempt)
                continue
            if left[key]:
                stored[key] = job
            rest = pickle.dumps((type(task), task[1:]))
            yield _perform.remote(job, rest, self._sensors_per_group), _Attempt(task, attempt)
