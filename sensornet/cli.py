"""The command line. Each command imports what it needs, so that `--help` and `check` start quickly."""

from __future__ import annotations

import atexit
import gc
import json
import signal
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from sensornet.scenario.errors import InputError

app = typer.Typer(
    help="What accuracy does each byte and joule buy in a wireless sensor network?",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Scenario = Annotated[str, typer.Argument(metavar="SCENARIO", help="A YAML file, or a name from `sensornet list`.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="PATH=VALUE", help="Replace a value, such as world.sensors=100.")
]
Plugins = Annotated[
    list[Path] | None, typer.Option("--plugin", metavar="FILE", help="A Python file that adds rules or estimators.")
]


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


@app.command()
def run(
    scenario: Scenario,
    out: Annotated[Path | None, _option("DIR", "The result folder; results/NAME by default.")] = None,
    engine: Annotated[str | None, _option("local|ray", "In this process (the default), or on Ray actors.")] = None,
    address: Annotated[str | None, _option("HOST:PORT", "Join this Ray cluster rather than start one.")] = None,
    sensors_per_actor: Annotated[int | None, _option("N", "Chosen from the cores and memory by default.")] = None,
    settings: Settings = None,
    save_estimates: Annotated[bool, typer.Option("--save-estimates", help="Also write estimates.csv.")] = False,
    jobs: Annotated[int | None, _option("N", "Do N runs at a time, as Ray tasks.")] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Finish a study that was interrupted.")] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the results in --out.")] = False,
    plugins: Plugins = None,
) -> None:
    """Run a scenario, and write its tables, figures and report."""
    from sensornet import display
    from sensornet.api import Placement, run_study
    from sensornet.results.destination import default_folder

    placement, study = Placement(engine, address, sensors_per_actor, jobs), _study(scenario, settings, plugins)
    folder = out.expanduser() if out else default_folder(study, resume)
    again = f"Finished runs are kept in {folder}: add --resume to go on."
    try:
        with display.progress_bar(study.name) as progress:
            flags = save_estimates, resume, overwrite
            results = run_study(study, folder, placement, *flags, planned=display.show_notes, progress=progress)
    except KeyboardInterrupt:
        _leave(f"Interrupted. {again}", 130)
    except OSError as error:
        _leave(f"error: {error}. {again}", 1)
    display.show_results(results, folder)
    if results.failures:
        _leave(f"Tracebacks are in {folder / 'failures.txt'}. --resume tries the failed runs again.", 1)


@app.command()
def check(scenario: Scenario, settings: Settings = None, plugins: Plugins = None) -> None:
    """Check a scenario and its files, and say what it would run."""
    from sensornet import display
    from sensornet.engine.plan import make_plan

    display.show_plan(make_plan(_study(scenario, settings, plugins)))


@app.command("list")
def list_(plugins: Plugins = None) -> None:
    """List the shipped scenarios, and every kind of world, send rule, estimator and network."""
    from sensornet import catalogue, display

    catalogue.load_kinds(plugins or ())
    display.show_catalogue(catalogue.shipped_scenarios())


@app.command()
def init(
    name: Annotated[Path, typer.Argument(metavar="NAME", help="The file to write; .yaml is added.")],
    data: Annotated[Path | None, _option("FILE", "Compare the sensible schemes on this table of readings.")] = None,
    positions: Annotated[Path | None, _option("FILE", "With --data: where the sensors stand.")] = None,
) -> None:
    """Write a commented scenario to start from."""
    from sensornet.starter import write_starter

    for line in write_starter(name, data, positions):
        typer.echo(line)


@app.command()
def report(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A result folder.")]) -> None:
    """Rebuild a result folder's report and figures."""
    from sensornet import display
    from sensornet.results.folder import Results
    from sensornet.results.report import write_report

    write_report(results := Results(folder))
    display.show_results(results, folder)


@app.command()
def schema(plugins: Plugins = None) -> None:
    """Print the JSON Schema of scenario files, for editors."""
    from sensornet.catalogue import load_kinds
    from sensornet.scenario.schema import json_schema

    load_kinds(plugins or ())
    typer.echo(json.dumps(json_schema(), indent=2))


def _study(scenario: str, settings: list[str] | None, plugins: list[Path] | None) -> Any:
    from sensornet.catalogue import load_kinds, locate
    from sensornet.scenario.files import parse_yaml_value
    from sensornet.scenario.study import load_study

    overrides = {}
    for setting in settings or ():
        path, equals, value = setting.partition("=")
        if not equals or not path.strip():
            raise InputError(f"expected PATH=VALUE, such as budget=0.1; got '{setting}'", field="--set")
        overrides[path.strip()] = parse_yaml_value(value)
    load_kinds(plugins or ())
    return load_study(locate(scenario), overrides)


def _leave(message: str, status: int) -> None:
    print(message, file=sys.stderr)
    sys.exit(status)


def main() -> None:
    # Importing makes many objects and no garbage: looking for some, then and at exit, is a fifth of a small run.
    gc.set_threshold(100_000, 50, 50)
    atexit.register(gc.freeze)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        app(prog_name="sensornet")
    except InputError as error:
        _leave(f"error: {error}", 2)
    except OSError as error:
        _leave(f"error: {error}", 1)
