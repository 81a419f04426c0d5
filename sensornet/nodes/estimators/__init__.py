"""The estimators: those that run in a fusion centre, on GaBP nodes of their own, or on the sensors themselves."""

from sensornet.nodes.estimators import kalman  # noqa: F401  # isort: skip
from sensornet.nodes.estimators import (  # noqa: F401
    alone,
    consensus,
    gabp,
    gabp_local,
    gabp_steady,
    gabp_tree,
    hold,
    silence_aware,
    sparse,
)
