"""`gabp_tree` under a send rule, against the fusion centre that it stands in for."""

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from studies import assert_same_tables, beliefs, by_method, linear, run

import sensornet
from sensornet.extend import RULES, Interval, RowRule
from sensornet.numerics.neighbours.broadcast_tree import BroadcastTree
from sensornet.numerics.neighbours.tree_sweep import shallow_forest

TREE = {"kind": "gabp_tree", "silence": True}
CENSOR = {"kind": "censor", "threshold": 1.8}
TARGET = {"kind": "moving_target", "sensors": 14}


def centre_and_tree(world, send, silence, **keys):
    tree = {"kind": "gabp_tree", "silence": silence}
    methods = {
        "centre": {"send": send, "estimate": "silence_aware" if silence else "kalman"},
        "tree": {"send": send, "estimate": tree},
    }
    return run(world, methods, **{"slots": 15, "budget": 0.3} | keys)


@pytest.mark.parametrize(
    ("world", "send", "silence"),
    [
        (TARGET, CENSOR, True),
        (TARGET, CENSOR | {"threshold": 0.3, "heartbeat": 3}, True),  # so many readings that they are merged
        (TARGET, {"kind": "informative", "threshold": 1}, True),
        (TARGET, {"kind": "delta", "threshold": 3}, True),
        (TARGET, {"kind": "stochastic", "threshold": 2}, False),
        (TARGET, {"kind": "block_censor", "threshold": 1}, False),
        (TARGET, "greedy", False),
        (TARGET, "periodic", False),
        ({"kind": "spiral", "sensors": 5, "rows_per_sensor": 4, "noise_correlation": 0}, CENSOR, True),
        ({"kind": "tracked_target", "sensors": 12}, CENSOR, True),
        ({"kind": "tracked_target", "sensors": 12, "reads": "bearing"}, "random", False),
    ],
)
def test_it_has_the_estimates_of_a_centre_with_the_same_rule(world, send, silence):
    results = centre_and_tree(world, send, silence)
    assert_allclose(beliefs(results, "tree"), beliefs(results, "centre"), rtol=1e-8, atol=1e-9)
    rows = by_method(results)
    assert rows.sent_fraction["tree"] == rows.sent_fraction["centre"] < 1
    assert rows.disagreement["tree"] < 1e-12 and rows.downlink_bytes["tree"] == 0


def test_a_users_rule_and_its_silence(own_kinds):
    @RULES.register("band")
    class Band(RowRule):
        def choose(self, now):
            return np.abs(now.readings) > 6

        def silent_within(self, now, received):
            return Interval(half_width=6, centre=0)

    results = centre_and_tree(TARGET, "band", True)
    assert_allclose(beliefs(results, "tree"), beliefs(results, "centre"), rtol=1e-8, atol=1e-9)


@pytest.mark.slow
def test_a_quiet_slot_costs_nothing_and_news_costs_less_than_a_centre_with_its_feedback():
    methods = {
        "centre": {"send": CENSOR, "estimate": "silence_aware"},
        "tree": {"send": CENSOR, "estimate": TREE},
        "all": {"estimate": "gabp_tree"},
    }
    results = run("moving_target", methods, {"save_estimates": False}, slots=40)
    tree = results.slots.query("method == 'tree'")
    assert (tree.rows_sent == 0).any() and ((tree.air_bytes == 0) == (tree.rows_sent == 0)).all()
    air_bytes = by_method(results).air_bytes
    assert air_bytes["tree"] < min(air_bytes["centre"], 0.3 * air_bytes["all"])


def test_merged_news_is_no_longer_than_a_state_and_a_bitmap():
    methods = {"tree": {"send": CENSOR | {"threshold": 0}, "estimate": "gabp_tree"}}
    slots = run("moving_target", methods, slots=3).slots
    assert (slots.payload_bytes <= (4 * 8 + 4) * slots.messages).all()


@pytest.mark.slow
def test_under_loss_the_beliefs_are_consistent_and_come_together_again():
    methods = {"tree": {"send": CENSOR, "estimate": TREE}}
    results = run("moving_target", methods, {"save_estimates": False}, slots=300, network={"loss": 0.2})
    assert 0.7 < results.summary.nees[0] < 1.6
    early, late = np.split(results.slots.squared_error.to_numpy()[20:], 2)
    assert np.median(late) < 1.3 * np.median(early)


@pytest.mark.slow
@pytest.mark.usefixtures("one_rehearsal")
def test_it_meets_a_budget():
    summary = run("moving_target", {"tree": {"send": "censor", "estimate": TREE}}, slots=60, budget=0.15).summary
    assert summary.sent_fraction[0] == pytest.approx(0.15, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("network", [{"precision": 8}, {"loss": 0.3, "precision": "float32"}])
def test_any_grouping_gives_the_same_tables_as_sensors_die(network):
    methods = {"tree": {"send": CENSOR | {"threshold": 0.8, "heartbeat": 4}, "estimate": TREE}}
    network = network | {"topology": "grid", "failures": [{"slot": 4, "nodes": [1, 4]}]}
    world = {"kind": "moving_target", "sensors": 7}
    together, apart = (run(world, methods, {"sensors_per_actor": n}, slots=8, network=network) for n in (7, 1))
    assert_same_tables(together, apart, 1e-9)


def test_a_reading_that_was_not_sent_moves_no_estimate():
    def estimates(reading):
        readings = [[3.0, 0.1, reading], [3.1, 2.9, 2.5]]
        world = linear(observation=[[1], [1], [1]], process_noise=0.1, readings=readings)
        return run(world, {"tree": {"send": CENSOR, "estimate": TREE}}, network={"topology": "grid"}).estimates["mean"]

    assert estimates(0.5).equals(estimates(-0.7)) and not estimates(0.5).equals(estimates(5))


def test_a_rule_without_a_silence_is_refused_with_its_reason():
    methods = {"tree": {"send": "block_censor", "estimate": TREE}}
    with pytest.raises(sensornet.InputError, match="silence says where"):
        sensornet.run({"world": "moving_target", "methods": methods})


@pytest.mark.parametrize("seed", range(3))
def test_the_broadcast_tree_spans_the_graph_with_few_inner_nodes(seed):
    graph = nx.random_geometric_graph(80, 0.2, seed=seed)
    links = nx.to_scipy_sparse_array(graph, dtype=float)
    tree = BroadcastTree(links)
    for node in np.flatnonzero(tree.parent >= 0):
        assert graph.has_edge(node, tree.parent[node])
        assert tree.depth[node] == nx.shortest_path_length(graph, tree.root[node], node)
    assert tree.is_inner.sum() < len(set(shallow_forest(links).parent) - {-1})
    assert_allclose(tree.upward_probabilities(0.5 * links), 0.5**tree.depth)


@pytest.mark.slow
@pytest.mark.parametrize("mac", ["csma", "tsch"])
def test_on_a_real_radio_sensors_sleep_through_the_other_levels_rounds(mac):
    methods = {"tree": {"send": CENSOR, "estimate": TREE}, "all": {"estimate": "gabp_tree"}}
    keys = {"slots": 25, "network": {"mac": mac, "slot_seconds": 10}}
    together, apart = (run("moving_target", methods, {"sensors_per_actor": n}, **keys) for n in (30, 11))
    assert_same_tables(together, apart, 1e-9)
    rows = by_method(together)
    assert rows.energy_j["tree"] < 1.5 * rows.energy_j["all"]  # with all awake in every round, it is over twice
    assert rows.missed_share["tree"] < 0.05
