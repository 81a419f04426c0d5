"""What it takes to add a send rule or an estimator from outside the package. See docs/how-to/extending.md."""

from sensornet.nodes.base import Now
from sensornet.nodes.estimators.centre import Centre, GaussianCentre
from sensornet.nodes.rules.base import Received, RowRule
from sensornet.numerics.estimate import Estimate
from sensornet.options import ESTIMATORS, RULES, Kind

__all__ = ["ESTIMATORS", "RULES", "Centre", "Estimate", "GaussianCentre", "Kind", "Now", "Received", "RowRule"]
