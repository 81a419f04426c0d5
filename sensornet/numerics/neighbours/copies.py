"""The copies that the nodes of a field keep of each other's means, between broadcasts.

A speaker and its listeners carry a broadcast forward by the same rule, so the speaker knows what those who heard it
believe. Means are deviations from the model's initial mean.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from sensornet.numerics.arrays import Floats, Ints, Matrix
from sensornet.numerics.neighbours.field_couplings import Adjacency


def persistence(transition: Matrix) -> Floats:
    """For each state, the share of a broadcast mean that is carried into the next slot.

    Where a row of F averages, the neighbours are taken to be like the state. Elsewhere they are taken as zero.
    """
    F = sparse.csr_array(transition, dtype=float)
    averages = np.asarray((F < 0).sum(axis=1)) == 0
    return np.where(averages, np.maximum(np.minimum(F.sum(axis=1), 1), F.diagonal()), F.diagonal())


class Copies:
    """For each link, a node's copy of its neighbour's mean. One that is not renewed for `lifetime` slots is ignored."""

    def __init__(self, links: Adjacency, lifetime: float):
        self._links = links
        self._lifetime = lifetime
        self._values = np.zeros(len(links.node))
        self._ages = np.zeros(len(links.node), dtype=np.int64)

    def carry(self, persistence: Floats, drift: Floats) -> None:
        """Move on one slot. Both arrays have an entry for each state of the field."""
        self._values = persistence[self._links.neighbour] * self._values + drift[self._links.neighbour]
        self._ages += 1

    def renew(self, places: Ints, values: Floats) -> None:
        """`places` says for each link where its neighbour's mean is among the `values`, or −1."""
        heard = np.flatnonzero(places >= 0)
        self._values[heard] = values[places[heard]]
        self._ages[heard] = 0

    def pull(self, weights: Floats, inflows: Floats) -> tuple[Floats, Floats]:
        """How far the copies would move each node's inflow, and their share of it. A node's `weights` have length 1."""
        weights = np.where(self._ages <= self._lifetime, weights, 0)
        share = np.bincount(self._links.node, weights**2, len(inflows)).astype(float)
        return np.bincount(self._links.node, weights * self._values, len(inflows)) - share * inflows, share
