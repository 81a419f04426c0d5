"""The slot loop, the in-process host and sweeps. Importing this registers every built-in kind."""

from sensornet import network, nodes, worlds  # noqa: F401
