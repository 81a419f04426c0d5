"""Graphs as sparse symmetric adjacency matrices."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from sensornet.numerics.arrays import Ints, Matrix


def adjacency(size: int, first: Ints, second: Ints) -> Matrix:
    """Ones wherever an edge joins `first[k]` and `second[k]`, in both directions."""
    graph = sparse.csr_array((np.ones(len(first)), (first, second)), shape=(size, size))
    return sparse.csr_array((graph + graph.T) > 0, dtype=float)


def kronecker(factors: int) -> Matrix:
    """The Kronecker power of a three-node path with loops, without the loops and the node adjacent to all."""
    initiator = sparse.csr_array([[1.0, 1, 0], [1, 1, 1], [0, 1, 1]])
    graph = initiator
    for _ in range(factors - 1):
        graph = sparse.kron(graph, initiator, format="csr")
    others = np.delete(np.arange(3**factors), 3**factors // 2)
    edges = sparse.triu(graph[others][:, others], 1).tocoo()
    real = edges.data != 0
    return adjacency(len(others), edges.row[real], edges.col[real])


def metropolis_weights(graph: Matrix) -> Matrix:
    """The symmetric averaging matrix I − L: each edge weighs 1 / (1 + the larger degree), and rows add up to 1."""
    edges, degree = graph.tocoo(), np.diff(graph.indptr)
    weights = 1 / (1 + np.maximum(degree[edges.row], degree[edges.col]))
    mixing = sparse.csr_array((weights, (edges.row, edges.col)), shape=graph.shape)
    return sparse.csr_array(mixing + sparse.diags_array(1 - mixing.sum(axis=1)))
