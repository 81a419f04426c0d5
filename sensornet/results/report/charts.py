"""What all figures share, as pieces of Vega-Lite.

A user's text is never a field name, a key or part of an expression. Data name a method by its index `m`, and a panel
by its index `p`; labels look the text up in the parameters `names` and `panels`. Marks are made faint by `fillOpacity`
or `strokeOpacity`, since `opacity` makes a PNG four times slower to draw.
"""

from __future__ import annotations

import math
import textwrap
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sensornet.results.report.words import plain

Spec = dict[str, Any]
"""A piece of Vega-Lite, as JSON."""
Columns = dict[str, list[Any]]

# Okabe and Ito's colours without the yellow and black, then Paul Tol's wine. Seven colours and eight shapes
# make 56 different pairs.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#882255")
_SHAPES = ("circle", "square", "triangle-up", "diamond", "triangle-down", "cross", "triangle-right", "triangle-left")
_CONFIG = {
    "aria": False,
    "font": "Liberation Sans, Arial, Helvetica, sans-serif",
    "view": {"stroke": None},
    "axis": {"gridColor": "#ececec", "labelFontSize": 11, "titleFontSize": 12, "titleFontWeight": "normal"},
    "legend": {"labelFontSize": 12, "labelLimit": 0, "titleFontWeight": "normal", "symbolLimit": 0, "titlePadding": 10},
    "header": {"labelFontSize": 12, "labelFontWeight": "bold", "labelPadding": 4},
    "title": {"anchor": "start", "fontSize": 15, "subtitleColor": "#555", "subtitleFontSize": 11, "offset": 12},
}
_PADDING = 18
_PAGE_ONLY = "page only"
_VISIBLE = {"filter": "indexof(hidden, datum.m) < 0"}
METHOD_TIP = {"field": "method", "title": "Method"}


@dataclass(frozen=True)
class Figure:
    """A chart, and the name of its files. The page sets the title and the notes as text, and a file draws them."""

    name: str
    title: str
    notes: str
    spec: Spec

    def for_print(self) -> Spec:
        heading = {"text": self.title, "subtitle": textwrap.wrap(self.notes, 140)}
        return _without_hover(self.spec) | {"title": heading}


def figure(
    name: str, title: str, notes: Iterable[str], methods: Sequence[str], body: Spec, **texts: Sequence[str]
) -> Figure:
    """Each of `texts` becomes a parameter that labels can index. Empty notes are left out."""
    lists = {"names": [plain(method, 40) for method in methods], "hidden": [], **texts}
    params = [{"name": key, "value": list(value)} for key, value in lists.items()]
    spec = body | {"params": params, "config": _CONFIG, "padding": 12}
    return Figure(name, title, plain(" ".join(filter(None, notes))), spec)


def data(columns: Columns, exact: Collection[str] = ()) -> Spec:
    """Inline data, by column to keep it small. The `exact` columns keep ten digits and the others five."""
    values = {name: [_json(value, 10 if name in exact else 5) for value in column] for name, column in columns.items()}
    transform = [{"flatten": list(values)}, _VISIBLE, {"calculate": "names[datum.m]", "as": "method"}]
    return {"data": {"values": [values]}, "transform": transform}


def by_column(rows: Sequence[Mapping[str, object]]) -> Columns:
    """The rows all have the same keys."""
    return {name: [row[name] for row in rows] for name in rows[0]}


def _json(value: object, digits: int) -> object:
    if not isinstance(value, float):
        return value
    if not math.isfinite(value):
        return None
    whole = abs(value) < 1e15 and (value.is_integer() or abs(value) >= 10**digits)
    return round(value) if whole else float(f"{value:.{digits}g}")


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


def axis(field: str, title: str | None, values: Iterable[float] = (), zero: bool = False) -> Spec:
    """A quantitative channel, which is logarithmic if `values` span a wide range."""
    finite = [value for value in values if math.isfinite(value)]
    positive = [value for value in finite if value > 0]
    labels = {"labelExpr": _brief("datum.value"), "labelOverlap": "greedy", "labelSeparation": 4}
    channel: Spec = {"field": field, "type": "quantitative", "title": title}
    if positive and min(finite) >= 0 and max(positive) > 8 * min(positive):
        scale, ticks = _logarithmic(min(positive), max(positive), with_zero=min(finite) == 0)
        return channel | {"title": title and f"{title} (log scale)", "scale": scale, "axis": labels | {"values": ticks}}
    all_alike = bool(positive) and min(finite) > 0.99 * max(finite)  # a rounding error must not fill the axis
    scale = {"zero": True} if zero or all_alike else {"zero": False, "padding": _PADDING, "nice": False}
    return channel | {"scale": scale, "axis": labels | {"tickCount": 6}}


def _logarithmic(least: float, most: float, with_zero: bool) -> tuple[Spec, list[float]]:
    """A scale and its ticks. With zero among the values, it is linear near zero."""
    lowest = math.floor(math.log10(least))
    highest = min(math.ceil(math.log10(most)), 307)
    powers = range(lowest, highest + 1, 1 + (highest - lowest) // 9)
    steps = (1, 2, 5) if most < 500 * least else (1,)
    ticks = [float(f"{step}e{power}") for power in powers for step in steps]
    scale = {"type": "log", "nice": False, "padding": _PADDING}
    if with_zero:
        return scale | {"type": "symlog", "constant": 10.0**lowest}, [0, *ticks]
    return scale, ticks


def _brief(value: str) -> str:
    """An expression that writes a number with no needless digits."""
    extreme = f"{value} != 0 && (abs({value}) < 1e-4 || abs({value}) >= 1e7)"
    return f"format({value}, {extreme} ? '.8~e' : ',.9~r')"


def method_rows() -> Spec:
    """A channel with a row for each method, for bars."""
    labels = {"labelExpr": "names[datum.value]", "labelLimit": 0, "ticks": False, "domain": False, "labelPadding": 6}
    return {"field": "m", "type": "ordinal", "title": None, "axis": labels, "scale": {"paddingInner": 0.25}}


def once_at(field: str, value: float) -> list[Spec]:
    """Transforms that leave one row, for a line across a chart."""
    return [{"aggregate": [{"op": "count", "as": "rows"}]}, {"calculate": repr(float(value)), "as": field}]


def tip(field: str, title: str) -> Spec:
    return {"field": field, "type": "quantitative", "title": title, "format": ",.7~g"}


def valid(field: str) -> list[Spec]:
    return [{"filter": f"isValid(datum.{field})"}]


def hover(tips: list[Spec]) -> Spec:
    """A layer of unseen points that give a line its values on hover."""
    mark = {"type": "circle", "size": 90, "opacity": 0}
    return {"description": _PAGE_ONLY, "mark": mark, "encoding": {"tooltip": tips}}


def _without_hover(spec: Any) -> Any:
    """Any part of a spec, without what only a pointer can show."""
    if isinstance(spec, list):
        kept = (part for part in spec if not isinstance(part, dict) or part.get("description") != _PAGE_ONLY)
        return [_without_hover(part) for part in kept]
    if isinstance(spec, dict):
        return {key: part if key == "data" else _without_hover(part) for key, part in spec.items() if key != "tooltip"}
    return spec


def panels(chart: Spec, count: int, columns: int) -> Spec:
    """The chart once for each value of `p`."""
    header = {"labelExpr": "panels[datum.value]", "labelLimit": chart["width"]}
    facet = {"field": "p", "type": "ordinal", "title": None, "header": header}
    return {"facet": facet, "columns": min(count, columns), "spec": chart}
