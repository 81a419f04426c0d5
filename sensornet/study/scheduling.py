"""Does whatever a study's folder still lacks, saving each piece as it finishes."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from threadpoolctl import threadpool_limits

from sensornet.engine.job import forget_setups
from sensornet.nodes.budget import Calibration
from sensornet.results.parts import Parts
from sensornet.study.calibration import stand_in
from sensornet.study.plan import Plan
from sensornet.study.tasks import Engine, Failed, Task

Progress = Callable[[int, int], None]
"""Called with the number of tasks done, and the number in all."""


def run_lacking(
    plan: Plan, engine: Engine, parts: Parts, save_estimates: bool, progress: Progress
) -> dict[str, Failed]:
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
            calibration = _saved_calibration(parts, rehearsal) if rehearsal else Calibration(job.scenario.network.range)
            yield from (Task(job, run, calibration, save_estimates) for run in lacking[key])

    try:
        with threadpool_limits(1):
            perform(rehearsals)
            perform(list(real_runs()))
    finally:
        forget_setups()
    return {key: failed[key] for key in plan.jobs if key in failed}


def _saved_calibration(parts: Parts, rehearsal: str) -> Calibration:
    fields = parts.load_fields(rehearsal)
    span = fields.pop("span")
    return Calibration(None if span is None else tuple(span), **fields)
