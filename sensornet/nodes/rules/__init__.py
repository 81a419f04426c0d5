"""The send rules. Each class holds both ends of its rule: what the sensors send, and how the estimator reads it."""

from sensornet.nodes.rules import plain  # noqa: F401  # isort: skip
from sensornet.nodes.rules import bottleneck, censoring, delta, greedy, sketching  # noqa: F401
