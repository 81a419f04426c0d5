"""Which states and readings of a constant model each GaBP node looks after.

Every state and every row has one owner. A node also keeps copies of the other states that it needs to predict its own
states and its own readings, so with fresh copies those predictions are exact.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sensornet.numerics.arrays import Bools, Floats, Ints


class ConstantModel(NamedTuple):
    """F, Q, X and R as dense arrays."""

    transition: Floats
    process_noise: Floats
    observation: Floats
    noise: Floats


class Territory(NamedTuple):
    states: Ints
    """The node's own states, then those that it copies."""
    owners: Ints
    """The node that owns each of `states`."""
    own: Ints
    """The start of `states`."""
    rows: Ints
    transition: Floats
    """Among `states`. A copy may depend on states outside the territory, which are taken to be like the copy."""
    observation: Floats
    """Of `rows`, on `states`."""
    at_edge: Bools
    """Which of `states` depend on states outside the territory."""


def divide(model: ConstantModel, state_owners: Ints, row_owners: Ints, nodes: int) -> list[Territory]:
    territories = []
    for node in range(nodes):
        is_own = state_owners == node
        rows = np.flatnonzero(row_owners == node)
        predicted = is_own | model.observation[rows].any(axis=0)
        needed = predicted | model.transition[predicted].any(axis=0)
        own = np.flatnonzero(is_own)
        states = np.concatenate([own, np.flatnonzero(needed & ~is_own)])
        transition = _restricted(model.transition, states)
        observation = model.observation[np.ix_(rows, states)]
        at_edge = model.transition[np.ix_(states, ~needed)].any(axis=1)
        territories.append(Territory(states, state_owners[states], own, rows, transition, observation, at_edge))
    return territories


def _restricted(transition: Floats, states: Ints) -> Floats:
    """The weight of the states that are left out moves to the diagonal, as far as the row then sums to at most 1."""
    inside = transition[np.ix_(states, states)]
    left_out = np.delete(transition[states], states, axis=1).sum(axis=1)
    room = np.maximum(1 - np.abs(inside).sum(axis=1), 0)
    return inside + np.diag(np.clip(left_out, -room, room))
