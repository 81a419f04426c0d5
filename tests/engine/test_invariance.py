"""What must not change the numbers: how nodes are grouped, which other methods run, and what happens later."""

import gc
import tracemalloc

import numpy as np
import pytest
from studies import assert_same_tables, beliefs, linear, run

import sensornet

pytestmark = pytest.mark.usefixtures("brief_rehearsals")

RULES = ("all", "random", "projection", "censor", "adaptive_censor", "block_censor", "greedy", "bottleneck")
CENTRAL = {send: {"send": send} for send in RULES} | {
    "summed": {"send": {"kind": "projection", "summed": True}},
    "informative": {"send": "informative", "estimate": "silence_aware", "smooth": "rts"},
    "delta": {"send": "delta", "estimate": "silence_aware"},
    "hold": {"send": "censor", "estimate": "hold"},
    "selection": {"estimate": {"kind": "update_selection", "rank": 1}},
    "sparse": {"send": "random", "estimate": {"kind": "sparse", "window": 3}},
}
DECENTRAL = {kind: {"estimate": kind} for kind in ("gabp_local", "gabp_tree", "consensus")} | {
    "gabp": {"send": "informative", "estimate": {"kind": "gabp", "nodes": 2}}
}
NETWORKS = {
    "perfect": {},
    "lossy": {"topology": "grid", "loss": 0.15, "retries": 1, "precision": "float32"},
    "bursty": {"topology": "geometric", "loss": 0.1, "burst": 2, "merge": True, "precision": 10},
    "dying": {"topology": "grid", "failures": [{"slot": 3, "share": 0.3}], "radio": "first_order"},
}


@pytest.mark.slow
@pytest.mark.parametrize("network", NETWORKS)
@pytest.mark.parametrize(
    ("world", "methods"),
    [
        ({"kind": "cyclic_shift", "states": 5, "sensors": 7, "rows_per_sensor": 3}, CENTRAL),
        ({"kind": "diffusion", "sensors": 9, "observed": 0.7}, DECENTRAL),
    ],
    ids=["central", "decentral"],
)
def test_grouping_changes_nothing_and_the_ledger_balances(world, methods, network):
    keys = {"slots": 6, "budget": 0.4, "network": NETWORKS[network]}
    whole = run(world, methods, **keys)
    for size in (1, 4) if network == "lossy" else (4,):
        assert_same_tables(whole, run(world, methods, {"sensors_per_actor": size}, **keys), 1e-9)
    slots = whole.slots
    assert np.isfinite(slots.squared_error).all()
    assert (slots.messages == slots.delivered + slots.dropped).all()
    assert (slots.air_bytes == slots.uplink_bytes + slots.downlink_bytes + slots.peer_bytes).all()
    totals = [table.groupby("method")[["messages", "air_bytes", "energy_j"]].sum() for table in (slots, whole.nodes)]
    np.testing.assert_allclose(*totals, rtol=1e-12)


@pytest.mark.slow
def test_adding_and_reordering_methods_changes_no_other():
    world, keys = {"kind": "spiral", "sensors": 30}, {"slots": 10, "runs": 2, "budget": 0.2, "network": {"loss": 0.2}}
    few = run(world, {"a": {"send": "random"}, "b": {"send": "censor"}}, **keys)
    more = run(world, {"b": {"send": "censor"}, "new": {"send": "projection"}, "a": {"send": "random"}}, **keys)
    for method in "ab":
        np.testing.assert_array_equal(*(each.slots.set_index("method").squared_error[method] for each in (few, more)))


def test_runs_and_seeds_differ():
    errors = run({"kind": "spiral", "sensors": 3}, slots=1, runs=3, sweep={"seed": [0, 1]}).slots.squared_error
    assert errors.nunique() == 6


@pytest.mark.slow
def test_no_filter_sees_the_truth_or_later_readings():
    rng = np.random.default_rng(0)
    readings, methods = rng.standard_normal((12, 6)), CENTRAL | DECENTRAL | {"informative": {"send": "informative"}}
    changed = np.vstack([readings[:7], 100 + readings[7:]])
    worlds = [linear(process_noise=0.3, readings=y, truth=rng.standard_normal((12, 6))) for y in (readings, changed)]
    first, second = (run(world, methods, budget=0.5) for world in worlds)
    for method in methods:
        np.testing.assert_array_equal(beliefs(first, method)[0][:7], beliefs(second, method)[0][:7], err_msg=method)
        assert (beliefs(first, method)[0][7:] != beliefs(second, method)[0][7:]).any(), method


@pytest.mark.slow
def test_the_saved_scenario_reruns_to_the_same_numbers(tmp_path):
    world = {"kind": "cyclic_shift", "states": 4, "sensors": 12}
    sweep = {"budget": ["10%", 0.5], "methods.b.estimate.rank": [0, 2], "network.topology": ["star", "grid"]}
    methods = {"a": {"send": "censor"}, "b": {"estimate": "update_selection"}}
    first = run(world, methods, {"out": tmp_path, "report": False}, slots=5, sweep=sweep)
    assert first.summary.budget.tolist() == 2 * (4 * [0.1] + 4 * [0.5])
    with pytest.warns(UserWarning) if first.warnings else np.errstate():
        assert_same_tables(first, sensornet.run(tmp_path / "scenario.yaml", save_estimates=True))


@pytest.mark.slow
def test_a_long_run_keeps_no_covariance_per_slot():
    def peak(slots):
        gc.collect()
        tracemalloc.start()
        run({"kind": "diffusion", "sensors": 100}, options={"save_estimates": False}, slots=slots)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(1)
    assert peak(600) - peak(100) < 500 * 100**2 * 8 / 10
