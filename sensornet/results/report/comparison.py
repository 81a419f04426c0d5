"""The methods side by side, at one sweep point."""

from __future__ import annotations

from sensornet.results.report import charts
from sensornet.results.report.charts import METHOD_TIP, Figure, Spec, tip, valid
from sensornet.results.report.outcomes import Outcome, divergence

_MEASURES = {
    "rmse": "RMSE",
    "air_bytes": "Bytes on air per slot",
    "messages": "Messages per slot",
    "rounds": "Rounds per slot",
    "busiest_energy_j": "Busiest node's energy per slot, J",
    "ser_db": "Signal-to-error ratio, dB",
    "homotopy_steps": "Homotopy steps per slot",
}


def comparison(outcomes: list[Outcome], methods: list[str], where: str) -> Figure:
    measures = [column for column in _MEASURES if any(outcome.has(column) for outcome in outcomes)]
    if "homotopy_steps" not in measures:  # decibels are the sparse filter's custom, and otherwise only repeat the RMSE
        measures = [column for column in measures if column != "ser_db"]
    rows = [
        {
            "m": methods.index(outcome.method),
            "p": panel,
            "value": outcome[column],
            "margin": outcome.margin if column == "rmse" else 0.0,
        }
        for panel, column in enumerate(measures)
        for outcome in outcomes
    ]
    columns = charts.by_column(rows)
    x = {"field": "value", "type": "quantitative", "axis": None}
    axis = {"labelExpr": "names[datum.value]", "labelLimit": 0, "ticks": False, "domain": False, "labelPadding": 6}
    layers: list[Spec] = [
        {
            "mark": "bar",
            "encoding": {
                "x": x | {"stack": None},
                "color": charts.colour(columns["m"], legend=False),
                "tooltip": [METHOD_TIP, tip("value", "Value")],
            },
        },
        {
            "transform": [{"filter": "datum.margin > 0"}],
            "mark": "rule",
            "encoding": {"x": x | {"field": "low"}, "x2": {"field": "high"}},
        },
        {
            "transform": valid("value"),
            "mark": {"type": "text", "align": "left", "dx": 4, "fontSize": 11},
            "encoding": {"x": x | {"field": "high"}, "text": {"field": "text"}},
        },
    ]
    y = {"field": "m", "type": "ordinal", "title": None, "axis": axis, "scale": {"paddingInner": 0.25}}
    chart = {"layer": layers, "encoding": {"y": y}, "width": 200, "height": {"step": 22}}
    body = charts.panels(chart, len(measures), 3) | charts.data(columns, exact=["value"])
    body["facet"]["header"]["labelAnchor"] = "start"
    body["transform"] += [
        {"calculate": "max(datum.value - datum.margin, 0)", "as": "low"},
        {"calculate": "max(datum.value + datum.margin, 0)", "as": "high"},
        {"calculate": charts.label("datum.value", 3), "as": "text"},
    ]
    body["resolve"] = {"scale": {"x": "independent"}}
    notes = [
        where,
        divergence(outcomes),
        "Shorter is better" + (", except for the signal-to-error ratio." if "ser_db" in measures else "."),
        "Black lines are 95% confidence intervals." if any(columns["margin"]) else "",
    ]
    titles = [_MEASURES[column] for column in measures]
    return charts.figure("comparison", "The methods side by side", notes, methods, body, panels=titles)
