"""A linear Gaussian model fitted to a table of readings, a row per slot and a column per state."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from sensornet.numerics.arrays import Floats


@dataclass(frozen=True)
class FittedModel:
    """The first states are the table's columns; any others are hidden. Slot 0 is the last training slot."""

    transition: Floats
    process_noise: Floats
    initial_mean: Floats
    initial_covariance: Floats
    description: str

    def control(self, slot: int) -> Floats | None:
        """What is added to the state on the step into `slot`."""
        return None


def fit_model(
    training: Floats, period_seconds: float | None = None, kind: Literal["auto", "random_walk"] = "auto"
) -> FittedModel:
    """Fit `training`, (slots, p) with NaN for gaps. `period_seconds` is the time from one row to the next."""
    slots, p = training.shape
    seen = np.isfinite(training)
    steps = np.nan_to_num(np.diff(training, axis=0))
    covariance = steps.T @ steps / max(slots - 1, 1)
    typical = covariance.diagonal().mean() or 1.0
    noise = 0.9 * covariance + 0.1 * np.diag(np.maximum(covariance.diagonal(), 1e-3 * typical))
    age = seen[::-1].argmax(axis=0)
    last = training[slots - 1 - age, np.arange(p)]
    mean = np.where(np.isfinite(last), last, np.nanmean(last))
    return FittedModel(np.eye(p), noise, mean, np.diag(noise.diagonal() * (age + 0.01)), "random walk")
