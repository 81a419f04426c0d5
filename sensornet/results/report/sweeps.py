"""Error and cost against each swept path but the budget, with the other paths held at one sweep point."""

from __future__ import annotations

from collections.abc import Iterable

from sensornet.results.report import charts, curves
from sensornet.results.report.charts import Figure, Spec
from sensornet.results.report.view import View, spread, values_text
from sensornet.results.report.words import plain, swept_value
from sensornet.results.verdict.schemes import Scheme, grouped

MOST_SWEEPS = 4
_MOST_CATEGORIES = 24


def sweep_figures(view: View, point: int) -> list[Figure]:
    varied = [path for path in view.swept if len({_values(scheme, [path]) for scheme in view.schemes}) > 1]
    paths = [path for path in varied if path != "budget"][:MOST_SWEEPS]
    held = view.points[point][0]
    return [_against_path(view, f"sweep_{index}", path, held) for index, path in enumerate(paths, start=1)]


def _against_path(view: View, name: str, path: str, held: Scheme) -> Figure:
    others = [other for other in view.swept if other != path]
    alike = [scheme for scheme in view.schemes if _values(scheme, others) == _values(held, others)]
    values = list(grouped(alike, lambda scheme: scheme.row[path]))
    numeric = path != "seed" and all(type(value) in (int, float) for value in values)
    most = max(2, curves.MOST_MARKS // len(view.methods)) if numeric else _MOST_CATEGORIES
    places = {value: value if numeric else index for index, value in enumerate(spread(values, most))}
    schemes = [scheme for scheme in alike if scheme.row[path] in places]
    cost_title, unit_size = view.cost.scale_for(schemes)
    table = curves.columns(view, schemes) | {
        "x": [places[scheme.row[path]] for scheme in schemes],
        "cost": [view.cost.of(scheme) / unit_size for scheme in schemes],
    }

    x = charts.axis("x", plain(path, 50), table["x"]) if numeric else _categories(path)
    notes = [f"With {values_text({other: held.row[other] for other in others})}." if others else ""]
    panels = []
    if any(scheme.has("rmse") for scheme in schemes):
        y = curves.error_axis(view, table)
        panels.append(curves.marks(view, table, x, y, joined=numeric) + curves.target_line(view, y))
        notes += curves.key(view, table)
    cost = charts.axis("cost", cost_title, table["cost"], zero=True)
    panels.append(curves.marks(view, table, x, cost, joined=numeric))
    if len(places) < len(values):
        notes.append(f"{len(places)} of {len(values)} values are shown.")

    body = charts.data(table, exact=["x", "error", "low", "high"])
    body["hconcat"] = [{"layer": layers, "width": 340, "height": 280} for layers in panels]
    ticks = [] if numeric else [plain(swept_value(value), 30) for value in places]
    return charts.figure(name, f"The effect of {plain(path, 70)}", notes, view.methods, body, ticks=ticks)


def _categories(path: str) -> Spec:
    labels = {"labelExpr": "ticks[datum.value]", "labelAngle": -30, "labelLimit": 0}
    return {"field": "x", "type": "ordinal", "title": plain(path, 50), "axis": labels, "scale": {"type": "point"}}


def _values(scheme: Scheme, paths: Iterable[str]) -> str:
    """As text, in which NaN equals NaN."""
    return repr([scheme.row[path] for path in paths])
