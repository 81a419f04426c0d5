"""The commands that run, check and report a study."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from sensornet.cli.arguments import Plugins, Scenario, Settings, leave, option, study_from


def run(
    scenario: Scenario,
    out: Annotated[Path | None, option("DIR", "The result folder; results/NAME by default.")] = None,
    engine: Annotated[str | None, option("local|ray", "In this process (the default), or on Ray actors.")] = None,
    address: Annotated[str | None, option("HOST:PORT", "Join this Ray cluster rather than start one.")] = None,
    sensors_per_actor: Annotated[int | None, option("N", "Chosen from the cores and memory by default.")] = None,
    settings: Settings = None,
    save_estimates: Annotated[bool, typer.Option("--save-estimates", help="Also write estimates.csv.")] = False,
    jobs: Annotated[int | None, option("N", "Do N runs at a time, as Ray tasks.")] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Finish a study that was interrupted.")] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the results in --out.")] = False,
    plugins: Plugins = None,
    no_report: Annotated[bool, typer.Option("--no-report", help="Write the tables only.")] = False,
) -> None:
    """Run a scenario, and write its tables, figures and report."""
    from sensornet.api import Placement, run_study
    from sensornet.cli import display
    from sensornet.results.destination import default_folder

    placement, study = Placement(engine, address, sensors_per_actor, jobs), study_from(scenario, settings, plugins)
    folder = out.expanduser() if out else default_folder(study, resume)
    again = f"Finished runs are kept in {folder}: add --resume to go on."
    try:
        with display.progress_bar(study.name) as progress:
            flags = save_estimates, resume, overwrite, not no_report
            results = run_study(study, folder, placement, *flags, planned=display.show_notes, progress=progress)
    except KeyboardInterrupt:
        leave(f"Interrupted. {again}", 130)
    except OSError as error:
        leave(f"error: {error}. {again}", 1)
    display.show_results(results, folder, with_report=not no_report)
    if results.failures:
        leave(f"Tracebacks are in {folder / 'failures.txt'}. --resume tries the failed runs again.", 1)


def check(scenario: Scenario, settings: Settings = None, plugins: Plugins = None) -> None:
    """Check a scenario and its files, and say what it would run."""
    from sensornet.cli import display
    from sensornet.study.plan import make_plan

    display.show_plan(make_plan(study_from(scenario, settings, plugins)))


def report(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A result folder.")]) -> None:
    """Rebuild a result folder's report and figures."""
    from sensornet.cli import display
    from sensornet.results.folder import Results
    from sensornet.results.report import write_report

    write_report(results := Results(folder))
    display.show_results(results, folder)


COMMANDS: dict[str, Callable[..., None]] = {"run": run, "check": check, "report": report}
