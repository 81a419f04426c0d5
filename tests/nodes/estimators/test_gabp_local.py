"""Belief propagation between radio neighbours."""

import numpy as np
import pytest
from studies import assert_same_tables, beliefs, by_method, linear, run

import sensornet
from sensornet.extend import RULES
from sensornet.nodes.rules.delta import Delta, DeltaOptions

QUICK = {"save_estimates": False}


def on_change(messages="auto", **rule):
    return {"send": {"kind": "delta", **rule}, "estimate": {"kind": "gabp_local", "messages": messages}}


@pytest.mark.slow
@pytest.mark.parametrize("observed", [1, 0.3])
def test_local_gabp_is_near_the_central_filter(observed):
    world = {"kind": "diffusion", "sensors": 200, "observed": observed}
    central = run(world, options=QUICK).summary.rmse[0]
    local = run(world, {"local": {"estimate": "gabp_local"}}, QUICK, sweep={"network.loss": [0, 0.3]}).summary
    assert (local.rmse < [1.02 * central, 1.08 * central]).all()
    assert (local.nees < 1.5).all() and not local.uplink_bytes.any()


@pytest.mark.slow
def test_a_budget_draws_a_curve_from_a_few_bytes_to_full_belief_propagation():
    methods = {"centre": {}, "always": {"estimate": "gabp_local"}, "most": on_change(threshold=0.02)}
    methods |= {"quarter": on_change() | {"budget": 0.25}, "all": on_change() | {"budget": 1}}
    world = {"kind": "diffusion", "sensors": 200}
    rows = by_method(run(world, methods, QUICK, slots=60, network={"precision": "float32"}))
    error, per_node = rows.rmse / rows.rmse["centre"], rows.air_bytes / 200
    assert error["most"] < 1.015 < error["quarter"] < 1.04 and per_node["quarter"] < 6
    assert rows.sent_fraction["quarter"] == pytest.approx(0.25, rel=0.1)
    assert rows.messages["quarter"] == pytest.approx(200 * rows.sent_fraction["quarter"])
    assert 0.85 < rows.nees["quarter"] < 1.2
    assert error["all"] == error["always"] and per_node["most"] < per_node["all"] == per_node["always"]


@pytest.mark.slow
def test_a_large_field_keeps_a_budget_that_was_rehearsed_on_a_patch(monkeypatch):
    monkeypatch.setattr("sensornet.study.calibration._PATCH_SENSORS", 300)
    world = {"kind": "diffusion", "sensors": 900, "observed": 0.8}
    summary = run(world, {"local": on_change()}, QUICK, slots=30, budget=0.25).summary
    assert summary.messages[0] == pytest.approx(0.25 * 900, rel=0.1)


@pytest.mark.parametrize("messages", ["means", "beliefs"])
def test_a_heartbeat_bounds_the_silence_and_the_dead_do_not_count(messages):
    network = {"failures": [{"slot": 5, "share": 0.5}], "topology": "grid"}
    methods = {"local": on_change(messages, threshold=1e9, heartbeat=2)}
    slots = run({"kind": "diffusion", "sensors": 16}, methods, QUICK, slots=6, network=network).slots
    assert slots.rows_sent.tolist() == [0, 0, 16, 0, 0, 8]


def test_a_neighbour_that_misses_its_heartbeats_is_no_longer_believed():
    readings = np.vstack([np.full((5, 2), 10.0), np.zeros((40, 2))])
    world = linear(transition=np.full((2, 2), 0.5), process_noise=0.1, readings=readings)
    methods = {"trusting": on_change("means", threshold=0.1), "wary": on_change("means", threshold=0.1, heartbeat=2)}
    results = run(world, methods, network={"failures": [{"slot": 6, "nodes": [1]}]})
    assert abs(beliefs(results, "wary")[0][-1, 0]) < 0.1 < 1 < beliefs(results, "trusting")[0][-1, 0]


@pytest.mark.slow
def test_speaking_on_change_gives_the_same_numbers_in_any_grouping():
    world = {"kind": "diffusion", "sensors": 20, "observed": 0.7}
    methods = {name: on_change(name, threshold=0.05, heartbeat=3) for name in ("means", "beliefs")}
    keys = {"slots": 6, "network": {"loss": 0.2, "precision": 10}}
    assert_same_tables(run(world, methods, **keys), run(world, methods, {"sensors_per_actor": 7}, **keys), 1e-9)


def test_a_coarse_precision_does_no_harm_at_an_offset():
    world = linear(transition=np.full((2, 2), 0.5), process_noise=0.01, initial_mean=[293, 293])
    sweep = {"network.precision": ["float64", 8]}
    rmse = run(world, {"local": {"estimate": "gabp_local"}}, QUICK, slots=20, sweep=sweep).summary.rmse
    assert rmse[1] == pytest.approx(rmse[0], rel=0.05)


@pytest.mark.slow
def test_local_gabp_is_stable_at_long_lags_and_outlives_its_nodes():
    world, methods = {"kind": "diffusion", "sensors": 60}, {"local": {"estimate": "gabp_local"}}
    rmse = run(world, methods, sweep={"methods.local.estimate.lag": [1, 10, 20]}).summary.rmse
    assert rmse.max() < 1.05 * rmse.min()
    halved = run(world, methods, network={"failures": [{"slot": 30, "share": 0.5}]}).summary.rmse[0]
    assert rmse.max() < halved < 2 * rmse.max()


@pytest.mark.parametrize("world", ["diffusion", "differences"])
def test_the_rule_decides_who_speaks(world, own_kinds):
    @RULES.register("mute", DeltaOptions)
    class Mute(Delta):
        def choose(self, now):
            return np.zeros(len(now.readings), dtype=bool)

    sends = {"all": "all", "mute": {"kind": "mute", "threshold": 0}, "periodic": "periodic"}
    methods = {name: {"send": send, "estimate": "gabp_local"} for name, send in sends.items()}
    rows = by_method(run({"kind": world, "sensors": 8}, methods, QUICK, slots=4, budget=0.5))
    assert rows.messages["mute"] == 0 and rows.messages["periodic"] == rows.messages["all"] / 2


@pytest.mark.slow
def test_a_transition_that_makes_it_diverge_is_flagged_and_the_advice_cures_it(save):
    links = save("from,to\n" + "".join(f"{a + 1},{b + 1}\n" for a in range(8) for b in range(a)), "links.csv")
    world = linear(transition=np.full((8, 8), 1 / 8), process_noise=0.01, measurement_noise=0.01)
    estimate = {"kind": "gabp_local", "lag": 10, "rounds": 4}
    methods = {"default": {"estimate": estimate}, "damped": {"estimate": estimate | {"damping": 0.8}}}
    network = {"topology": {"kind": "file", "links": str(links)}, "slot_seconds": 60}
    results = run(world, methods, QUICK, slots=25, network=network)
    assert results.summary.viable.tolist() == [False, True]
    assert any("`estimate.damping: 0.8`" in warning for warning in results.warnings)


@pytest.mark.parametrize(
    ("world", "why"),
    [
        ("cyclic_shift", "50 states for 500 sensors"),
        ({"kind": "diffusion", "correlation_length": 0.5}, "process noise is correlated"),
        (linear(observation=np.ones((9, 9))), "sensor 0 reads state 2, and their sensors have no radio link"),
        (linear(transition=np.ones((9, 9))), "no radio link"),
    ],
)
def test_local_gabp_refuses_a_model_that_is_not_local(world, why):
    with pytest.raises(sensornet.InputError, match=why):
        run(world, {"local": {"estimate": "gabp_local"}}, network={"topology": "grid"})
