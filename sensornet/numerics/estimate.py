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

    def copy(self) -> Estimate:
        """One that stays as it is, whatever the estimator does to its arrays later."""
        return Estimate(self.mean.copy(), None if self.covariance is None else self.covariance.copy(), {**self.figures})
