"""What the command line prints. Users' text is never read as markup."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table

from sensornet import options
from sensornet.readers.options import count
from sensornet.scenario.yaml_text import load_yaml
from sensornet.study.memory import gigabytes, memory_at_hand
from sensornet.study.plan import Plan, describe

if TYPE_CHECKING:
    from sensornet.results.folder import Results

_MOST_ROWS = 60
_COLUMNS: dict[str, tuple[str, Callable[[float], str]]] = {
    "rmse": ("RMSE", "{:.4g}".format),
    "rmse_ci95": ("±95%", "{:.2g}".format),
    "nees": ("NEES", "{:.3g}".format),
    "sent_fraction": ("sent", "{:.1%}".format),
    "air_bytes": ("bytes/slot", "{:,.0f}".format),
    "energy_j": ("mJ/slot", lambda joules: f"{1e3 * joules:,.{0 if joules >= 0.1 else 2}f}"),
    "rounds": ("rounds", "{:.3g}".format),
    "seconds": ("seconds", "{:.2g}".format),
}
_out = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
_err = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)


@contextmanager
def progress_bar(name: str) -> Iterator[Callable[[int, int], None]]:
    from rich import progress

    columns = progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeElapsedColumn()
    title = progress.TextColumn("{task.description}", markup=False)
    with progress.Progress(title, *columns, console=_err, transient=True, disable=not _err.is_terminal) as bar:
        task = bar.add_task(name, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def show_notes(plan: Plan) -> None:
    for note in plan.notes:
        _err.print(note)


def show_plan(plan: Plan) -> None:
    study, first = plan.study, plan.study.points[0].scenario
    site = first.site
    sizes = count(site.states, "state"), count(site.sensors, "sensor"), count(site.rows, "row")
    _out.print(f"{study.name} is valid.")
    _out.print(f"World: {first.world.kind} with {', '.join(sizes)} and {count(first.length, 'slot')}.")
    _out.print(f"Network: {first.network.topology.kind}.")
    for name, method in first.methods.items():
        _out.print(f"  {name}: {describe(method)}")
    _out.print(f"{count(len(study.points), 'sweep point')}, {count(sum(plan.runs.values()), 'run')} in all.")
    _out.print(f"Memory: about {gigabytes(plan.memory)} for one run, of the {gigabytes(memory_at_hand())} here.")
    for note in plan.notes:
        _out.print(note)
    for warning in plan.warnings:
        _err.print(f"warning: {warning}", style="yellow")


def show_results(results: Results, folder: Path, with_report: bool = True) -> None:
    from sensornet.results.report import answer

    summary, keys = results.summary, ["method", *results.manifest["swept"]]
    shown = {name: look for name, look in _COLUMNS.items() if summary[name].notna().any()}
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, show_edge=False)
    for key in keys:
        table.add_column(key, no_wrap=True)
    for title, _ in shown.values():
        table.add_column(title, justify="right", no_wrap=True)
    for row in summary.head(_MOST_ROWS).to_dict("records"):
        figures = [text(row[name]) if row[name] == row[name] else "" for name, (_, text) in shown.items()]
        table.add_row(*(str(row[key]) for key in keys), *figures)
    _print_whole(table)
    if len(summary) > _MOST_ROWS:
        _out.print(f"... and {len(summary) - _MOST_ROWS:,} more rows in summary.csv.")
    _out.print("\n".join(["", *answer(results), ""]))
    for warning in results.warnings:
        _err.print(f"warning: {warning}", style="yellow")
    for failure in results.failures:
        at = "".join(f", {path} = {failure[path]}" for path in keys[1:])
        _err.print(f"failed: '{failure['method']}'{at}: {failure['error']}", style="red")
    for title, path in (("Report", folder / "report.html"), ("Figure", folder / "figures" / "rmse_vs_bytes.png")):
        if with_report and path.exists():
            _out.print(f"{title}: {path}")


def show_catalogue(scenarios: dict[str, Path]) -> None:
    sections: dict[str, dict[str, Any]] = {
        "Shipped scenarios": {name: load_yaml(path).data.get("description", "") for name, path in scenarios.items()}
    }
    for key, kinds in options.KEYS.items():
        sections[key] = {kind: kinds.describe(kind) for kind in kinds.options}
    width = max(len(name) for section in sections.values() for name in section)
    for title, section in sections.items():
        _out.print(title, style="bold")
        _out.print("".join(f"  {name:{width}}  {text}\n" for name, text in section.items()))


def _print_whole(table: Table) -> None:
    """Wider than the terminal if it must be: a figure that is cut short is a wrong one."""
    width = _out.measure(table, options=_out.options.update_width(10_000)).maximum
    Console(markup=False, highlight=False, emoji=False, width=width).print(table)
