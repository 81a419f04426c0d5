import networkx as nx
import numpy as np
import pytest

from sensornet.numerics.gaussian import Gaussian
from sensornet.numerics.neighbours.tree_sweep import (
    InformationRoots,
    living,
    pack_belief,
    shallow_forest,
    unpack_beliefs,
)


@pytest.mark.parametrize("seed", range(8))
def test_the_forest_spans_each_living_part_by_shortest_paths_from_near_its_middle(seed):
    graph = nx.random_geometric_graph(80, 0.17, seed=seed)
    alive = np.random.default_rng(seed).random(80) > 0.1
    parent, depth = shallow_forest(living(nx.to_scipy_sparse_array(graph), alive))
    graph.remove_edges_from(list(graph.edges(np.flatnonzero(~alive))))
    for part in nx.connected_components(graph):
        (root,) = (node for node in part if parent[node] < 0)
        assert {node: depth[node] for node in part} == nx.shortest_path_length(graph, root)
        assert all(graph.has_edge(n, parent[n]) and depth[parent[n]] == depth[n] - 1 for n in part - {root})
        assert depth[list(part)].max() <= nx.radius(graph.subgraph(part)) + 1


@pytest.mark.parametrize("counts", [(0, 1, 0), (1, 1, 1), (2, 0, 7), (9, 4, 3)])
def test_merged_evidence_has_the_normal_equations_of_all_its_rows(counts):
    rng = np.random.default_rng(sum(counts))
    rows = rng.normal(size=(sum(counts), 5)) * (rng.random((sum(counts), 5)) < 0.6)
    evidence = InformationRoots(3, 4)
    evidence.add(np.repeat(np.arange(3), counts), rows)
    values, sizes = evidence.pack(np.array([1, 2]))
    assert list(sizes) == [[0, 5, 9, 12, 14][min(count, 4)] for count in counts[1:]]
    evidence.merge(np.array([0, 0]), values, sizes)
    merged = evidence.rows[0, : evidence.ranks[0]]
    np.testing.assert_allclose(merged[:, :4].T @ merged, rows[:, :4].T @ rows, atol=1e-12)


@pytest.mark.parametrize("rank", [0, 2, 4])
def test_a_belief_of_any_rank_survives_packing(rank):
    root = np.random.default_rng(rank).normal(size=(4, rank))
    means, triangles = unpack_beliefs(pack_belief(Gaussian(np.arange(4.0), root @ root.T))[None], 4)
    np.testing.assert_array_equal(means[0], np.arange(4))
    np.testing.assert_allclose(triangles[0].T @ triangles[0], root @ root.T, atol=1e-12)
