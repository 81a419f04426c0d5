"""Steady GaBP under rules that withhold readings, beside a centre with the same rule."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from studies import assert_same_tables, beliefs, by_method, linear, run

import sensornet
from sensornet.numerics.covariance import Dense
from sensornet.numerics.gabp.linear_rule import share_learnt, weighted_innovations
from sensornet.numerics.gaussian import Gaussian
from sensornet.numerics.silence.corrections import Reports, correct_centred, variance_removed

QUICK = {"save_estimates": False}
DEMO = {"kind": "diffusion", "sensors": 40, "process_std": 0.2, "measurement_std": 1, "correlation_length": 0.6}
SMALL = {"kind": "diffusion", "sensors": 15}
RING = 0.7 * np.eye(6) + 0.25 * np.roll(np.eye(6), 1, axis=0)


def censor(threshold=1.38, **options):
    return {"kind": "censor", "feedback": "on_drift", "threshold": threshold, **options}


def steady(send, **options):
    return {"send": send, "estimate": {"kind": "gabp_steady", "nodes": 3, **options}}


def centre(send):
    return {"send": send, "estimate": "kalman" if send in ("random", "periodic") else "silence_aware"}


def test_the_share_learnt_is_the_share_of_the_squares_that_is_sent():
    e = 2 * np.random.default_rng(0).standard_normal(200_000)
    widths = np.array([0, 1, 3, 5])
    assert_allclose(share_learnt(widths, 4.0), [np.mean(e**2 * (np.abs(e) > w)) / 4 for w in widths], atol=0.01)


def test_a_blocks_own_rows_correct_it_as_they_would_a_centre():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((5, 3))
    noise = 0.5 * np.eye(5) + 0.1
    readings = np.array([2.0, np.nan, np.nan, -3.0, np.nan])
    S = X @ X.T + noise
    removed = np.where(np.isnan(readings), [variance_removed(1.5 / s**0.5, 1.0) for s in S.diagonal()], 1)
    prior = Gaussian(np.zeros(3), np.eye(3))
    expected = correct_centred(prior, Reports(X, readings, Dense(noise)), np.full(5, 1.5), np.ones(5)).mean
    assert_allclose(X.T @ weighted_innovations(S, np.nan_to_num(readings), removed), expected, atol=1e-9)


@pytest.mark.slow
def test_on_the_demos_field_it_nears_a_censoring_centre_on_far_fewer_bytes():
    network = {"mac": "csma", "radio": "cc2650", "retries": 3, "precision": "float32", "slot_seconds": 60}
    methods = {"centre": centre(censor()), "fifth": steady(censor()), "all": steady("all")}
    rows = by_method(run(DEMO, methods, QUICK, seed=1, slots=60, network=network))
    assert 0.17 < rows.sent_fraction["fifth"] < 0.23
    assert rows.rmse["fifth"] <= 1.05 * rows.rmse["centre"]
    assert 0.8 < rows.nees["fifth"] < 1.3
    assert rows.air_bytes["fifth"] <= min(0.6 * rows.air_bytes["all"], 1.5 * rows.air_bytes["centre"])


@pytest.mark.slow
@pytest.mark.parametrize("send", ["informative", "random", "periodic"])
def test_each_rule_keeps_its_budget_and_a_centres_error_under_loss(send):
    methods = {"centre": centre(send), "steady": steady(send)}
    rows = by_method(run(SMALL, methods, QUICK, slots=50, budget=0.4, network={"loss": 0.1}))
    assert rows.sent_fraction["steady"] == pytest.approx(0.4, rel=0.1)
    assert rows.rmse["steady"] <= 1.08 * rows.rmse["centre"]
    assert 0.75 < rows.nees["steady"] < 1.3


@pytest.mark.slow
def test_traffic_between_the_nodes_falls_with_the_share_sent():
    methods = {"all": steady("all"), "some": steady(censor(1)), "few": steady(censor(2.2))}
    cost = by_method(run(SMALL, methods, QUICK, slots=40)).peer_bytes
    assert cost["few"] < 0.75 * cost["some"] < 0.5 * cost["all"]


@pytest.mark.slow
def test_precise_sensors_that_seldom_speak_do_not_make_it_diverge():
    world = DEMO | {"sensors": 24, "process_std": 0.3, "measurement_std": 0.3}
    send = censor(6, feedback="every_slot")
    rows = by_method(run(world, {"centre": centre(send), "steady": steady(send)}, QUICK, slots=60))
    assert rows.sent_fraction["steady"] < 0.03
    assert rows.rmse["steady"] < 1.1 * rows.rmse["centre"]


@pytest.mark.slow
def test_a_design_that_cannot_hold_a_growing_model_is_flagged():
    methods = {f"{budget}": steady("random") | {"budget": budget} for budget in (0.1, 0.9)}
    results = run(linear(transition=1.6 * RING, process_noise=0.1), methods, QUICK, slots=20)
    assert ["converged" in str(flags) for flags in results.summary["flags"]] == [True, False]
    assert any("design is unstable" in warning for warning in results.warnings)


@pytest.mark.parametrize("mac", ["ideal", "csma", "tsch"])
def test_each_node_floods_only_its_own_states_to_its_own_sensors(mac):
    send = censor(feedback="every_slot")
    network = {"topology": "star", "mac": mac, "precision": "float32", "slot_seconds": 60}
    results = run(SMALL, {"centre": centre(send), "steady": steady(send)}, slots=2, network=network)
    rows = by_method(results)
    assert rows.downlink_bytes.tolist() == [15 * 4 + 17, 15 * 4 + 3 * 17]
    assert rows.sent_fraction["steady"] == pytest.approx(rows.sent_fraction["centre"], abs=0.04)


@pytest.mark.slow
def test_a_reading_that_was_not_sent_changes_nothing():
    readings = np.random.default_rng(0).uniform(-0.3, 0.3, (8, 6))
    readings[[1, 4, 6], [0, 3, 5]] = 4
    others = np.where(readings == 4, 4, -readings)
    first, second = (
        run(linear(transition=RING, process_noise=0.1, readings=each), {"all": steady(censor(3))})
        for each in (readings, others)
    )
    assert first.slots.rows_sent.sum() == 3
    assert_array_equal(beliefs(first), beliefs(second))


@pytest.mark.slow
def test_heartbeats_show_up_dead_sensors():
    network = {"topology": "star", "failures": [{"slot": 2, "share": 0.5}]}
    beats = censor(20, heartbeat=3)
    methods = {"centre": centre(beats), "beats": steady(beats), "none": steady(censor(20))}
    results = run(SMALL | {"measurement_std": 0.01}, methods, slots=14, network=network)
    dead = results.nodes.query("method == 'beats' and role == 'sensor'").death_slot.notna().to_numpy()
    doubt = {name: beliefs(results, name)[1][-1, dead].mean() for name in methods}
    assert doubt["beats"] > 1.2 * doubt["none"]
    assert doubt["beats"] == pytest.approx(doubt["centre"], rel=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("send", [censor(), "periodic"], ids=["censor", "periodic"])
def test_it_outlives_a_node_under_loss_in_any_grouping(send):
    network = {"failures": [{"slot": 6, "nodes": ["gabp 1"]}], "loss": 0.1, "precision": "float32"}
    keys = {"slots": 30, "budget": 0.5, "network": network}
    results = run(SMALL, {"all": steady(send)}, **keys)
    assert 0.6 < results.slots.nees.iloc[10:].mean() < 1.5
    assert_same_tables(results, run(SMALL, {"all": steady(send)}, {"sensors_per_actor": 4}, **keys), 1e-9)


@pytest.mark.parametrize("send", ["delta", "projection", "greedy", "block_censor"])
def test_other_rules_are_refused_with_the_reason(send):
    with pytest.raises(sensornet.InputError, match="gains are fixed before deployment"):
        run(SMALL, {"steady": steady(send)})
