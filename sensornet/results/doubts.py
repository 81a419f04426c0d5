"""The warnings that a row of the summary calls for."""

from __future__ import annotations

import numpy as np

from sensornet.results.parts import Parts
from sensornet.results.record import Case

_OFF_BUDGET = 0.1


def doubts_of(case: Case, row: dict[str, float], parts: Parts) -> dict[str, str]:
    """By topic."""
    doubts = {}
    share, verb = (row["sent_fraction"], "sent") if case.spender == "send" else (row["update_fraction"], "fully used")
    if case.budget and abs(share - case.budget) > _OFF_BUDGET * case.budget:
        doubts["budget"] = (
            f"it {verb} {100 * share:.3g}% of the readings, where the budget is {100 * case.budget:.3g}%. "
            "A short run, gaps or dead nodes can do that; its bytes and error are still as measured."
        )
    if row["converged"] < 1:
        doubts["converged"] = (
            f"the solver did not converge in {100 * (1 - row['converged']):.3g}% of the slots, so those estimates are "
            "not exact. `converged` and `residual` in slots.csv say where."
        )
    if row["rmse"] == np.inf:
        doubts["diverged"] = "the estimate grew past all bounds."
    return doubts
