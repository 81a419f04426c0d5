"""report.html: one file that needs no network. Every piece of a user's text is escaped here."""

from __future__ import annotations

import base64
import json
from collections.abc import Iterable
from html import escape
from importlib.resources import files
from string import Template

from sensornet.results.folder import Results
from sensornet.results.report.charts import Figure
from sensornet.results.report.figures import Detail
from sensornet.results.report.outcomes import Outcome, Outcomes, pareto_front
from sensornet.results.report.verdict import answer
from sensornet.results.report.words import number, plain, swept_value

_MOST_ROWS = 2000
_COLUMNS = {
    "rmse": "RMSE",
    "rmse_ci95": "± (95%)",
    "nees": "NEES",
    "air_bytes": "Bytes on air",
    "messages": "Messages",
    "dropped": "Dropped",
    "energy_j": "Energy, J",
    "busiest_energy_j": "Busiest node, J",
    "lifetime_slots": "Lifetime, slots",
    "first_death_slot": "First death",
    "sent_fraction": "Share sent",
    "update_fraction": "Share updated",
    "smoothed_fraction": "Share smoothed",
    "rounds": "Rounds",
    "converged": "Share converged",
    "fallbacks": "Fallbacks",
    "worst_node_rmse": "Worst node's RMSE",
    "disagreement": "Disagreement",
    "ser_db": "SER, dB",
    "homotopy_steps": "Homotopy steps",
    "seconds": "Seconds per run",
}


def page(results: Results, outcomes: Outcomes, figures: list[Figure], details: list[Detail], vega: str) -> str:
    manifest = results.manifest
    specs = {"study": _specs(figures), "details": {detail.point: _specs(detail.figures) for detail in details}}
    methods = [f"{name}: {kinds}" for name, kinds in (manifest.get("methods") or {}).items()]
    versions = ", ".join(f"{name} {version}" for name, version in (manifest.get("versions") or {}).items())
    return Template(_asset("page.html")).substitute(
        name=_text(manifest.get("name") or "sensornet"),
        description=_text(manifest.get("description") or ""),
        answer=_section("answer", "The answer", answer(results)),
        failures=_section("failures", "Failures", _failures(results, outcomes)),
        warnings=_section("warnings", "Warnings", results.warnings),
        notes=_section("notes", "Notes", manifest.get("notes") or []),
        methods=_section("methods", "Methods", methods),
        table=_table(outcomes),
        chooser=_chooser(details, len(outcomes.points)),
        versions=_text(versions),
        style=_asset("page.css"),
        specs=json.dumps(specs, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        vega=vega.replace("</script", "<\\/script"),
        script=_asset("page.js"),
    )


def notebook_page(sentences: list[str], title: str, svg: str | None) -> str:
    headline, *remarks = sentences
    html = f"<p><strong>{_text(headline)}</strong></p>"
    if svg is not None:
        source = base64.b64encode(svg.encode()).decode()
        html += f'<img alt="{_text(title)}" style="max-width: 100%" src="data:image/svg+xml;base64,{source}">'
    items = "".join(f"<li>{_text(remark)}</li>" for remark in remarks)
    return f"<div>{html}<ul>{items}</ul></div>"


def _asset(name: str) -> str:
    return files("sensornet.results.report").joinpath(name).read_text(encoding="utf-8")


def _text(text: object) -> str:
    return escape(plain(text))


def _specs(figures: list[Figure]) -> list[dict[str, object]]:
    return [{"name": figure.name, "title": figure.title, "spec": figure.spec} for figure in figures]


def _section(name: str, title: str, lines: Iterable[str]) -> str:
    items = "".join(f"<li>{_text(line)}</li>\n" for line in lines)
    return f'<section id="{name}"><h2>{title}</h2><ul>\n{items}</ul></section>' if items else ""


def _failures(results: Results, outcomes: Outcomes) -> Iterable[str]:
    for failure in results.failures:
        others = outcomes.points.get(failure["point"])
        where = others[0].values(outcomes.swept) if others else f"sweep point {failure['point']}"
        yield f"{failure['method']}{f' ({where})' if outcomes.swept else ''}: {failure['error']}"


def _table(outcomes: Outcomes) -> str:
    if not outcomes.all:
        return ""
    columns = [column for column in _COLUMNS if any(outcome.has(column) for outcome in outcomes.all)]
    front = {outcome for own in outcomes.settings.values() for outcome in pareto_front(own, "air_bytes")}
    rows = [outcome for own in outcomes.settings.values() for outcome in sorted(own, key=lambda o: o["air_bytes"])]
    head = "".join(f"<th>{_text(title)}</th>" for title in ["Method", *outcomes.swept, *map(_COLUMNS.get, columns)])
    body = "\n".join(_row(outcome, outcomes, columns, outcome in front) for outcome in rows[:_MOST_ROWS])
    cut = f" These are the first {_MOST_ROWS:,} of {len(rows):,} rows." if len(rows) > _MOST_ROWS else ""
    return (
        "<h2>Summary</h2><p class='hint'>Traffic and energy are per slot. Bold rows are on the Pareto front of RMSE "
        f"and bytes.{cut} summary.csv has every column and digit.</p>"
        f"<div class='scroll'><table><thead><tr>{head}</tr></thead><tbody>\n{body}</tbody></table></div>"
    )


def _row(outcome: Outcome, outcomes: Outcomes, columns: list[str], best: bool) -> str:
    own = [*outcomes.conditions, *outcome.choices]
    cells = [outcome.method, *(swept_value(outcome.row[path]) if path in own else "any" for path in outcomes.swept)]
    cells += [number(outcome[column], 4) for column in columns]
    return ("<tr class='front'>" if best else "<tr>") + "".join(f"<td>{_text(cell)}</td>" for cell in cells) + "</tr>"


def _chooser(details: list[Detail], points: int) -> str:
    if not details:
        return ""
    options = "".join(
        f"<option value='{detail.point}'{' selected' * (detail is details[0])}>{_text(detail.label)}</option>"
        for detail in sorted(details, key=lambda detail: detail.point)
    )
    some = f" ({len(details)} of {points:,})" if len(details) < points else ""
    return (
        f"<h2>In detail</h2><p{' hidden' * (points == 1)}>"
        f"<label>Sweep point{some}: <select id='point'>{options}</select></label></p>"
    )
