"""Smoothers, which the fusion centre runs over its history when all slots are in."""

from __future__ import annotations

from sensornet.numerics.filters.smoothing import Filtered, smooth
from sensornet.numerics.gaussian import Gaussian
from sensornet.options import SMOOTHERS, Kind, NonNegative


class BudgetedOptions(Kind):
    threshold: NonNegative | None = None
    """Smooth a slot if it misses the next by more than this, in squared units of process noise. The default is p."""


@SMOOTHERS.register("rts")
def rts(options: Kind, history: list[Filtered]) -> tuple[list[Gaussian], list[bool]]:
    """The Rauch-Tung-Striebel smoother."""
    return smooth(history)


@SMOOTHERS.register("budgeted", BudgetedOptions)
def budgeted(options: BudgetedOptions, history: list[Filtered]) -> tuple[list[Gaussian], list[bool]]:
    """The same, but only in the slots whose estimate disagrees with the next one's."""
    return smooth(history, len(history[0].belief.mean) if options.threshold is None else options.threshold)
