"""One block of states in steady GaBP, as its node runs it.

The design describes a *nominal* filter, which loses nothing. A block differs from it by whatever it has missed, and
keeps the covariance of that difference as its `excess`. It treats each slot as a small Kalman update of the difference:
what is missing is estimated from what came, the gain rises after a gap, and the excess adds to the variances. While
nothing is lost, the excess of its own states is zero and it is the nominal filter.

Means are deviations from the model's initial mean, so a large offset costs no precision on the air.
"""

from __future__ import annotations

import numpy as np

from sensornet.numerics.arrays import Floats, Ints
from sensornet.numerics.gabp.steady_design import Design, regression

_MOST_EXCESS = 1e10  # times the nominal variance: more would leave no digits for a correction
_MEMORY = 5  # messages over which the error of a guess at a copy is averaged


class SteadyBlock:
    """Each slot: `hear_means`, `predict`, `read`, then `say` and `hear` in each round, and `correct`."""

    def __init__(self, design: Design, me: int):
        self.me = me
        self.territory = design.territories[me]
        self._design = design
        size = len(self.territory.states)
        self.mean: Floats = np.zeros(size)
        self.excess = np.zeros((size, size))
        self._guess_error = np.zeros(size)
        """The variance that a copy at the edge gains in a slot from the states beyond, as its owner's means show."""
        self._guesses = np.zeros(size)
        """For how many slots each copy has been guessed."""
        self._encoding = np.zeros(size)
        self._enter(1)
        self.copied: dict[int, Ints] = {}
        """For each other node that copies some of this block's states, their places in it."""
        for node, other in enumerate(design.territories):
            if node != me and (wanted := other.states[other.owners == me]).size:
                self.copied[node] = np.searchsorted(self.territory.own, wanted)

    @property
    def variances(self) -> Floats:
        return self._tables.variances + np.maximum(self.excess.diagonal(), 0)

    @property
    def covariance_rows(self) -> Floats:
        """The block's rows of the error covariance. What it has missed is taken as unrelated to other blocks."""
        own = self.territory.own
        rows = self._covariance_if_whole[own]
        rows[:, own] += self.excess[: len(own), : len(own)]
        # A state that is read exactly is left with rounding in place of a variance.
        exact = np.flatnonzero((self.variances <= 1e-12 * self._tables.corrections.diagonal())[: len(own)])
        rows[exact] = 0
        rows[:, own[exact]] = 0
        rows[exact, own[exact]] = self._encoding[exact]
        return rows

    def start_late(self, mean: Floats, slots: int) -> None:
        """Start after `slots` slots in which nothing was heard. `mean` (p,) is what the model alone then predicts."""
        self.mean = mean[self.territory.states]
        for slot in range(1, slots + 1):
            self._enter(slot)
            self._spread_excess()
            self.excess += self._tables.corrections

    def hear_means(self, owner: int, means: Floats) -> None:
        """Take the owner's means of the last slot for the copies."""
        copies = self.territory.owners == owner
        unforeseen = (means - self.mean[copies]) ** 2 - self.excess.diagonal()[copies]
        self._guess_error[copies] += unforeseen / (_MEMORY * np.maximum(self._guesses[copies], 1) ** 2)
        self._guess_error = np.maximum(self._guess_error, 0) * self.territory.at_edge
        self._guesses[copies] = 0
        self.mean[copies] = means
        self.excess[copies] = 0
        self.excess[:, copies] = 0

    def predict(self, slot: int, drift: Floats) -> None:
        """`drift` (p,) is how far the model moves the initial mean in this slot."""
        self._enter(slot)
        self.mean = self.territory.transition @ self.mean + drift[self.territory.states]
        self._spread_excess()
        self._guesses += 1
        self.excess += np.diag(self._guess_error * (2 * self._guesses - 1))  # the error persists, so it adds up in full

    def read(self, readings: Floats, errors: Floats) -> None:
        """The block's readings, NaN where missing, and the variance that encoding added to each."""
        rows, size = len(readings), len(self._tables.inputs)
        self._inputs = np.full(size, np.nan)
        self._inputs[:rows] = readings - self.territory.observation @ self.mean
        self._errors = np.zeros(size)
        self._errors[:rows] = errors
        self._excess_cross = self.excess @ self.territory.observation.T
        self._covariance = self._tables.inputs.copy()
        self._covariance[:rows, :rows] += self.territory.observation @ self._excess_cross
        self._nominal_innovations = self._weights(self._tables.inputs[:rows]) @ np.nan_to_num(self._inputs)

    def say(self) -> dict[int, Floats]:
        """This round's message for each neighbour."""
        inputs = np.nan_to_num(self._inputs)
        inputs[: len(self.territory.rows)] = self._nominal_innovations
        edges = self._plan.weights.items()
        return {receiver: weights @ inputs for (sender, receiver), weights in edges if sender == self.me}

    def hear(self, sender: int, message: Floats, errors: Floats) -> None:
        """A message stays in force until the same sender's next."""
        place = self._plan.places[sender, self.me]
        self._inputs[place] = message
        self._errors[place] = errors

    def correct(self) -> None:
        cross = self._tables.cross.copy()
        cross[:, : len(self.territory.rows)] += self._excess_cross
        weights = self._weights(cross)
        self.mean = self.mean + weights @ np.nan_to_num(self._inputs)
        excess = self.excess + self._tables.corrections - weights @ cross.T
        self.excess = (excess + excess.T) / 2
        self._encoding = weights**2 @ self._errors

    def _weights(self, cross: Floats) -> Floats:
        """The regression on the inputs that have come; the others weigh nothing."""
        came = np.flatnonzero(~np.isnan(self._inputs))
        weights = np.zeros_like(cross)
        covariance = self._covariance[np.ix_(came, came)] + np.diag(self._errors[came])
        weights[:, came] = regression(cross[:, came], covariance)
        return weights

    def _enter(self, slot: int) -> None:
        stage = self._design.stage(slot)
        self._plan = stage.plan
        self._covariance_if_whole = stage.covariance
        self._tables = stage.tables[self.me]

    def _spread_excess(self) -> None:
        transition = self.territory.transition
        excess = transition @ self.excess @ transition.T
        limits = _MOST_EXCESS * (self._tables.variances + self._tables.corrections.diagonal())
        too_large = excess.diagonal() > limits
        shrink = np.sqrt(np.divide(limits, excess.diagonal(), out=np.ones(len(limits)), where=too_large))
        self.excess = excess * np.outer(shrink, shrink)
