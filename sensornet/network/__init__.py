"""Topology, routes, wire encoding, the radio and the ledger. Importing this registers the built-in kinds."""

from sensornet.network import mac, radio, topologies, topology_file  # noqa: F401
