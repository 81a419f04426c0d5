"""Figures of the whole study: RMSE against what it costs, and against each swept path."""

from __future__ import annotations

import math
import statistics
from typing import Any

from sensornet.results.report import charts
from sensornet.results.report.charts import METHOD_TIP, Figure, Spec, quantity, tip, valid
from sensornet.results.report.outcomes import (
    ROUNDING,
    Outcome,
    Outcomes,
    divergence,
    grouped,
    key,
    pareto_front,
    spread,
)
from sensornet.results.report.words import plain, swept_value

MOST_SWEEPS = 4
_MOST_PANELS = 6
_MOST_MARKS = 3000
_BYTES = "Bytes on air per slot"
_ENERGY = "Energy per slot, J"
_TIPS = [
    METHOD_TIP,
    {"field": "at", "title": "At"},
    *(tip("rmse", "RMSE"), tip("margin", "± (95%)"), tip("air_bytes", _BYTES), tip("energy_j", _ENERGY)),
]


def study_figures(outcomes: Outcomes, point: int | None) -> list[Figure]:
    """The first is the headline figure, which always exists. A sweep holds the other paths at `point`."""
    figures = [_against_cost(outcomes, "rmse_vs_bytes", "RMSE against bytes on air", "air_bytes", _BYTES)]
    if any(outcome.has("rmse", "energy_j") for outcome in outcomes.all):
        figures.append(_against_cost(outcomes, "rmse_vs_energy", "RMSE against energy", "energy_j", _ENERGY))
    if point is not None:
        paths = [p for p in outcomes.swept if p != "budget" and len({key(o.row, [p]) for o in outcomes.all}) > 1]
        for index, path in enumerate(paths[:MOST_SWEEPS], start=1):
            figures.append(_against_path(outcomes, f"sweep_{index}", path, outcomes.points[point][0]))
    return figures


def _against_cost(outcomes: Outcomes, name: str, title: str, cost: str, cost_title: str) -> Figure:
    settings = [setting for setting, own in outcomes.settings.items() if any(o.has("rmse", cost) for o in own)]
    if not settings:
        text = "No truth is known, so there is no RMSE to show." if outcomes.all else "No method finished."
        mark = {"type": "text", "text": divergence(outcomes.all) or text, "fontSize": 14, "color": "#555"}
        return charts.figure(name, title, [], [], {"data": {"values": [{}]}, "mark": mark, "width": 560, "height": 80})
    shown, rows, thinned = spread(settings, _MOST_PANELS), [], False
    along = "budget" if "budget" in outcomes.choices else None
    for panel, setting in enumerate(shown):
        own = [outcome for outcome in outcomes.settings[setting] if outcome.has("rmse", cost)]
        most = _MOST_MARKS // len(shown)
        kept = {*spread(pareto_front(own, cost), most), *spread(own, most)}
        thinned |= len(kept) < len(own)
        for outcome in filter(kept.__contains__, own):
            fixed = [path for path in outcome.choices if path != along] if along in outcome.choices else None
            line = outcome.values(outcome.choices[1:] if fixed is None else fixed)
            rows.append(_row(outcomes, outcome) | {"p": panel, "line": line})
    columns = charts.by_column(rows)
    x = quantity(cost, cost_title, columns[cost])
    y = _rmse_axis(columns["rmse"])
    layers = [_front(x, y), *_marks(columns, x, y), *_target(outcomes, y)]
    notes = [
        f"With {shown[0]}." if len(shown) == 1 and shown[0] else "",
        "Lower left is better. The grey steps are the Pareto front.",
        *_key(outcomes, columns),
        f"{len(shown)} of {len(settings)} settings are shown." if len(shown) < len(settings) else "",
        "Only a sample of the points is drawn." if thinned else "",
    ]
    body: Spec = {"layer": layers, "width": 640, "height": 380}
    if len(shown) > 1:
        across = 2 if len(shown) in (2, 4) else 3
        body = charts.panels(body | {"width": 720 // across, "height": 240}, len(shown), across)
        body["resolve"] = {"axis": {"x": "independent"}}
    body |= charts.data(columns, exact=["rmse", "low", "high", cost])
    return charts.figure(name, title, notes, outcomes.methods, body, panels=shown)


def _against_path(outcomes: Outcomes, name: str, path: str, held: Outcome) -> Figure:
    others = [other for other in outcomes.swept if other != path]
    own = [outcome for outcome in outcomes.all if key(outcome.row, others) == key(held.row, others)]
    values = list(grouped(own, lambda outcome: outcome.row[path]))
    numeric = path != "seed" and all(type(value) in (int, float) for value in values)
    most = max(2, _MOST_MARKS // len(outcomes.methods)) if numeric else 24
    place = {value: index for index, value in enumerate(spread(values, most))}
    columns = charts.by_column(
        [
            _row(outcomes, outcome) | {"x": outcome.row[path] if numeric else place[outcome.row[path]]}
            for outcome in own
            if outcome.row[path] in place
        ]
    )
    x = quantity("x", plain(path, 50), columns["x"])
    if not numeric:
        axis = {"labelExpr": "ticks[datum.value]", "labelAngle": -30, "labelLimit": 0}
        x = {"field": "x", "type": "ordinal", "title": plain(path, 50), "axis": axis, "scale": {"type": "point"}}
    views = []
    if scored := any(outcome.has("rmse") for outcome in own):
        y = _rmse_axis(columns["rmse"])
        views.append(_marks(columns, x, y, joined=numeric) + _target(outcomes, y))
    views.append(_marks(columns, x, quantity("air_bytes", _BYTES, columns["air_bytes"], zero=True), joined=numeric))
    notes = [
        f"With {held.values(others)}." if others else "",
        *(_key(outcomes, columns) if scored else []),
        f"{len(place)} of {len(values)} values are shown." if len(place) < len(values) else "",
    ]
    body = charts.data(columns, exact=["x", "rmse", "low", "high"])
    body["hconcat"] = [{"layer": layers, "width": 340, "height": 280} for layers in views]
    ticks = [] if numeric else [plain(swept_value(value), 30) for value in place]
    return charts.figure(name, f"The effect of {plain(path, 70)}", notes, outcomes.methods, body, ticks=ticks)


def _row(outcomes: Outcomes, outcome: Outcome) -> dict[str, Any]:
    rmse, margin = outcome["rmse"], outcome["rmse_ci95"]
    return {
        "m": outcomes.methods.index(outcome.method),
        "at": plain(outcome.values([*outcomes.conditions, *outcome.choices]), 120) or "every point",
        **{column: outcome[column] for column in ("rmse", "air_bytes", "energy_j")},
        "margin": margin,
        "low": rmse - margin,
        "high": rmse + margin,
    }


def _marks(columns: dict[str, list[Any]], x: Spec, y: Spec, joined: bool = True) -> list[Spec]:
    """Each method's points, its line and, for the RMSE, its confidence band."""
    common = {"x": x, "y": y, "color": charts.colour(columns["m"])}
    line = {"detail": {"field": "line"}} if "line" in columns else {}
    layers: list[Spec] = []
    if y["field"] == "rmse" and any(margin > 0 for margin in columns["margin"]):
        # An interval of few runs can reach below zero, where no RMSE lies and no log axis goes.
        floor = min(rmse for rmse in columns["rmse"] if rmse >= 0) / 4 if y["scale"].get("type") == "log" else 0
        clipped = [*valid("margin"), {"calculate": f"max(datum.low, {floor!r})", "as": "low"}]
        band = common | {"y": y | {"field": "low"}, "y2": {"field": "high"}}
        if joined:
            area = {"type": "area", "opacity": 1, "fillOpacity": 0.15, "orient": "vertical"}
            layers.append({"transform": clipped, "mark": area, "encoding": band | line})
        layers.append({"transform": clipped, "mark": "rule", "encoding": band})
    if joined:
        layers.append({"mark": {"type": "line", "strokeWidth": 1.5}, "encoding": common | line})
    point = {"type": "point", "filled": True, "size": 80 if len(columns["m"]) < 150 else 25, "opacity": 1}
    return [*layers, {"mark": point, "encoding": common | {"shape": charts.shape(columns["m"]), "tooltip": _TIPS}}]


def _front(x: Spec, y: Spec) -> Spec:
    """Worked out by the chart, so that it is the front of the methods that are not hidden."""
    order = {"sort": [{"field": x["field"]}, {"field": "rmse"}], "ignorePeers": True, "groupby": ["p"]}
    return {
        "transform": [
            order | {"window": [{"op": "min", "field": "rmse", "as": "best"}]},
            order | {"window": [{"op": "lag", "field": "best", "as": "before"}]},
            {"filter": f"!isValid(datum.before) || datum.rmse < datum.before * {1 - ROUNDING}"},
        ],
        "mark": {"type": "line", "interpolate": "step-after", "color": "#999", "strokeWidth": 5, "strokeOpacity": 0.3},
        "encoding": {"x": x, "y": y},
    }


def _target(outcomes: Outcomes, y: Spec) -> list[Spec]:
    if outcomes.target is None:
        return []
    once = [{"aggregate": [{"op": "count", "as": "rows"}]}, {"calculate": repr(float(outcomes.target)), "as": "rmse"}]
    return [{"transform": once, "mark": {"type": "rule", "strokeDash": [6, 4]}, "encoding": {"y": y}}]


def _key(outcomes: Outcomes, columns: dict[str, list[Any]]) -> list[str]:
    return [
        divergence(outcomes.all),
        "Bands and bars are 95% confidence intervals." if any(margin > 0 for margin in columns["margin"]) else "",
        f"The dashed line is the target, {outcomes.target:g}." if outcomes.target is not None else "",
    ]


def _rmse_axis(values: list[float]) -> Spec:
    """Linear if some result is all but exact and the rest are alike: a logarithmic axis would squeeze those."""
    finite = [value for value in values if math.isfinite(value)]
    least = 0.02 * statistics.median(finite or [0])
    rest = [value for value in finite if value >= least]
    exact = len(rest) < len(finite) and max(rest) < 30 * min(rest)
    return quantity("rmse", "RMSE", () if exact else values, zero=exact)
