"""The safeguard behind GaBP: the nodes eliminate their blocks in turn, then substitute back.

This is belief propagation along a chain of cliques (a block Cholesky factorisation), which has no loops. So it ends
in 2N − 1 steps for N nodes, on any positive semidefinite system, whatever its condition number. A node keeps only its
own rows, and factorises only its own diagonal block.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg.blas import dtrsm
from scipy.linalg.lapack import dpstrf

from sensornet.numerics.arrays import Floats, Ints
from sensornet.numerics.gabp.exchange import Link, Talk
from sensornet.numerics.gabp.partition import Partition


def elimination_steps(nodes: int) -> int:
    return 2 * nodes - 1 if nodes > 1 else 0


def eliminate(
    link: Link, partition: Partition, rows: Floats, right: Floats, scale: Floats
) -> Talk[tuple[Floats, float]]:
    """Solve A X = B from this node's rows of A (b, p) and of B (b, m), all in the partition's order.

    `scale` (b,) is the size of the root of each diagonal entry, against which a pivot counts as rounding error. Such an
    unknown depends on earlier ones, and is set to 0. Returns the whole of X (p, m), and the smallest pivot of any node
    as a share of its diagonal entry: roughly, 1e-k means that k digits were lost.
    """
    me, edges, size = link.me, partition.edges, rows.shape[1]
    own = len(rows)
    work = np.hstack([rows[:, edges[me] :], right])  # by symmetry, the columns of earlier nodes are not needed
    for earlier in range(me):
        heard = yield from link.exchange({}, [earlier])
        if len(heard[earlier]):
            update = heard[earlier].reshape(-1, work.shape[1])
            work -= update[:, :own].T @ update

    kept, factor, pivot = _factorise(work[:, :own], scale, size)
    reduced = dtrsm(1.0, factor, work[kept, own:], trans_a=1)
    for later in range(me, link.nodes - 1):
        yield from link.exchange(_updates(reduced, edges, me) if later == me else {}, [])

    solution = np.zeros((size, right.shape[1]))
    for node in reversed(range(link.nodes)):
        block = solution[partition.span(node)]
        if node == me:
            known = solution[edges[me + 1] :]
            block[kept] = dtrsm(1.0, factor, reduced[:, len(known) :] - reduced[:, : len(known)] @ known)
            yield from link.exchange(dict.fromkeys(link.peers, np.append(block, pivot)), [])
        else:
            heard = yield from link.exchange({}, [node])
            block[...] = heard[node][:-1].reshape(block.shape)
            pivot = min(pivot, heard[node][-1])
    return solution, pivot


def _factorise(block: Floats, scale: Floats, size: int) -> tuple[Ints, Floats, float]:
    """The independent unknowns, an upper triangular U with UᵀU = block[kept, kept], and the smallest scaled pivot."""
    scaled, rounding = block / np.outer(scale, scale), 4 * size * np.finfo(float).eps
    if not np.isfinite(scaled).all() or not (scaled.diagonal() > rounding).any():
        return np.empty(0, dtype=int), np.empty((0, 0)), 0.0 if len(block) else 1.0
    factor, order, rank, _ = dpstrf(scaled, tol=rounding)
    kept = order[:rank] - 1
    return kept, np.triu(factor[:rank, :rank]) * scale[kept], factor[-1, -1] ** 2 if rank == len(block) else 0.0


def _updates(reduced: Floats, edges: Ints, me: int) -> dict[int, Floats]:
    """For each later node, the columns from its block on, in the rows that touch its block."""
    updates = {}
    for node in range(me + 1, len(edges) - 1):
        columns = reduced[:, edges[node] - edges[me + 1] :]
        updates[node] = columns[columns[:, : edges[node + 1] - edges[node]].any(axis=1)]
    return updates
