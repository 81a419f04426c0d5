"""What all figures share, as pieces of Vega-Lite.

A user's text is never a field name, a key or part of an expression. Data name a method by its index `m`, and a panel
by its index `p`; labels look the text up in the parameters `names` and `panels`. Marks are made faint by `fillOpacity`
or `strokeOpacity`, since `opacity` makes a PNG four times slower to draw.
"""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sensornet.results.report.words import plain

Spec = dict[str, Any]

# Okabe and Ito's colours without the yellow and black, then Paul Tol's wine. Seven colours and eight shapes
# make 56 different pairs.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#882255")
_SHAPES = (
    *("circle", "square", "triangle-up", "diamond", "triangle-down", "cross", "triangle-right", "triangle-left"),
)
_CONFIG = {
    "aria": False,
    "font": "Liberation Sans, Arial, Helvetica, sans-serif",
    "view": {"stroke": None},
    "axis": {"gridColor": "#ececec", "labelFontSize": 11, "titleFontSize": 12, "titleFontWeight": "normal"},
    "legend": {"labelFontSize": 12, "labelLimit": 0, "titleFontWeight": "normal", "symbolLimit": 0, "titlePadding": 10},
    "header": {"labelFontSize": 12, "labelFontWeight": "bold", "labelPadding": 4},
    "title": {"anchor": "start", "fontSize": 15, "subtitleColor": "#555", "subtitleFontSize": 11, "offset": 12},
}
_PAGE_ONLY = "page only"
VISIBLE = {"filter": "indexof(hidden, datum.m) < 0"}
METHOD_TIP = {"field": "method", "title": "Method"}


@dataclass(frozen=True)
class Figure:
    """A chart, and the name of its files."""

    name: str
    title: str
    spec: Spec


def figure(
    name: str, title: str, notes: Iterable[str], methods: Sequence[str], body: Spec, **texts: Sequence[str]
) -> Figure:
    """Each of `texts` becomes a parameter that labels can index."""
    lists = {"names": [plain(method, 40) for method in methods], "hidden": [], **texts}
    heading = {"text": title, "subtitle": textwrap.wrap(plain(" ".join(filter(None, notes))), 150)}
    params = [{"name": key, "value": list(value)} for key, value in lists.items()]
    return Figure(name, title, body | {"title": heading, "params": params, "config": _CONFIG, "padding": 12})


def data(columns: Mapping[str, Iterable[Any]], exact: Iterable[str] = ()) -> Spec:
    """Inline data, by column to keep it small. The `exact` columns keep ten digits and the others five."""
    values = {name: [_json(value, 10 if name in exact else 5) for value in column] for name, column in columns.items()}
    transform = [{"flatten": list(values)}, VISIBLE, {"calculate": "names[datum.m]", "as": "method"}]
    return {"data": {"values": [values]}, "transform": transform}


def by_column(rows: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    return {name: [row.get(name) for row in rows] for name in dict.fromkeys(key for row in rows for key in row)}


def _json(value: Any, digits: int) -> Any:
    if isinstance(value, float):
        if not math.isfinite(value):
            return None
        whole = abs(value) < 1e15 and (value.is_integer() or abs(value) >= 10**digits)
        return round(value) if whole else float(f"{value:.{digits}g}")
    return value


def colour(shown: Iterable[int], legend: bool = True) -> Spec:
    return _by_method(shown, _COLOURS, legend)


def shape(shown: Iterable[int]) -> Spec:
    return _by_method(shown, _SHAPES, legend=True)


def _by_method(shown: Iterable[int], looks: Sequence[str], legend: bool) -> Spec:
    """A method looks the same in every figure, and stays in the legend when hidden."""
    domain = sorted(set(map(int, shown)))
    key = {"title": None, "labelExpr": "names[datum.value]", "symbolOpacity": 1, "symbolSize": 90}
    return {
        "field": "m",
        "type": "nominal",
        "scale": {"domain": domain, "range": [looks[index % len(looks)] for index in domain]},
        "legend": key | {"columns": math.ceil(len(domain) / 25)} if legend else None,
    }


def quantity(field: str, title: str | None, values: Iterable[float] = (), zero: bool = False) -> Spec:
    """An axis, which is logarithmic if `values` span a wide range. If zero is among them, it is linear near zero."""
    finite = [value for value in values if math.isfinite(value)]
    positive = [value for value in finite if value > 0]
    zero |= bool(positive) and min(finite) > 0.99 * max(finite)  # or a rounding error would fill the axis
    scale: Spec = {"zero": zero} | ({} if zero else {"padding": 10, "nice": False})
    axis: Spec = {"tickCount": 6, "labelExpr": label("datum.value", 9), "labelOverlap": "greedy", "labelSeparation": 4}
    if positive and min(finite) >= 0 and max(positive) > 8 * min(positive):
        low, high = math.floor(math.log10(min(positive))), min(math.ceil(math.log10(max(positive))), 307)
        steps = (1, 2, 5) if max(positive) < 500 * min(positive) else (1,)
        powers = range(low, high + 1, 1 + (high - low) // 9)
        axis["values"] = [float(f"{step}e{power}") for power in powers for step in steps]
        del axis["tickCount"]
        scale = {"type": "log", "nice": False, "padding": 10}
        if min(finite) == 0:
            scale |= {"type": "symlog", "constant": 10.0**low}
            axis["values"].insert(0, 0)
        title = title and f"{title} (log scale)"
    return {"field": field, "type": "quantitative", "title": title, "scale": scale, "axis": axis}


def label(value: str, digits: int) -> str:
    """An expression that writes a number briefly."""
    extreme = f"{value} != 0 && (abs({value}) < 1e-4 || abs({value}) >= 1e7)"
    return f"format({value}, {extreme} ? '.{digits - 1}~e' : abs({value}) >= 1e{digits} ? ',d' : ',.{digits}~r')"


def tip(field: str, title: str) -> Spec:
    return {"field": field, "type": "quantitative", "title": title, "format": ",.7~g"}


def valid(field: str) -> list[Spec]:
    return [{"filter": f"isValid(datum.{field})"}]


def hover(tips: list[Spec]) -> Spec:
    """A layer of unseen points that give a line its values on hover."""
    mark = {"type": "circle", "size": 90, "opacity": 0}
    return {"description": _PAGE_ONLY, "mark": mark, "encoding": {"tooltip": tips}}


def for_print(spec: Any) -> Any:
    """The spec without what only a pointer can show."""
    if isinstance(spec, list):
        return [for_print(item) for item in spec if not isinstance(item, dict) or item.get("description") != _PAGE_ONLY]
    if isinstance(spec, dict):
        return {key: item if key == "data" else for_print(item) for key, item in spec.items() if key != "tooltip"}
    return spec


def panels(chart: Spec, count: int, columns: int) -> Spec:
    """The chart once for each value of `p`."""
    header = {"labelExpr": "panels[datum.value]", "labelLimit": chart["width"]}
    facet = {"field": "p", "type": "ordinal", "title": None, "header": header}
    return {"facet": facet, "columns": min(count, columns), "spec": chart}
