"""Which figures a study gets, and which of its sweep points are shown in detail."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeVar

from sensornet.results.folder import Results
from sensornet.results.report import reduce
from sensornet.results.report.charts import Figure
from sensornet.results.report.comparison import comparison
from sensornet.results.report.network_map import network_figure
from sensornet.results.report.outcomes import Outcomes, spread
from sensornet.results.report.over_time import history_figures, trace_figure
from sensornet.results.report.tradeoffs import MOST_SWEEPS
from sensornet.results.report.verdict import cheapest_within

T = TypeVar("T")
NAMES = (
    *("rmse_vs_bytes", "rmse_vs_energy", "comparison", "over_time", "convergence", "network", "trace"),
    *(f"sweep_{index + 1}" for index in range(MOST_SWEEPS)),
)
_MOST_POINTS = 6
_MOST_METHODS = 24
_MOST_BYTES = 4_000_000


@dataclass(frozen=True)
class Detail:
    """The figures of one sweep point."""

    point: int
    label: str
    figures: list[Figure]


def main_point(outcomes: Outcomes) -> int | None:
    """The point of the figure files: where the target is met most cheaply, or else the middle one.

    Points at which fewer methods finished are passed over.
    """
    most = max(map(len, outcomes.points.values()), default=0)
    fullest = [point for point, own in outcomes.points.items() if len(own) == most]
    if not fullest:
        return None
    if outcomes.target is not None and len(outcomes.settings) == 1:
        winner = cheapest_within(outcomes.all, outcomes.target)
        if winner and winner.choices and winner.point in fullest:
            return winner.point
    return fullest[(len(fullest) - 1) // 2]


def details(results: Results, outcomes: Outcomes, main: int | None) -> Iterator[Detail]:
    """The main point first, then as many others as keep the page small."""
    if main is None:
        return
    points = [main, *spread([point for point in outcomes.points if point != main], _MOST_POINTS - 1)]
    wanted = {(point, outcome.method) for point in points for outcome in outcomes.points[point][:_MOST_METHODS]}
    histories = reduce.histories(results, wanted)
    maps, traces = reduce.maps(results, wanted), reduce.traces(results, wanted)
    size, methods = 0, outcomes.methods
    for point in points:
        own = outcomes.points[point]
        label = own[0].values(outcomes.swept)
        where = f"With {label}." if label else ""
        figures = [comparison(own, methods, where)]
        where += f" The first {_MOST_METHODS} methods." if len(own) > _MOST_METHODS else ""
        figures += history_figures(_at(point, histories, methods), methods, where)
        figures += network_figure(_at(point, maps, methods), methods, where)
        figures += trace_figure(_at(point, traces, methods), methods, where)
        size += len(json.dumps([figure.spec for figure in figures], separators=(",", ":")))
        if point != main and size > _MOST_BYTES:
            return
        yield Detail(point, label, figures)


def _at(point: int, found: dict[reduce.Pair, T], methods: list[str]) -> dict[int, T]:
    return {index: found[point, method] for index, method in enumerate(methods) if (point, method) in found}
