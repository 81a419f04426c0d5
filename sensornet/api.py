"""`sensornet.run`, and the one place that picks an engine."""

from __future__ import annotations

import shutil
import tempfile
import warnings
import weakref
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sensornet.catalogue import load_kinds, locate
from sensornet.engine.host import LocalHost
from sensornet.errors import InputError, suggest
from sensornet.results import destination, report
from sensornet.results.folder import Results
from sensornet.scenario.study import Study, load_study
from sensornet.study.plan import Plan, make_plan
from sensornet.study.runner import run_plan
from sensornet.study.tasks import Engine, OneByOne


class RunFailed(RuntimeError):
    """No method gave a result."""


@dataclass(frozen=True)
class Placement:
    """Where a study runs. It never changes the results."""

    engine: str | None = None
    address: str | None = None
    sensors_per_actor: int | None = None
    jobs: int | None = None

    def __post_init__(self) -> None:
        if self.engine not in (None, "local", "ray"):
            raise InputError(f"unknown engine '{self.engine}'. {suggest(self.engine, ['local', 'ray'])}")
        for flag, count in (("--sensors-per-actor", self.sensors_per_actor), ("--jobs", self.jobs)):
            if count is not None and (not isinstance(count, int) or count < 1):
                raise InputError(f"expected a whole number from 1; got {count}", field=flag)
        if self.engine == "local" and self.address and not self.jobs:
            raise InputError("the local engine uses no cluster. Add --jobs, or use --engine ray.", field="--address")

    @property
    def uses_tasks(self) -> bool:
        return self.jobs is not None and (self.jobs > 1 or (bool(self.address) and self.engine != "ray"))

    def start(self, plan: Plan) -> AbstractContextManager[Engine]:
        if not (self.uses_tasks or self.engine == "ray" or self.address):
            return nullcontext(OneByOne(LocalHost(self.sensors_per_actor)))
        from sensornet_actors.engines import ray_engine

        return ray_engine(plan, self.address, self.sensors_per_actor, self.jobs if self.uses_tasks else None)


def run(
    scenario: str | Path | Mapping[str, Any],
    out: str | Path | None = None,
    *,
    engine: str | None = None,
    address: str | None = None,
    sensors_per_actor: int | None = None,
    jobs: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    save_estimates: bool = False,
    resume: bool = False,
    overwrite: bool = False,
    plugins: Iterable[str | Path] = (),
    report: bool | None = None,
) -> Results:
    """Run a scenario: a file, a shipped scenario's name, or a mapping. The keywords are the command line's flags.

    `overrides` maps dotted paths to values. Without `out`, results live in a temporary folder for as long as the
    returned object does, and there is no `report` unless you ask for one. Bad input raises `InputError`. A method that
    fails is named in a warning and in `.failures`; if all fail, `RunFailed` is raised.
    """
    placement = Placement(engine, address, sensors_per_actor, jobs)
    load_kinds(plugins)
    study = load_study(scenario if isinstance(scenario, Mapping) else locate(scenario), overrides)
    folder = Path(tempfile.mkdtemp(prefix="sensornet-") if out is None else out).expanduser()
    try:
        flags = save_estimates, resume, overwrite, out is not None if report is None else report
        results = run_study(study, folder, placement, *flags)
    except BaseException:
        if out is None:
            shutil.rmtree(folder, ignore_errors=True)
        raise
    if out is None:
        weakref.finalize(results, shutil.rmtree, folder, ignore_errors=True)
    failures = [f"'{failure['method']}' failed: {failure['error']}" for failure in results.failures]
    if failures and results.summary.empty:
        raise RunFailed("\n".join([*failures[:5], (folder / "failures.txt").read_text("utf-8")[:5000]]))
    for text in (*results.warnings, *failures):
        warnings.warn(text, stacklevel=2)
    return results


def run_study(
    study: Study,
    folder: Path,
    placement: Placement,
    save_estimates: bool,
    resume: bool,
    overwrite: bool,
    with_report: bool = True,
    planned: Callable[[Plan], None] = lambda plan: None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Results:
    if resume and overwrite:
        raise InputError("give --resume or --overwrite, not both")
    manifest = destination.earlier_manifest(folder, study, save_estimates, resume, overwrite)
    if with_report:
        report.warm_up()
    plan = make_plan(study, save_estimates, runs_here=not placement.address)
    planned(plan)
    if not (manifest and manifest["complete"]):
        with placement.start(plan) as engine:
            run_plan(plan, engine, folder, manifest, save_estimates, progress)
    results = Results(folder.resolve())
    if with_report:
        report.write_report(results)
    return results
