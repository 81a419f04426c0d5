"""Where the nodes stand and who hears whom: first for a site, then with the nodes that a method adds to it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from sensornet.numerics.arrays import Floats, Ints, Matrix


@dataclass(frozen=True)
class Layout:
    """A site's sensors, followed by any nodes that only relay."""

    sensors: int
    positions: Floats
    """(nodes, 2), in metres."""
    links: Matrix | None
    """Sparse: the chance that a frame gets from row to column. Every link has its reverse. None for a star."""
    names: list[str] | None = None
    centre: int | None = None
    """The node at which the fusion centre stands, if the user chose one."""
    notes: tuple[str, ...] = ()

    def middle(self, nodes: Ints) -> int:
        """The one of `nodes` that is nearest to their centroid."""
        places = self.positions[nodes]
        return int(nodes[np.argmin(((places - places.mean(axis=0)) ** 2).sum(axis=1))])

    def name(self, node: int) -> str:
        return str(node) if self.names is None else self.names[node]


class Graph:
    """All the nodes of one method, by address.

    `hosts` has an entry for each node that the estimator adds: the sensors that it should stand among, or None for
    the fusion centre's place. It stands beside a node and has the same links; a relay in that place makes way for it.
    """

    def __init__(self, layout: Layout, hosts: list[Ints | None], role: str):
        self.layout, self.role, self.sensors = layout, role, layout.sensors
        self.hosts = range(self.sensors, self.sensors + len(hosts))
        self.is_star = layout.links is None
        sensors = np.arange(self.sensors)
        centre = layout.middle(sensors) if layout.centre is None else layout.centre
        anchors = np.array([centre if among is None else layout.middle(among) for among in hosts], dtype=np.int64)
        relays = np.setdiff1d(np.arange(self.sensors, len(layout.positions)), anchors)
        self._origin = np.concatenate([sensors, anchors, relays])
        self.size = len(self._origin)
        self.positions = layout.positions[self._origin]
        self.links = self._star(np.array(self.hosts or [centre])) if self.is_star else self._inherited()

    def _star(self, hubs: Ints) -> Matrix:
        rows, columns = np.repeat(hubs, self.size), np.tile(np.arange(self.size), len(hubs))
        spokes = sparse.csr_array(((rows != columns).astype(float), (rows, columns)), shape=(self.size, self.size))
        return _tidy(spokes.maximum(spokes.T))

    def _inherited(self) -> Matrix:
        shape = (self.size, len(self.layout.positions))
        place = sparse.csr_array((np.ones(self.size), (np.arange(self.size), self._origin)), shape=shape)
        return _tidy(place @ self.layout.links @ place.T + place @ place.T - sparse.eye_array(self.size))

    @cached_property
    def names(self) -> list[str]:
        names = [self.layout.name(node) for node in self._origin.tolist()]
        taken = set(names)
        for index, host in enumerate(self.hosts):
            if self._origin[host] < self.sensors:
                name = self.role if self.role == "centre" else f"{self.role} {index}"
                names[host] = f"{name} (added)" if name in taken else name
        return names

    @property
    def roles(self) -> list[str]:
        return ["sensor"] * self.sensors + [self.role] * len(self.hosts) + ["relay"] * (self.size - self.hosts.stop)

    @cached_property
    def on_battery(self) -> Ints:
        """Every node but a fusion centre, which has mains power."""
        return np.delete(np.arange(self.size), list(self.hosts) if self.role == "centre" else [])


def _tidy(links: Matrix) -> Matrix:
    links = sparse.csr_array(links)
    links.eliminate_zeros()
    links.sort_indices()
    return links
