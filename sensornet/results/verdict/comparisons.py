"""Paired comparisons: the ratio of two schemes' figures, with its 95% interval.

All schemes of a setting saw the same worlds, so the luck that they share cancels, and the interval of a ratio is often
far narrower than the intervals of its two figures.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from sensornet.results.runs.uncertainty import MEASURES, UNKNOWN, Measure, Uncertainty
from sensornet.results.verdict.schemes import ROUNDING, Scheme, grouped

_RATIO_COLUMNS: dict[Measure, tuple[str, str, str]] = {
    "error": ("rmse_ratio", "ratio_low", "ratio_high"),
    "bytes": ("bytes_ratio", "bytes_low", "bytes_high"),
    "energy": ("energy_ratio", "energy_low", "energy_high"),
    "lifetime": ("lifetime_ratio", "lifetime_low", "lifetime_high"),
}
COLUMNS = ("other", "other_point", *itertools.chain(*_RATIO_COLUMNS.values()))
"""Those of comparisons.csv, after the leading columns that every table has."""
_MOST_SCHEMES = 64
"""In a group larger than this, there are too many pairs to list them all."""
_WIDEST_MARGIN = 700.0
"""Its exponential is still finite."""


class Ratio(NamedTuple):
    """One scheme's figure over another's. `low` and `high` are NaN if there is no interval."""

    value: float
    low: float = math.nan
    high: float = math.nan

    @property
    def has_interval(self) -> bool:
        return not math.isnan(self.low)

    @property
    def is_clear(self) -> bool:
        """Whether the interval shows that the two figures differ."""
        return self.low > 1 + ROUNDING or self.high < 1 - ROUNDING


Compare = Callable[[Scheme, Scheme, Measure], Ratio]


def paired(uncertainties: Mapping[tuple[str, int], Uncertainty]) -> Compare:
    """Compares schemes whose uncertainties are given by method and point."""

    def compare(scheme: Scheme, other: Scheme, measure: Measure) -> Ratio:
        value = _quotient(scheme[MEASURES[measure]], other[MEASURES[measure]])
        first = uncertainties.get((scheme.method, scheme.point), UNKNOWN)
        second = uncertainties.get((other.method, other.point), UNKNOWN)
        factor = math.exp(min(first.paired_margin(second, measure), _WIDEST_MARGIN))
        return Ratio(value, value / factor, value * factor)

    return compare


def tabulated(rows: Sequence[Mapping[str, Any]]) -> Compare:
    """Compares schemes by the rows of comparisons.csv. A pair that is not among them has no interval."""
    by_pair = {(row["method"], row["point"], row["other"], row["other_point"]): row for row in rows}

    def compare(scheme: Scheme, other: Scheme, measure: Measure) -> Ratio:
        row = by_pair.get((scheme.method, scheme.point, other.method, other.point))
        if row is None:
            return Ratio(_quotient(scheme[MEASURES[measure]], other[MEASURES[measure]]))
        return Ratio(*(float(row[column]) for column in _RATIO_COLUMNS[measure]))

    return compare


def comparison_rows(
    schemes: Sequence[Scheme], answer: Scheme | None, swept: Sequence[str], compare: Compare
) -> Iterator[dict[str, Any]]:
    """One setting's rows of comparisons.csv. Each pair stands in both orders."""
    for scheme, other in _pairs(schemes, answer):
        row = {key: scheme.row[key] for key in ("method", *swept, "point")}
        row |= {"other": other.method, "other_point": other.point}
        for measure, columns in _RATIO_COLUMNS.items():
            row.update(zip(columns, compare(scheme, other, measure), strict=True))
        yield row


def _pairs(schemes: Sequence[Scheme], answer: Scheme | None) -> list[tuple[Scheme, Scheme]]:
    """All of them; or in a large setting, those within a sweep point and those with the answer."""
    if len(schemes) <= _MOST_SCHEMES:
        return list(itertools.permutations(schemes, 2))
    pairs: list[tuple[Scheme, Scheme]] = []
    for at_point in grouped(schemes, lambda scheme: scheme.point).values():
        if len(at_point) <= _MOST_SCHEMES:
            pairs += itertools.permutations(at_point, 2)
    for scheme in schemes:
        if answer is not None and scheme is not answer:
            pairs += [(answer, scheme), (scheme, answer)]
    return list(dict.fromkeys(pairs))


def _quotient(top: float, bottom: float) -> float:
    if bottom == 0:
        return 1.0 if top == 0 else top * math.inf
    return top / bottom
