"""Sensors, fusion centre and GaBP nodes: inbox in, outbox out. Importing this registers the built-in kinds."""

from sensornet.nodes import estimators, rules, smoothers  # noqa: F401
