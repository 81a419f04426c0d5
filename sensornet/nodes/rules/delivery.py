"""What the estimator can tell, from the routes alone, about reports that it did not hear."""

from __future__ import annotations

import numpy as np

from sensornet.network.routes import Routes
from sensornet.nodes.base import Deployment
from sensornet.numerics.arrays import Floats, Ints
from sensornet.numerics.silence.filters import Chances

_LEAST_CHANCE = 0.02
"""A sensor that is heard less often than this is left out of the accounts."""


class DeliveryRates:
    def __init__(self, deployment: Deployment):
        self._model = model = deployment.model
        self._value_bytes = deployment.codec.value_bytes
        self.presence = np.ones(model.rows) if model.missing is None else 1 - model.missing
        """For each row, the chance that it has a reading."""
        self._routes: Routes | None = None
        self._reachable = 0.0

    def chances(self, routes: Routes, heard: Ints) -> Chances:
        """A sensor whose message arrived, with the rows `heard`, has surely lost none of its others."""
        delivery = routes.uplink.copy()
        delivery[self._model.sensor_of_row[heard]] = 1
        return Chances(delivery[self._model.sensor_of_row], self.presence)

    def counts_sent(self, routes: Routes, heard: Ints) -> Floats:
        """For each sensor, an unbiased guess at how many rows it sent."""
        counts = np.bincount(self._model.sensor_of_row[heard], minlength=self._model.sensors)
        if not routes.lossy:
            return counts.astype(float)
        chance = routes.uplink ** routes.frames(np.ceil(counts * self._value_bytes))
        return counts / np.maximum(chance, _LEAST_CHANCE) * (routes.uplink >= _LEAST_CHANCE)

    def share_sent(self, routes: Routes, heard: Ints) -> float | None:
        """The same for all sensors together, as a share of their readings. None if none can be heard."""
        if routes is not self._routes:
            reachable = routes.uplink[self._model.sensor_of_row] >= _LEAST_CHANCE
            self._routes, self._reachable = routes, float(self.presence[reachable].sum())
        sent = float(self.counts_sent(routes, heard).sum()) if routes.lossy else len(heard)
        return sent / self._reachable if self._reachable else None
