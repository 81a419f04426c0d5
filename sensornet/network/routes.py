"""Routes by expected transmissions, for one set of living nodes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from sensornet.network.layout import Graph
from sensornet.numerics.arrays import Bools, Floats, Ints, Matrix
from sensornet.scenario.network import NetworkOptions


@dataclass(frozen=True)
class Routes:
    """What nodes know of the network: free before deployment, and paid for by beacons after a node dies.

    The arrays from `sinks` on have an entry for each sensor, and mean nothing if the estimator adds no node.
    """

    alive: Bools
    """By address."""
    neighbours: Matrix
    """The links between living sensors: sparse, symmetric, with every entry 1."""
    lossy: bool
    frame_payload: int
    sinks: Ints
    """The nearest of the estimator's nodes."""
    parent: Ints
    """The next sensor on the way to the estimator's first node, or that node itself; −1 if there is no way."""
    depth: Ints
    """Hops to that node."""
    uplink: Floats
    """The chance that one frame reaches the sink."""
    downlink: Floats
    """The chance that one flooded frame arrives along the sensor's own route."""

    def frames(self, size: Ints | int) -> Ints:
        return np.maximum(-(-size // self.frame_payload), 1)


class Routing:
    """The links between living nodes, numbered by sender and then receiver, and a tree to each estimator node."""

    def __init__(self, graph: Graph, options: NetworkOptions, alive: Bools):
        self.graph, self.options, self.alive = graph, options, alive
        links = graph.links.tocoo()
        living = alive[links.row] & alive[links.col]
        self.sender, self.receiver = links.row[living].astype(np.int64), links.col[living].astype(np.int64)
        self.first = np.searchsorted(self.sender, np.arange(graph.size + 1))
        self.measured: Floats = links.data[living]
        self._keys = np.append(self.sender * graph.size + self.receiver, graph.size**2)
        self.reverse = self.link_between(self.receiver, self.sender)
        lengths = np.linalg.norm(graph.positions[self.sender] - graph.positions[self.receiver], axis=1)
        self.energy = options.radio.implementation(options.radio, lengths)
        self.lossy = bool(options.loss or (self.measured < 1).any())

        shorter_first = 1 + 1e-6 * (lengths / (lengths.max(initial=0) or 1)) ** 2
        costs = shorter_first / (self.measured * self.measured[self.reverse])
        weights = sparse.csr_array((costs, (self.sender, self.receiver)), shape=links.shape)
        self.costs, self.parents = csgraph.dijkstra(weights, indices=list(graph.hosts), return_predecessors=True)
        self.next_link = np.where(self.parents >= 0, self.link_between(np.arange(graph.size), self.parents), -1)
        """(hosts, nodes): the link on which a node sends towards each host, or −1."""

    def link_between(self, senders: Ints, receivers: Ints) -> Ints:
        """The number of each link, or −1 where there is none."""
        keys = senders * self.graph.size + receivers
        links = np.searchsorted(self._keys, keys)
        return np.where(self._keys[links] == keys, links, -1)

    @cached_property
    def orders(self) -> list[Ints]:
        """For each host, the nodes that have a route to it, each before its parent."""
        orders = np.argsort(-self.costs, axis=1, kind="stable")
        return [order[links[order] >= 0] for order, links in zip(orders, self.next_link, strict=True)]

    @cached_property
    def multi_hop(self) -> bool:
        return bool(self.routes.depth.max() > 1)

    @property
    def stranded(self) -> Ints:
        """The living sensors that have no route to any of the estimator's nodes."""
        sensors = self.graph.sensors
        cut_off = np.isinf(self.costs[:, :sensors]).all(axis=0) & bool(self.graph.hosts)
        return np.flatnonzero(self.alive[:sensors] & cut_off)

    @cached_property
    def routes(self) -> Routes:
        sensors, options = self.graph.sensors, self.options
        among = (self.sender < sensors) & (self.receiver < sensors)
        ends = self.sender[among], self.receiver[among]
        neighbours = sparse.csr_array((np.ones(among.sum()), ends), shape=(sensors, sensors))
        known = self.alive, neighbours, self.lossy, options.radio.frame_payload  # type: ignore[attr-defined]
        if not self.graph.hosts:
            nowhere = np.full(sensors, -1)
            return Routes(*known, nowhere, nowhere, nowhere, np.zeros(sensors), np.zeros(sensors))
        attempt = self.measured * (1 if options.burst else 1 - options.loss)
        hop = (1 - (1 - attempt) ** (options.retries + 1)) * (1 - options.loss if options.burst else 1)
        nearest = self.costs[:, :sensors].argmin(axis=0)
        uplinks = np.array([self._along(host, hop, np.multiply) for host in range(len(self.graph.hosts))])
        downlink = self._along(0, self.measured[self.reverse] * (1 - options.loss), np.multiply)
        depth = self._along(0, np.ones(len(hop)), np.add).astype(np.int64)
        parent = np.maximum(self.parents[0, :sensors].astype(np.int64), -1)
        while (passing := parent > sensors).any():
            parent[passing] = self.parents[0, parent[passing]]
        return Routes(*known, sensors + nearest, parent, depth, uplinks[nearest, np.arange(sensors)], downlink)

    def _along(self, host: int, per_link: Floats, combine: np.ufunc) -> Floats:
        """For each sensor, the links' values combined along its route, by pointer doubling; 0 with no route."""
        links, parents = self.next_link[host], self.parents[host]
        total = np.append(per_link, combine.identity)[links]
        above = np.where(parents >= 0, parents, np.arange(len(parents)))
        while (above != above[above]).any():
            total, above = combine(total, total[above]), above[above]
        return np.where(links >= 0, total, 0)[: self.graph.sensors]
