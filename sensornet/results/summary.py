"""One case's row of the summary, and the warnings that its runs call for."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.special import stdtrit

from sensornet.results.doubts import doubts_of
from sensornet.results.parts import Parts
from sensornet.results.record import Case, RunRecord
from sensornet.results.traffic import LATER_TOTALS, LATER_TRAFFIC, TRAFFIC

COLUMNS = (
    *("runs", "rmse", "rmse_ci95", "rmse_per_state", "nees", "sent_fraction", "update_fraction", *TRAFFIC, "seconds"),
    *("threshold", "busiest_energy_j", "lifetime_slots", "first_death_slot", "smoothed_fraction", "ser_db"),
    *("rounds", "converged", "fallbacks", "homotopy_steps", "worst_node_rmse", "disagreement"),
    *("coverage95", *LATER_TRAFFIC, *LATER_TOTALS),
)
_ROOTS = {"rmse": "squared_error", "worst_node_rmse": "worst_squared_error", "disagreement": "squared_disagreement"}
_SHARES = {"sent_fraction": "rows_sent", "update_fraction": "updates"}


def summarise(case: Case, parts: Parts) -> tuple[dict[str, Any], dict[str, str]]:
    """The row, and by topic the warnings."""
    runs, warnings = [], dict[str, str]()
    for run in range(case.runs):
        record = parts.load_run(case.job, run, "slots", "nodes")
        runs.append(_of_run(record))
        warnings = record.warnings | warnings
    row = {name: _mean(run.get(name, np.nan) for run in runs) for name in (*COLUMNS, "signal", "squared_error")}
    with np.errstate(all="ignore"):
        if case.runs > 1:
            spread = np.std([run["rmse"] for run in runs], ddof=1)
            row["rmse_ci95"] = stdtrit(case.runs - 1, 0.975) * spread / np.sqrt(case.runs)
        row["ser_db"] = 10 * np.log10(np.divide(row["signal"], row["squared_error"]))
    row["rmse_per_state"] = row["rmse"] / np.sqrt(record.states)
    row |= {"runs": case.runs, "threshold": _mean([record.threshold])}
    return case.key | {name: row[name] for name in COLUMNS}, warnings | doubts_of(case, row, parts)


def _of_run(record: RunRecord) -> dict[str, Any]:
    figures: dict[str, Any] = {name: _mean(column) for name, column in record.slots.items()}
    for name, square in _ROOTS.items():
        figures[name] = np.sqrt(figures.get(square, np.nan))
    for name, count in _SHARES.items():
        if record.readings and count in record.slots:
            figures[name] = record.slots[count].sum() / record.readings
    figures["first_death_slot"] = np.fmin.reduce(record.nodes["death_slot"])
    figures["seconds"] = record.seconds
    figures["smoothed_fraction"] = record.smoothed_fraction
    return figures | record.network_totals


def _mean(values: Iterable[float | None]) -> float:
    """Of those that apply; NaN if none does."""
    array = values if isinstance(values, np.ndarray) else np.array(list(values), dtype=float)
    known = array[~np.isnan(array)]
    return float(known.mean()) if len(known) else np.nan
