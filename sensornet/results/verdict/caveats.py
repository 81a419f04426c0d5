"""What can be wrong with a scheme.

A *flag* names it in the summary, and a *caveat* says it in words. A caveat is worded from the scheme's row of the
summary alone, so a folder gives the same words whenever it is read.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

FATAL = ("battery", "airtime", "diverged", "converged")
"""A scheme with a warning on one of these topics could not be deployed as it was simulated."""
TOPICS = (*FATAL, "covariance", "baseline")
"""The topics of warning that bear on a decision. The column `flags` lists those that a row has."""


class Caveat(NamedTuple):
    topic: str
    text: str
    """A clause in lower case, with no full stop."""

    @property
    def fatal(self) -> bool:
        return self.topic in FATAL


def flags_of(topics: Iterable[str]) -> str:
    """The column `flags` of a row with warnings on these topics."""
    raised = set(topics)
    return " ".join(topic for topic in TOPICS if topic in raised)


def caveats_of(row: Mapping[str, Any]) -> list[Caveat]:
    """The fatal ones come first."""
    flags = row["flags"].split() if isinstance(row["flags"], str) else []
    caveats = [Caveat(topic, _text(topic, row)) for topic in TOPICS if topic in flags]
    if not math.isnan(figure(row, "smoothed_fraction")):
        caveats.append(Caveat("smoothing", "it smooths with later readings, so it does not work in real time"))
    return caveats


def figure(row: Mapping[str, Any], column: str) -> float:
    """NaN where the figure does not apply, or the folder is too old to have it."""
    value = row.get(column)
    return math.nan if value is None else float(value)


def _text(topic: str, row: Mapping[str, Any]) -> str:
    match topic:
        case "battery":
            return f"a battery ran flat after about {figure(row, 'lifetime_slots'):,.0f} slots"
        case "airtime":
            return "its traffic does not fit into its slots"
        case "diverged":
            return "its estimate diverged"
        case "converged":
            return f"its solver did not converge in {100 * (1 - figure(row, 'converged')):.3g}% of the slots"
        case "covariance":
            nees = figure(row, "nees")
            fault = "too cautious" if nees < 1 else "overconfident"
            return f"its covariance is {fault} (NEES {nees:.3g}, where 1 is honest)"
        case _:
            return "it is no fair baseline in this world"
