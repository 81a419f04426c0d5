"""The true state and the readings, slot by slot. Importing this package registers the built-in worlds."""

from sensornet.worlds import diffusion, linear, moving_target, random_rows, recorded, sparse_changes, traffic  # noqa: F401
