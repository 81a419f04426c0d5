"""One run: its job, slot loop, stations and host. Importing this registers every built-in kind."""

from sensornet import network, nodes, worlds  # noqa: F401
