"""Smoothers, which revise the fusion centre's estimates by later readings."""

from __future__ import annotations

from sensornet.numerics.filters.smoothing import Filtered, FixedLag, smooth
from sensornet.numerics.gaussian import Gaussian
from sensornet.options import SMOOTHERS, Kind, NonNegative, Whole


class BudgetedOptions(Kind):
    threshold: NonNegative | None = None
    """Smooth a slot if it misses the next by more than this, in squared units of process noise. The default is p."""


class FixedLagOptions(Kind):
    lag: Whole = 5
    """How many later slots each estimate waits for."""


@SMOOTHERS.register("fixed_lag", FixedLagOptions)
def fixed_lag() -> FixedLag:
    """Each slot's estimate uses the next few slots, so it can run live, in memory that does not grow."""
    return FixedLag()


@SMOOTHERS.register("rts")
def rts(options: Kind, history: list[Filtered]) -> tuple[list[Gaussian], list[bool]]:
    """The Rauch-Tung-Striebel smoother, which waits for the end of the run."""
    return smooth(history)


@SMOOTHERS.register("budgeted", BudgetedOptions)
def budgeted(options: BudgetedOptions, history: list[Filtered]) -> tuple[list[Gaussian], list[bool]]:
    """As `rts`, but only in the slots whose estimate disagrees with the next one's."""
    return smooth(history, len(history[0].belief.mean) if options.threshold is None else options.threshold)
