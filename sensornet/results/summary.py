"""One case's row of the summary, and the warnings that its runs call for."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.special import stdtrit

from sensornet.numerics.arrays import Floats
from sensornet.results.record import TRAFFIC, Case, Parts, Record

COLUMNS = (
    *("runs", "rmse", "rmse_ci95", "rmse_per_state", "nees", "sent_fraction", "update_fraction", *TRAFFIC, "seconds"),
    *("threshold", "busiest_energy_j", "lifetime_slots", "first_death_slot", "smoothed_fraction", "ser_db"),
    *("rounds", "converged", "fallbacks", "homotopy_steps", "worst_node_rmse", "disagreement"),
)
_ROOTS = {"rmse": "squared_error", "worst_node_rmse": "worst_squared_error", "disagreement": "squared_disagreement"}
_OFF_BUDGET = 0.1


def figures_of(record: Record) -> dict[str, Floats]:
    """A run's columns, each with a value for every slot."""
    figures = dict(zip(record.facts["figures"], record.arrays["figures"], strict=True))
    return figures | dict(zip(TRAFFIC, record.arrays["traffic"].T, strict=True))


def summarise(case: Case, parts: Parts) -> tuple[dict[str, Any], dict[str, str]]:
    """The row, and by topic the warnings."""
    runs, warnings = [], dict[str, str]()
    for run in range(case.runs):
        record = parts.load(case.job, run, only=("figures", "traffic", "nodes"))
        runs.append(_of_run(record))
        warnings = record.facts["warnings"] | warnings
    row = {name: _mean(run.get(name, np.nan) for run in runs) for name in (*COLUMNS, "signal", "squared_error")}
    with np.errstate(all="ignore"):
        if case.runs > 1:
            spread = np.std([run["rmse"] for run in runs], ddof=1)
            row["rmse_ci95"] = stdtrit(case.runs - 1, 0.975) * spread / np.sqrt(case.runs)
        row["ser_db"] = 10 * np.log10(np.divide(row["signal"], row["squared_error"]))
    row["rmse_per_state"] = row["rmse"] / np.sqrt(record.facts["states"])
    row |= {"runs": case.runs, "threshold": _mean([record.facts["threshold"]])}
    return case.key | {name: row[name] for name in COLUMNS}, warnings | _doubts(case, row)


def _of_run(record: Record) -> dict[str, Any]:
    figures, facts = figures_of(record), record.facts
    means = {name: _mean(column) for name, column in figures.items()}
    roots = {name: np.sqrt(means.get(square, np.nan)) for name, square in _ROOTS.items()}
    counted = {"sent_fraction": "rows_sent", "update_fraction": "updates"} if facts["taken"] else {}
    shares = {name: figures[count].sum() / facts["taken"] for name, count in counted.items() if count in figures}
    return facts | means | roots | shares | {"first_death_slot": np.fmin.reduce(record.arrays["nodes"][:, -1])}


def _mean(values: Iterable[float]) -> float:
    """Of those that apply; NaN if none does."""
    array = values if isinstance(values, np.ndarray) else np.array(list(values), dtype=float)
    known = array[~np.isnan(array)]
    return float(known.mean()) if len(known) else np.nan


def _doubts(case: Case, row: dict[str, float]) -> dict[str, str]:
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
