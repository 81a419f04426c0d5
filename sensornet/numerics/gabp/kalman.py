"""The Kalman filter as one node of a set computes it, holding only its own rows of the uncertainty.

Every node knows the model and the slot's readings, and hears the solution of each solve: the mean, or a gain. The rows
are of Y = P⁻¹ while that is safe, and then a step is the two GaBP solves of Bickson, Shental and Dolev. Once P, Q or R
is singular, or a solve loses too many digits, they are rows of P for the rest of the run. Both updates are sums of
positive semidefinite terms (Joseph's form), so an error in a gain enters only squared.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sensornet.numerics.arrays import Floats
from sensornet.numerics.gabp.exchange import Link, Talk
from sensornet.numerics.gabp.node import NodeSolution, Settings, SolverNode
from sensornet.numerics.gabp.partition import Partition

_STIFF = 1e-8  # a scaled pivot or eigenvalue below this leaves too few digits for the information form


@dataclass(frozen=True)
class Motion:
    """θ ← F θ + control + w, with w ~ N(0, Q). What is derived here needs only the model, not the readings."""

    transition: Floats
    noise: Floats
    control: Floats | float = 0.0

    @cached_property
    def precision(self) -> Floats | None:
        return _safe_inverse(self.noise)


@dataclass(frozen=True)
class Measurement:
    """Readings `values` (d,) of `rows` (d, p), with independent noise of the given `variances` (d,), which may be 0."""

    rows: Floats
    values: Floats
    variances: Floats

    def compressed(self) -> Measurement:
        """The same evidence in at most p noisy and p exact rows."""
        exact, states = self.variances == 0, self.rows.shape[1]
        table = np.column_stack([self.rows, self.values])
        noisy = np.linalg.qr(table[~exact] / np.sqrt(self.variances[~exact, None]), mode="r")[:states]
        sure = table[exact] if exact.sum() <= states else np.linalg.qr(table[exact], mode="r")[:states]
        table = np.vstack([sure, noisy])
        return Measurement(table[:, :-1], table[:, -1], np.repeat([0.0, 1.0], [len(sure), len(noisy)]))


def partition_states(covariance: Floats, motion: Motion, nodes: int) -> Partition:
    """Blocks that keep together the states which the transition or the process noise couples."""
    spread = np.sqrt(covariance.diagonal() + motion.noise.diagonal())
    spread = np.where(spread > 0, spread, 1.0)
    noise = np.sqrt(np.where(motion.noise.diagonal() > 0, motion.noise.diagonal(), 1.0))
    coupling = np.abs(motion.transition * spread / spread[:, None]) + np.abs(motion.noise / np.outer(noise, noise))
    return Partition.along(coupling, nodes)


def gathered_covariance(partition: Partition, rows: list[Floats], information: bool) -> Floats:
    """P from every node's rows. This is for scoring: no node does it."""
    matrix = partition.assemble(rows)
    matrix = (matrix + matrix.T) / 2
    if not information:
        return matrix
    scale = np.outer(*2 * [np.sqrt(matrix.diagonal())])
    return np.linalg.inv(matrix / scale) / scale


class FilterNode:
    """`mean` (p,) is the same at every node. `rows` (b, p) are this node's, of Y if `information`, else of P."""

    def __init__(self, partition: Partition, me: int, mean: Floats, covariance: Floats, settings: Settings):
        self.partition = partition
        self.me = me
        self.settings = settings
        self.block = partition.block(me)
        precision = _safe_inverse(covariance)
        self._prior_rows = covariance[self.block]
        self._prior_information = None if precision is None else precision[self.block]
        self.restart(mean)

    def restart(self, mean: Floats) -> None:
        """Go on from this mean, with the initial covariance."""
        self.mean = mean
        self.information = self._prior_information is not None
        self.rows = self._prior_rows if self._prior_information is None else self._prior_information
        self._predictor = SolverNode(self.partition, self.me, self.settings)
        self._corrector = SolverNode(self.partition, self.me, self.settings)

    def step(self, link: Link, motion: Motion, evidence: Measurement) -> Talk[list[NodeSolution]]:
        """Predict and correct. Returns the outcome of each solve that the result rests on."""
        predicted = motion.transition @ self.mean + motion.control
        outcomes: list[NodeSolution] = []
        if self.information:
            if motion.precision is not None and evidence.variances.all():
                outcomes = yield from self._information_step(link, predicted, motion, motion.precision, evidence)
                if outcomes:
                    return outcomes
            outcomes = yield from self._invert(link)
        return outcomes + (yield from self._covariance_step(link, predicted, motion, evidence.compressed()))

    def _information_step(
        self, link: Link, predicted: Floats, motion: Motion, precision: Floats, evidence: Measurement
    ) -> Talk[list[NodeSolution]]:
        """If a solve is too stiff, change nothing and return no outcomes."""
        F, X, mine = motion.transition, evidence.rows, self.block
        # Z = (Y + FᵀQ⁻¹F)⁻¹ FᵀQ⁻¹, and then Y⁻ = ZᵀYZ + (I − FZ)ᵀ Q⁻¹ (I − FZ).
        right = F[:, mine].T @ precision
        outcomes = [(yield from self._predictor.solve(link, self.rows + right @ F, right))]
        if outcomes[-1].pivot < _STIFF:
            return []
        Z = outcomes[-1].solution
        G = (self._unit_rows(self.me) - Z[:, mine].T @ F.T) @ precision
        rows = (yield from self._left_product(link, Z.T, self.rows, self.partition)) @ Z + (G - G @ F @ Z)

        if len(X):
            weighted = X[:, mine].T / evidence.variances
            rows += weighted @ X
            right = weighted @ (evidence.values - X @ predicted)[:, None]
            outcomes.append((yield from self._corrector.solve(link, rows, right, similar=False)))
            if outcomes[-1].pivot < _STIFF:
                return []
            predicted = predicted + outcomes[-1].solution[:, 0]
        self.mean, self.rows = predicted, rows
        return outcomes

    def _invert(self, link: Link) -> Talk[list[NodeSolution]]:
        """Change from rows of Y to rows of P, one node's columns at a time so that none hears all of P."""
        outcomes = []
        if self.rows is self._prior_information:
            self.rows = self._prior_rows
        else:
            solver = self._eliminator(self.partition)
            for node in range(link.nodes):
                outcome = yield from solver.solve(link, self.rows, self._unit_rows(node).T[self.block], similar=False)
                if node == self.me:
                    rows = outcome.solution.T
                outcomes.append(replace(outcome, solution=np.empty(0)))
            self.rows = rows
        self.information = False
        return outcomes

    def _covariance_step(
        self, link: Link, predicted: Floats, motion: Motion, evidence: Measurement
    ) -> Talk[list[NodeSolution]]:
        F, X, mine = motion.transition, evidence.rows, self.block
        rows = (yield from self._left_product(link, F, self.rows, self.partition)) @ F.T + motion.noise[mine]
        if not len(X):
            self.mean, self.rows = predicted, rows
            return []

        # The nodes share out the rows of S = X P⁻ Xᵀ + R, and solve S Kᵀ = X P⁻.
        shares = Partition.even(len(X), link.nodes)
        share = shares.block(self.me)
        deviations = self.partition.assemble((yield from link.gather(np.sqrt(np.abs(rows[:, mine].diagonal())))))
        scale = np.sqrt((np.abs(X[share]) @ deviations) ** 2 + evidence.variances[share])
        right = yield from self._left_product(link, X, rows, shares)
        S = right @ X.T
        S[np.arange(len(share)), share] += evidence.variances[share]
        outcome = yield from self._eliminator(shares).solve(link, S, right, scale=scale)

        K = outcome.solution.T
        T = np.eye(len(F)) - K @ X
        T[np.abs(T) <= 4 * np.finfo(float).eps * (np.abs(K) @ np.abs(X))] = 0.0  # what is known exactly stays exact
        rows = (yield from self._left_product(link, T, rows, self.partition)) @ T.T + K[mine] * evidence.variances @ K.T
        self.mean, self.rows = predicted + K @ (evidence.values - X @ predicted), rows
        return [outcome]

    def _left_product(self, link: Link, known: Floats, rows: Floats, shares: Partition) -> Talk[Floats]:
        """This node's share of the rows of T M, from its rows of a symmetric M and a T that all nodes know."""
        columns = rows @ known.T
        heard = yield from link.exchange({peer: columns[:, shares.block(peer)] for peer in link.peers}, link.peers)
        heard[self.me] = columns[:, shares.block(self.me)]
        blocks = [heard[node].reshape(size, shares.sizes[self.me]) for node, size in enumerate(self.partition.sizes)]
        return self.partition.assemble(blocks).T

    def _eliminator(self, partition: Partition) -> SolverNode:
        """GaBP seldom converges on a covariance and cannot on a singular one, so go straight to the safeguard."""
        return SolverNode(partition, self.me, replace(self.settings, safeguard_after=0))

    def _unit_rows(self, node: int) -> Floats:
        return (self.partition.block(node)[:, None] == np.arange(len(self.mean))).astype(float)


def _safe_inverse(covariance: Floats) -> Floats | None:
    """The inverse of a covariance of the model, or None if it is singular or nearly so."""
    if not (covariance.diagonal() > 0).all():
        return None
    scale = np.outer(*2 * [np.sqrt(covariance.diagonal())])
    values, vectors = np.linalg.eigh(covariance / scale)
    return vectors / values @ vectors.T / scale if values[0] > _STIFF else None
