"""A Kalman filter for a large field, by belief propagation between neighbours over the last `lag` slots.

Node i holds state i. Time and memory are linear in the nodes and links. A node uses only its own readings, the model
and the messages that it heard, so the result does not depend on how nodes are split into ranges.

One round is two broadcasts, `residuals` then `beliefs`. Every neighbour gets the same values and divides out its own
part. A message that is lost leaves the last one in force. Messages that leave the window are frozen.

Two things are added to textbook belief propagation:

- Damping. After its first few rounds a factor's message keeps up to half its old value, or long windows oscillate.
- Probes. Belief propagation takes the errors of a node's neighbours as independent, and so is overconfident. Each node
  carries a few simulated errors through the model and its own readings, and broadcasts them. Their products measure
  the covariance that was left out, which is added to the process noise. It is zero for a state with one parent.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sensornet.numerics.arrays import Floats, Ints
from sensornet.numerics.neighbours import field_kernels as kernels
from sensornet.numerics.neighbours.field_couplings import Adjacency, Couplings

PROBES = 2  # each adds a number to every broadcast
_PROBE_MEMORY = 16  # slots over which the probes' products are averaged
_MOST_LEFT_OUT = 2  # times the variance that belief propagation predicts
_LARGEST_PROBE = 5  # standard deviations: probes get less feedback than the filter, and may be unstable where it is not
_UNDAMPED_ROUNDS = 3  # damping from the start would only slow a new factor's first messages


class Heard(NamedTuple):
    """Broadcasts that arrived: node `listeners[k]` has row `rows[k]` of `values`, which `sources[rows[k]]` sent."""

    sources: Ints
    values: Floats
    """The rows, joined into one flat array."""
    rows: Ints
    listeners: Ints

    def places(self, links: Adjacency, width: int) -> Ints:
        """For each link, where its neighbour's row starts in `values`, or −1. A row has `width` values."""
        return kernels.match_links(
            links.first_link, links.node, self.sources, width, self.rows, self.listeners, links.nodes.start
        )


class FieldFilter:
    """The nodes of one range. Each slot: `advance`, then any number of rounds, then read `estimate`.

    `mean`, `variance` (p,) and `signs` (p, probes) describe slot 0 for the whole field. Signs are random ±1.
    """

    def __init__(self, links: Adjacency, lag: int, mean: Floats, variance: Floats, signs: Floats):
        self.links, self.lag, self.slot = links, lag, 0
        mine = slice(links.nodes.start, links.nodes.stop)
        nodes, count = (len(links.nodes), lag + 1), (lag + 1, len(links.node))
        self._prior, self._reading, self._inflow, self._evidence = np.zeros((4, *nodes, 2))
        self._belief, self._residual, self._said_belief, self._said_residual = np.zeros((4, *nodes, 2))
        self._step = np.zeros((*nodes, 3))
        self._inward, self._outward = np.zeros((2, *count))
        self._cavity, self._back, self._sent = np.zeros((3, *count, 2))
        self._rounds = np.zeros(lag + 1)
        start = np.column_stack([mean, variance])
        self._prior[:, 0] = self._belief[:, 0] = self._said_belief[:, 0] = start[mine]
        self._cavity[0] = start[links.neighbour]
        self._reading[:, 0, 1] = np.inf
        probes = signs * np.sqrt(variance)[:, None]
        self._probes, self._link_probes = probes[mine], probes[links.neighbour]
        self._left_out = np.zeros(len(links.nodes))  # as a share of the predicted variance

    @property
    def estimate(self) -> tuple[Floats, Floats]:
        """The mean and variance of each node's state in this slot."""
        mean, variance = self._belief[:, self.slot % (self.lag + 1)].T.copy()
        return mean, variance

    def advance(self, model: Couplings, control: Floats, readings: Floats, noise: Floats, signs: Floats) -> None:
        """Start a slot. `control` is (p,); `readings` and their `noise` variances (nodes,); `signs` (nodes, probes).

        A node with no reading has infinite noise.
        """
        links = self.links
        self.slot += 1
        old, new = self._layers(2)
        sums = kernels.step_links(
            *(links.node, model.inward, model.guess, control[links.neighbour], self._belief[:, old].copy()),
            *(self._probes, self._cavity[old], self._cavity[new], self._link_probes),
        )
        predicted = model.own**2 * self._belief[:, old, 1] + sums[:, 1] + model.noise
        left_out = self._step_probes(model, sums[:, 3:], sums[:, 2], predicted, noise, signs)
        self._step[:, old, 0], self._step[:, old, 2] = model.own, model.noise + left_out
        self._step[:, old, 1] = control[links.nodes.start : links.nodes.stop]
        self._inflow[:, old], self._inward[old], self._outward[old] = sums[:, :2], model.inward, model.outward
        self._reading[:, new, 0], self._reading[:, new, 1] = readings, noise
        self._evidence[:, new] = self._said_residual[:, new] = self._back[new] = 0
        self._sent[new] = self._rounds[new] = 0
        self._solve()

    def residuals(self) -> Floats:
        """A round's first broadcast, a row per node: (λ, √g) for each step in the window."""
        layers = self._layers(self.lag + 1)[:-1]
        self._rounds[layers] += 1
        return kernels.say(layers, self._residual, self._said_residual, 0)

    def hear_residuals(self, heard: Heard) -> None:
        """Take in the rows of `residuals` that arrived."""
        layers = self._layers(self.lag + 1)[:-1]
        starts = heard.places(self.links, 2 * len(layers))
        kernels.hear_residuals(
            layers,
            self._damping(),
            self.links.node,
            starts,
            heard.values,
            self._outward,
            self._said_belief,
            self._back,
            self._evidence,
        )
        self._solve()

    def beliefs(self, last: bool) -> Floats:
        """A round's second broadcast: (mean, std) for each slot still needed, and in the `last` round the probes."""
        layers = self._layers(self.lag + (not last))
        rows = kernels.say(layers, self._belief, self._said_belief, self._probes.shape[1] * last)
        if last:
            rows[:, 2 * len(layers) :] = self._probes
        return rows

    def hear_beliefs(self, heard: Heard, last: bool) -> None:
        """Take in the rows of `beliefs` that arrived."""
        layers = self._layers(self.lag + (not last))
        starts = heard.places(self.links, 2 * len(layers) + self._probes.shape[1] * last)
        kernels.hear_beliefs(
            layers,
            self._damping(),
            self.links.node,
            starts,
            heard.values,
            self._inward,
            self._said_residual,
            self._sent,
            self._cavity,
            self._inflow,
        )
        if last:
            kernels.hear_probes(starts, heard.values, 2 * len(layers), self._link_probes)
        self._solve()

    def _layers(self, count: int) -> Ints:
        """The ring's places for the last `count` slots, oldest first."""
        return np.arange(max(self.slot + 1 - count, 0), self.slot + 1) % (self.lag + 1)

    def _damping(self) -> Floats:
        return np.clip(1 - _UNDAMPED_ROUNDS / np.maximum(self._rounds, 1), 0, 0.5)

    def _solve(self) -> None:
        kernels.solve_chains(
            *(self._layers(self.lag + 1), self._prior, self._reading, self._step),
            *(self._inflow, self._evidence, self._belief, self._residual),
        )

    def _step_probes(
        self, model: Couplings, inflow: Floats, squares: Floats, predicted: Floats, noise: Floats, signs: Floats
    ) -> Floats:
        """Move the simulated errors on one slot. Returns the variance that `predicted` leaves out."""
        own = model.own[:, None] * self._probes
        products = (np.einsum("ik,ik->i", inflow, 2 * own + inflow) - squares) / max(own.shape[1], 1)
        if self.slot > 1:  # the first errors are independent
            share = np.divide(products, predicted, out=np.zeros_like(products), where=predicted > 0)
            self._left_out += max(2 / self.slot, 1 / _PROBE_MEMORY) * (share - self._left_out)
        left_out = np.clip(self._left_out, 0, _MOST_LEFT_OUT) * predicted
        total = predicted + left_out
        gain = np.divide(total, total + noise, out=np.zeros_like(total), where=total > 0)
        fresh = (1 - gain) ** 2 * model.noise + gain * (1 - gain) * total  # the last term is gain² · noise
        bound = _LARGEST_PROBE * np.sqrt(total)[:, None]
        self._probes = (1 - gain)[:, None] * np.clip(own + inflow, -bound, bound) + np.sqrt(fresh)[:, None] * signs
        return left_out
