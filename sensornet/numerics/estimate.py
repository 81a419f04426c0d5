"""What an estimator says of one slot."""

from __future__ import annotations

from dataclasses import dataclass, field

from sensornet.numerics.arrays import Floats


@dataclass(slots=True)
class Estimate:
    mean: Floats
    """(p,), or (nodes, p) if each node has an estimate of its own."""
    covariance: Floats | None = None
    """(p, p), or (nodes, p, p); (p,) if only the variances are known; None if there are none."""
    figures: dict[str, float] = field(default_factory=dict)
    """Diagnostics for `slots.csv`: `converged`, `residual`, `updates`, `homotopy_steps` and so on."""
