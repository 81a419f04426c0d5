"""The summary table, arranged for comparing: which rows share a setting, and which are on the Pareto front.

A swept path is a *choice* if it is the designer's to make, like the budget. Any other changes the problem itself, and
a *setting* is one combination of those. Rows of different settings are never ranked against each other.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from sensornet.results.folder import Results
from sensornet.results.report.words import plain, swept_value

T = TypeVar("T")
ROUNDING = 1e-6
"""Figures that differ by less than this share are equal."""
_CHOICES = ("budget", "methods", "network.precision", "network.range", "network.retries", "network.merge")


@dataclass(frozen=True, eq=False)
class Outcome:
    """A row of the summary. `outcome[column]` is NaN where the figure does not apply."""

    method: str
    point: int
    row: dict[str, Any]
    choices: tuple[str, ...] = ()
    """The choices that make a difference to this method."""

    def __getitem__(self, column: str) -> float:
        return float(self.row.get(column, math.nan))

    def has(self, *columns: str) -> bool:
        return all(math.isfinite(self[column]) for column in columns)

    def values(self, paths: Iterable[str]) -> str:
        return ", ".join(f"{plain(path)} {swept_value(self.row[path])}" for path in paths)

    @property
    def name(self) -> str:
        return plain(self.method) + (f" ({self.values(self.choices)})" if self.choices else "")

    @property
    def diverged(self) -> bool:
        return math.isinf(self["rmse"])

    @property
    def margin(self) -> float:
        return self["rmse_ci95"] if self.has("rmse_ci95") else 0.0


class Outcomes:
    """All rows of the summary."""

    def __init__(self, results: Results):
        self.swept: list[str] = list(results.manifest.get("swept") or [])
        self.target: float | None = results.manifest.get("target_rmse")
        self.choices = [path for path in self.swept if f"{path}.".startswith(tuple(f"{c}." for c in _CHOICES))]
        self.conditions = [path for path in self.swept if path not in self.choices]
        rows = [{str(key): value for key, value in row.items()} for row in results.summary.to_dict("records")]
        rows.sort(key=lambda row: row["point"])
        by_method = grouped(rows, lambda row: row["method"])
        self.methods: list[str] = list(dict.fromkeys([*(results.manifest.get("methods") or ()), *by_method]))
        matter = {
            method: tuple(path for path in self.choices if self._matters(path, own))
            for method, own in by_method.items()
        }
        self.all = [Outcome(row["method"], int(row["point"]), row, matter[row["method"]]) for row in rows]
        self.points: dict[int, list[Outcome]] = grouped(self.all, lambda outcome: outcome.point)
        self.settings: dict[str, list[Outcome]] = {}
        """The rows of each setting, without those that repeat a method at a choice that it ignores."""
        for shared in grouped(self.all, lambda outcome: key(outcome.row, self.conditions)).values():
            repeats = grouped(shared, lambda outcome: (outcome.method, key(outcome.row, outcome.choices)))
            self.settings[shared[0].values(self.conditions)] = [same[0] for same in repeats.values()]

    def _matters(self, path: str, rows: list[dict[str, Any]]) -> bool:
        others = [other for other in self.swept if other != path]
        alike = grouped(rows, lambda row: key(row, others)).values()
        if all(len(same) == 1 for same in alike):
            return True  # the other values failed, so nothing shows that it is ignored
        return any(len({key(row, ("rmse", "air_bytes", "energy_j")) for row in same}) > 1 for same in alike)


def key(row: dict[str, Any], columns: Iterable[str]) -> tuple[str, ...]:
    return tuple(repr(row.get(column)) for column in columns)


def divergence(outcomes: Iterable[Outcome]) -> str:
    """A sentence on the results that have no place on an RMSE axis, if there are any."""
    names = list(dict.fromkeys(plain(outcome.method) for outcome in outcomes if outcome.diverged))
    return f"Results that diverged have no finite RMSE: {', '.join(names)}." if names else ""


def grouped(items: Iterable[T], by: Callable[[T], Any]) -> dict[Any, list[T]]:
    groups: dict[Any, list[T]] = {}
    for item in items:
        groups.setdefault(by(item), []).append(item)
    return groups


def pareto_front(outcomes: Iterable[Outcome], cost: str) -> list[Outcome]:
    """Those that are more accurate than all that cost no more, cheapest first."""
    front: list[Outcome] = []
    for outcome in sorted((o for o in outcomes if o.has("rmse", cost)), key=lambda o: (o[cost], o["rmse"])):
        if not front or outcome["rmse"] < front[-1]["rmse"] * (1 - ROUNDING):
            front.append(outcome)
    return front


def spread(items: Sequence[T], most: int) -> list[T]:
    """At most `most` of the items, evenly from the first to the last."""
    if len(items) <= most:
        return list(items)
    return [items[round(index * (len(items) - 1) / max(most - 1, 1))] for index in range(most)]
