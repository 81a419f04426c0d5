"""What the answer says of boards: each quantity in its own unit, and which one sets the pace."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from sensornet.results.files import rows_of
from sensornet.results.report.view import View
from sensornet.results.report.words import listed, number, percent, plain
from sensornet.results.verdict.schemes import Scheme


def each_quantity(view: View, scheme: Scheme | None) -> str:
    """Empty unless the sensors are boards."""
    if scheme is None or not view.goal.by_quantity:
        return ""
    table = view.results.quantities
    rows = rows_of(table[(table["method"] == scheme.method) & (table["point"] == scheme.point)])
    scored = [row for row in rows if math.isfinite(row["error"])]
    said = [f"Its typical error is {listed(map(_error, scored))}."] if scored else []
    if len(scored) > 1 and view.goal.target and scheme["sent_fraction"] < 1:
        worst = max(scored, key=lambda row: row["error"] / row["target"])
        said.append(f"So {plain(worst['quantity'])} sets the pace, with the most error for its target.")
    if unscored := [plain(row["quantity"]) for row in rows if math.isnan(row["error"])]:
        said.append(f"The replay has no reading of {listed(unscored)} to judge by.")
    return " ".join(said)


def _error(row: Mapping[str, Any]) -> str:
    unit = f" {plain(row['unit'], 20)}" if isinstance(row["unit"], str) else ""
    error = f"{number(row['error'])}{unit} in {plain(row['quantity'])}"
    if math.isnan(target := row["target"]):
        return error
    missed = f", missed by {percent(row['error'] / target - 1)}" if row["error"] > target else ""
    return f"{error} (target {target:g}{missed})"
