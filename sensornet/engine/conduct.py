"""Conducts a study: does whatever its folder still lacks, saving each piece as it finishes."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from threadpoolctl import threadpool_limits

from sensornet.engine.calibration import stand_in
from sensornet.engine.job import forget_setups
from sensornet.engine.plan import Plan
from sensornet.engine.tasks import Engine, Failed, Task, as_tuning
from sensornet.nodes.budget import Tuning
from sensornet.results.record import Parts

Progress = Callable[[int, int], None]
"""Called with the number of tasks done, and the number in all."""


def conduct(plan: Plan, engine: Engine, parts: Parts, save_estimates: bool, progress: Progress) -> dict[str, Failed]:
    """Returns the jobs that failed. Linear algebra keeps to one thread, so results do not depend on the cores."""
    runs, failed = plan.runs, dict[str, Failed]()
    stand_ins = {key: other for key, job in plan.jobs.items() if (other := stand_in(job))}
    rehearsed = {job.fingerprint: job for job in stand_ins.values()}
    rehearsals = [Task(job) for key, job in rehearsed.items() if not parts.has(key)]
    lacking = {key: [run for run in range(count) if not parts.has(key, run)] for key, count in runs.items()}
    total = len(rehearsed) + sum(runs.values())
    done = total - len(rehearsals) - sum(map(len, lacking.values()))

    def perform(tasks: list[Task]) -> None:
        nonlocal done
        progress(done, total)
        for task, result in engine.perform(tasks):
            if isinstance(result, Failed):
                failed.setdefault(task.job.fingerprint, result)
            else:
                parts.save(result, task.job.fingerprint, task.run)
            progress(done := done + 1, total)

    def real_runs() -> Iterator[Task]:
        for key, job in plan.jobs.items():
            rehearsal = stand_ins[key].fingerprint if key in stand_ins else None
            if rehearsal in failed:
                failed[key] = failed[rehearsal]
                continue
            tuning = as_tuning(parts.load(rehearsal)) if rehearsal else Tuning(job.scenario.network.range)
            yield from (Task(job, run, tuning, save_estimates) for run in lacking[key])

    try:
        with threadpool_limits(1):
            perform(rehearsals)
            perform(list(real_runs()))
    finally:
        forget_setups()
    return {key: failed[key] for key in plan.jobs if key in failed}
