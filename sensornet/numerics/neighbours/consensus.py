"""Information-weighted consensus: every node keeps the whole state, and averages information with its neighbours.

In a connected part of N nodes, each starts a slot with 1/N of its prior information plus that of its own readings. The
average of these is 1/N of the central filter's posterior information, and every round brings each node closer to it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from sensornet.numerics.arrays import Floats, Ints
from sensornet.numerics.neighbours.tree_sweep import unpack_beliefs


class Shares(NamedTuple):
    """Each node's information matrix (n, p, p), which is positive definite, and information vector (n, p)."""

    matrices: Floats
    vectors: Floats


def open_shares(means: Floats, covariances: Floats, sizes: Ints, nodes: Ints, rows: Floats) -> Shares:
    """Shares from the priors, the `sizes` of the nodes' parts, and whitened rows [A | b] (d, p + 1) at `nodes` (d,)."""
    matrices = _inverse(covariances) / sizes[:, None, None]
    vectors = _times(matrices, means)
    A, b = rows[:, :-1], rows[:, -1:]
    for node, start, count in zip(*np.unique(nodes, return_index=True, return_counts=True), strict=True):
        mine = slice(start, start + count)
        matrices[node] += A[mine].T @ A[mine]
    np.add.at(vectors, nodes, A * b)
    return Shares(matrices, vectors)


def close_shares(shares: Shares, sizes: Ints) -> tuple[Floats, Floats]:
    """Each node's posterior mean and covariance."""
    inverses = _inverse(shares.matrices)
    return _times(inverses, shares.vectors), inverses / sizes[:, None, None]


def pack_shares(shares: Shares) -> Floats:
    """A row per node: the share's mean, then a triangular root of its matrix, which is valid at any precision."""
    roots = np.linalg.cholesky(shares.matrices).mT
    means = _times(_inverse(shares.matrices), shares.vectors)
    return np.hstack([means, roots[:, *np.triu_indices(means.shape[1])]])


def average(shares: Shares, sources: Ints, nodes: Ints, weights: Floats, packed: Floats) -> Shares:
    """One round: `nodes` heard rows of `pack_shares` from `sources`. The weight of a lost message stays at home."""
    count, states = shares.vectors.shape
    _, first, source = np.unique(sources, return_index=True, return_inverse=True)  # all heard the same broadcast
    means, roots = unpack_beliefs(packed[first], states)
    matrices = roots.mT @ roots
    mixing = sparse.csr_array((weights, (nodes, source)), shape=(count, len(first)))
    home = 1 - mixing.sum(axis=1)
    heard = (mixing @ matrices.reshape(len(first), states * states)).reshape(shares.matrices.shape)
    return Shares(
        home[:, None, None] * shares.matrices + heard, home[:, None] * shares.vectors + mixing @ _times(matrices, means)
    )


def _inverse(matrices: Floats) -> Floats:
    inverse_roots = np.linalg.inv(np.linalg.cholesky(matrices))
    return inverse_roots.mT @ inverse_roots


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return np.einsum("nij,nj->ni", matrices, vectors)
