"""Belief propagation on a spanning tree of the sensors, which is exact after one sweep each way."""

from __future__ import annotations

from typing import Any

import numpy as np

from sensornet.network.messages import Flow, Messages, Reach
from sensornet.network.routes import Routes
from sensornet.nodes.base import Deployment, Done, Now, Rounds
from sensornet.nodes.estimators.in_network import WholeState
from sensornet.numerics.arrays import Floats
from sensornet.numerics.covariance import Diagonal
from sensornet.numerics.filters import kalman
from sensornet.numerics.gaussian import Gaussian
from sensornet.numerics.neighbours.tree_sweep import InformationRoots, pack_belief, shallow_forest, unpack_beliefs
from sensornet.options import ESTIMATORS

_UP, _DOWN = "evidence", "belief"


@ESTIMATORS.register("gabp_tree")
class GabpTree(WholeState):
    """Every sensor gets the exact estimate of a small state, by one sweep up a spanning tree and one down.

    A sensor that hears nothing from above acts as a root: it uses the readings below it, and hands that on.
    """

    def __init__(self, options: Any, deployment: Deployment, addresses: range):
        super().__init__(options, deployment, addresses)
        self._routes: Routes = deployment.routes
        self._forest = shallow_forest(deployment.routes.neighbours)

    def estimate(self, now: Now) -> Rounds:
        if now.routes is not self._routes:
            self._routes, self._forest = now.routes, shallow_forest(now.routes.neighbours)
        (parent, depth), first, states = self._forest, self.addresses.start, self.model.states
        own_depth = depth[first : self.addresses.stop]
        self.predict(now.step)
        evidence = InformationRoots(len(self.addresses), states)
        evidence.add(*self.whitened_rows(now))

        for level in range(depth.max(), 0, -1):
            senders = np.flatnonzero((own_depth == level) & (evidence.ranks > 0))
            values, counts = evidence.pack(senders)
            batch = Messages(_UP, Flow.PEER, Reach.HOP, senders + first, parent[senders + first], counts, values)
            if heard := (yield [batch]).get(_UP):
                evidence.merge(np.ravel(heard.target) - first, heard.values, heard.counts)

        packed = np.zeros((len(self.addresses), states * (states + 3) // 2))
        told = np.zeros(len(self.addresses), dtype=bool)
        for level in range(depth.max() + 1):
            for node in np.flatnonzero((own_depth == level) & ~told).tolist():
                packed[node] = self._posterior(node, evidence)
            if level == depth.max():
                break
            children = np.flatnonzero((depth == level + 1) & (first <= parent) & (parent < self.addresses.stop))
            children = children[np.argsort(parent[children], kind="stable")]
            rows, counts = packed[parent[children] - first], np.full(len(children), states)
            ends = parent[children], children
            batch = Messages(
                _DOWN, Flow.PEER, Reach.HOP, *ends, counts, rows[:, :states].ravel(), extras=rows[:, states:]
            )
            if (heard := (yield [batch]).get(_DOWN)) and heard.extras is not None:
                listeners = np.ravel(heard.target) - first
                packed[listeners], told[listeners] = np.hstack([heard.values.reshape(-1, states), heard.extras]), True

        self.means, roots = unpack_beliefs(packed, states)
        self.covariances = roots.mT @ roots
        return Done((), (self.means, self.covariances))

    def _posterior(self, node: int, evidence: InformationRoots) -> Floats:
        rows, prior = evidence.rows[node, : evidence.ranks[node]], Gaussian(self.means[node], self.covariances[node])
        return pack_belief(kalman.correct(prior, rows[:, :-1], rows[:, -1], Diagonal(np.ones(len(rows)))))
