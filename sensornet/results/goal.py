"""What a study asks: an error to stay within, and a cost to keep low."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from sensornet.results.schemes import Scheme
from sensornet.scenario.model import Objective


@dataclass(frozen=True)
class Goal:
    objective: Objective = "bytes"
    target: float | None = None
    error_column: Literal["rmse", "rmse_per_state"] = "rmse"
    """The column that the target is on. With no target, it is the error of one state if that has a known unit."""
    unit: str | None = None
    """The unit of the readings, if it is known."""

    @classmethod
    def of(cls, keys: Mapping[str, Any]) -> Goal:
        """From a manifest or a scenario, whose keys are the same. An old folder has only `target_rmse`."""
        objective: Objective = keys.get("objective", "bytes")
        unit = keys.get("unit")
        if keys.get("target_rmse") is None and (keys.get("target_error") is not None or unit):
            return cls(objective, keys.get("target_error"), "rmse_per_state", unit)
        return cls(objective, keys.get("target_rmse"), "rmse", unit)

    def error(self, scheme: Scheme) -> float:
        return scheme[self.error_column]

    def error_interval(self, scheme: Scheme) -> tuple[float, float]:
        """The 95% interval of `error`. Both ends are NaN if there is none."""
        scale = self.error(scheme) / scheme["rmse"] if scheme["rmse"] else 1.0
        if "rmse_low" in scheme.row:
            return scale * scheme["rmse_low"], scale * scheme["rmse_high"]
        margin = scheme["rmse_ci95"]
        return scale * max(scheme["rmse"] - margin, 0.0), scale * (scheme["rmse"] + margin)
