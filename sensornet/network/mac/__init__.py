"""Access methods: how nodes share the air. Each is a `Mac` of base.py, and importing this registers them."""

from sensornet.network.mac import csma, ideal, lorawan, tsch  # noqa: F401
