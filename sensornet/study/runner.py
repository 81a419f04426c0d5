"""Takes a planned study all the way to its result folder."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from sensornet.results import destination
from sensornet.results.assembly import write_tables
from sensornet.results.parts import Parts
from sensornet.study.plan import Plan, describe
from sensornet.study.scheduling import Progress, run_lacking
from sensornet.study.tasks import Engine


def run_plan(
    plan: Plan,
    start_engine: Callable[[], AbstractContextManager[Engine]],
    folder: Path,
    manifest: dict[str, Any] | None,
    save_estimates: bool,
    progress: Progress,
) -> None:
    """Goes on from `manifest` if there is one. The folder is not touched until the engine has started."""
    if manifest and manifest["complete"]:
        return
    study, parts = plan.study, Parts(folder)
    with start_engine() as engine:
        if manifest is None:
            methods = {name: describe(method) for name, method in study.points[0].scenario.methods.items()}
            said = {"methods": methods, "notes": plan.notes, "warnings": plan.warnings}
            manifest = destination.begin(folder, study, save_estimates, **said)
        destination.write_scenario(folder, study)
        failed = run_lacking(plan, engine, parts, manifest["save_estimates"], progress)

    cases = [case for case in plan.cases if case.job not in failed]
    warnings = plan.warnings + write_tables(folder, cases, study.swept, parts, manifest["save_estimates"])
    failures = [case.key | {"error": failed[case.job].error} for case in plan.cases if case.job in failed]
    (folder / "failures.txt").unlink(missing_ok=True)
    if failed:
        (folder / "failures.txt").write_text("\n".join(each.trace or each.error for each in failed.values()), "utf-8")
    destination.write_manifest(folder, manifest | {"warnings": warnings, "failures": failures, "complete": not failed})
    if not failed:
        parts.remove()
