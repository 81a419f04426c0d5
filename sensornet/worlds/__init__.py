"""The true state and the readings, slot by slot. Importing this package registers the built-in worlds."""

from sensornet.worlds import diffusion, linear, random_rows, recorded, traffic  # noqa: F401
