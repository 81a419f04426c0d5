"""The filters in which every sensor keeps the whole state."""

import pytest
from numpy.testing import assert_allclose
from studies import beliefs, by_method, linear, run


@pytest.mark.parametrize(
    "network", [{}, {"topology": "star"}, {"topology": "grid", "failures": [{"slot": 4, "nodes": [0]}]}]
)
def test_tree_gabp_is_exact_at_every_node(network):
    results = run("moving_target", {"all": {}, "tree": {"estimate": "gabp_tree"}}, slots=10, network=network)
    assert_allclose(beliefs(results, "tree"), beliefs(results), rtol=1e-9)
    rows = by_method(results)
    assert rows.disagreement["tree"] < 1e-12
    assert_allclose(rows.worst_node_rmse["tree"], rows.rmse["all"], rtol=1e-9)


@pytest.mark.slow
def test_consensus_nears_the_central_filter_as_rounds_grow():
    methods = {"all": {}} | {
        f"c{rounds}": {"estimate": {"kind": "consensus", "rounds": rounds}} for rounds in (1, 10, 400)
    }
    results = run({"kind": "moving_target", "sensors": 12}, methods, slots=4)
    rows = by_method(results)
    assert rows.disagreement["c1"] > rows.disagreement["c10"] > 1e3 * rows.disagreement["c400"]
    assert rows.worst_node_rmse["c1"] > rows.rmse["c1"] > rows.rmse["all"]
    assert rows.messages["c10"] == 10 * 12
    assert_allclose(beliefs(results, "c400"), beliefs(results), rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize(("precision", "start"), [(8, [293, 293]), (8, [293, 0]), ("float16", [1e4, -3e3])])
def test_a_coarse_precision_does_no_harm_at_any_offset(precision, start):
    world = linear(
        observation=[[1, 0], [0, 1], [1, 1], [1, -1], [2, 1], [1, 2]], process_noise=0.01, initial_mean=start
    )
    methods = {"tree": {"estimate": "gabp_tree"}, "consensus": {"estimate": "consensus"}}
    keys = {"slots": 6, "network": {"topology": "grid"}, "sweep": {"network.precision": ["float64", precision]}}
    rmse = run(world, methods, {"save_estimates": False}, **keys).summary.rmse.to_numpy()
    assert_allclose(rmse[1::2], rmse[::2], rtol=0.2)
