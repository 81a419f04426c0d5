"""Exact GaBP beside the central filter."""

import numpy as np
import pytest
import textbook
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from studies import as_world, assert_same_tables, beliefs, by_method, linear, run

import sensornet


def assert_gabp_is_central(world, send="all", network=None, slots=3, **options):
    methods = {"all": {"send": send}, "gabp": {"send": send, "estimate": {"kind": "gabp", **options}}}
    results = run(world, methods, slots=slots, budget=0.5, network=network)
    (mean, variance), (expected_mean, expected_variance) = beliefs(results, "gabp"), beliefs(results)
    assert_allclose(mean, expected_mean, rtol=0, atol=1e-6 * np.sqrt(expected_variance.max()))
    assert_allclose(variance, expected_variance, rtol=1e-6)
    row = by_method(results).loc["gabp"]
    assert row.converged == 1 and row.peer_bytes > 0 and row.rounds > 1
    return results


@pytest.mark.slow
@pytest.mark.parametrize("nodes", [4, 12])
def test_gabp_on_a_correlated_field(nodes):
    assert_gabp_is_central({"kind": "diffusion", "sensors": 24, "correlation_length": 0.5}, slots=2, nodes=nodes)


@pytest.mark.usefixtures("brief_rehearsals")
@pytest.mark.slow
@pytest.mark.parametrize(
    "send",
    [
        *("random", "projection", "censor", "greedy", "bottleneck"),
        *({"kind": kind, "threshold": 1} for kind in ("adaptive_censor", "block_censor", "delta")),
        {"kind": "informative", "threshold": 0.2, "feedback": "on_drift"},
    ],
    ids=str,
)
def test_gabp_follows_any_rule(send):
    assert_gabp_is_central({"kind": "cyclic_shift", "states": 9, "sensors": 6, "rows_per_sensor": 4}, send, nodes=3)


@pytest.mark.parametrize("options", [{"schedule": "asynchronous"}, {"plain": True}, {"safeguard_after": 0}])
def test_gabp_options_reach_the_same_answer(options):
    slots = assert_gabp_is_central({"kind": "diffusion", "sensors": 6, "process_std": 2}, nodes=3, **options).slots
    assert (slots.walk_radius < 1).any() == ("plain" in options)


@pytest.mark.slow
def test_gabp_with_a_changing_model_and_missing_readings():
    assert_gabp_is_central(as_world(textbook.changing_model(np.random.default_rng(0), 6, 5, 4)), slots=6)


@pytest.mark.slow
def test_gabp_on_molene(data):
    assert_gabp_is_central({"kind": "recorded", "data": data / "molene/temperature.csv"}, slots=10)


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.integers(2, 9), st.floats(0, 6))
@pytest.mark.slow
def test_gabp_on_any_positive_definite_model(seed, states, digits):
    rng = np.random.default_rng(seed)

    def covariance(size):
        rotation = np.linalg.qr(rng.standard_normal((size, size)))[0]
        return rotation * np.logspace(0, -digits, size) @ rotation.T

    rows = int(rng.integers(1, 12))
    world = linear(
        transition=rng.standard_normal((states, states)) / states**0.5,
        process_noise=covariance(states),
        initial_covariance=covariance(states),
        observation=rng.standard_normal((rows, states)),
        measurement_noise=covariance(rows),
    )
    assert_gabp_is_central(world, nodes=int(rng.integers(2, states + 1)))


@pytest.mark.slow
def test_a_settled_slot_costs_a_few_times_the_centres_bytes():
    world, network = {"kind": "diffusion", "sensors": 24}, {"topology": "star", "precision": "float32"}
    slots = assert_gabp_is_central(world, network=network, slots=52, nodes=3).slots
    cost = slots.query("method == 'gabp'").air_bytes.to_numpy() / slots.query("method == 'all'").air_bytes.to_numpy()
    assert cost[-1] < 5 and cost[4] > 15


@pytest.mark.slow
@pytest.mark.parametrize("process_noise", [1, np.diag([1, 0, 1, 1])], ids=["information", "covariance"])
def test_a_missing_reading_or_a_changed_model_thaws_it(process_noise):
    readings = np.random.default_rng(0).standard_normal((48, 4)).astype(object)
    readings[16, 2] = None
    F = 0.3 * np.eye(4) + 0.1 * np.roll(np.eye(4), 1, axis=0)
    world = linear(transition={"per_slot": [F] * 33 + [F.T] * 15}, process_noise=process_noise, readings=readings)
    cost = assert_gabp_is_central(world, slots=48, nodes=2).slots.query("method == 'gabp'").peer_bytes.to_numpy()
    assert cost[15] == cost[32] == cost[47] < 0.5 * min(cost[16], cost[33])


@pytest.mark.slow
def test_a_variance_that_shrinks_for_ever_never_counts_as_settled():
    """The precise sum dwarfs the changes that the vague reading makes in Y."""
    world = linear(observation=[[1, 1], [1, 0]], measurement_noise=np.diag([1e-3, 1e3]), process_noise=1e-3 * np.eye(2))
    assert_gabp_is_central(world, slots=25, nodes=2)


@pytest.mark.slow
@pytest.mark.parametrize("network", [{}, {"loss": 0.2}])
def test_independent_blocks_only_answer_the_roll_call(network):
    def bytes_between_nodes(transition):
        world = linear(transition=transition, process_noise=0.1, readings=[[None] * 8] * 2, initial_mean=[1] * 8)
        return by_method(assert_gabp_is_central(world, network=network, nodes=4, slots=2)).peer_bytes["gabp"]

    apart, halves, whole = (bytes_between_nodes(np.kron(np.eye(8 // n), np.full((n, n), 0.1))) for n in (2, 4, 8))
    assert apart < 0.5 * halves < 0.25 * whole


def test_readings_reach_the_nodes_that_need_them():
    """Rows span blocks, two share their noise, and Q is singular in one group, which then needs all its readings."""
    observation = np.eye(6)[[0, 1, 2, 3, 4, 5, 0]] + 0.5 * np.eye(6)[[1, 2, 2, 4, 5, 5, 0]]
    noise = np.eye(7)
    noise[0, 2] = noise[2, 0] = 0.5
    world = linear(observation=observation, measurement_noise=noise, process_noise=np.diag([1, 1, 1, 1, 0, 1]))
    assert_gabp_is_central(world, nodes=6, network={"precision": "float16"})


def test_lost_messages_cost_gabp_bytes_and_not_accuracy():
    world = linear(
        transition=[[0.9, 0.3], [-0.3, 0.9]], process_noise=0.1, initial_mean=[1, 2], readings=[[None] * 2] * 3
    )
    perfect, lossy = (assert_gabp_is_central(world, network={"loss": loss}) for loss in (0, 0.3))
    assert by_method(lossy).dropped["gabp"] > 0
    assert by_method(lossy).air_bytes["gabp"] > by_method(perfect).air_bytes["gabp"]


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"max_rounds": 1}, {"plain": True, "max_rounds": 50}])
def test_gabp_that_stops_short_says_so_once(options):
    world = {"kind": "diffusion", "sensors": 12, "correlation_length": 0.5}
    results = run(world, {"short": {"estimate": {"kind": "gabp", **options}}}, slots=4, runs=2)
    short = results.slots[~results.slots.converged]
    assert len(short) >= 4 and (short.residual > 1e-9).all()
    assert sum("did not converge" in warning for warning in results.warnings) == 1


@pytest.mark.slow
def test_gabp_that_diverges_names_the_damping_that_cures_it():
    rows = np.linalg.cholesky(0.64 * np.eye(4) + 0.36).T
    world = linear(transition=0.1 * np.eye(4), process_noise=1000, observation=rows)
    methods = {f"{damping}": {"estimate": {"kind": "gabp", "plain": True, "damping": damping}} for damping in (0, 0.5)}
    results = run(world, methods, slots=1)
    assert results.summary.converged.tolist() == [0, 1]
    (advice,) = (warning for warning in results.warnings if "diverged" in warning)
    assert "`estimate.damping: 0.5`" in advice


@pytest.mark.slow
@pytest.mark.parametrize(
    ("send", "network"),
    [
        ({"kind": "censor", "threshold": 1.2}, {}),
        ({"kind": "informative", "threshold": 0.4, "feedback": "on_drift", "heartbeat": 3}, {}),
        ({"kind": "delta", "threshold": 0.6}, {}),
        ({"kind": "censor", "threshold": 1.2}, {"topology": "star", "failures": [{"slot": 2, "nodes": [1]}]}),
    ],
    ids=["censor", "informative", "delta", "a death"],
)
def test_gabp_uses_silence_as_a_centre_does(send, network):
    estimators = {"all": "silence_aware", "gabp": {"kind": "gabp", "nodes": 2, "silence": True}, "deaf": "kalman"}
    methods = {name: {"send": send, "estimate": estimate} for name, estimate in estimators.items()}
    results = run({"kind": "diffusion", "sensors": 8}, methods, slots=6, network=network)
    assert_allclose(beliefs(results, "gabp"), beliefs(results), atol=1e-6)
    assert not np.allclose(beliefs(results, "deaf"), beliefs(results), atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["censor", "delta"])
def test_gabp_with_silence_under_loss_is_the_same_in_any_grouping(kind):
    method = {"send": {"kind": kind, "threshold": 1}, "estimate": {"kind": "gabp", "nodes": 2, "silence": True}}
    network = {"loss": 0.1, "failures": [{"slot": 3, "nodes": ["gabp 1"]}]}
    first, second = (
        run({"kind": "diffusion", "sensors": 4}, {"all": method}, {"sensors_per_actor": size}, slots=3, network=network)
        for size in (4, 1)
    )
    assert first.slots.converged.tolist() == [True, True, False]
    assert_same_tables(first, second, 1e-9)


def test_gabp_gives_no_variance_to_states_that_are_read_exactly_among_noisy_ones():
    world = linear(transition=0.7 * np.eye(4) + 0.05, process_noise=0.1, measurement_noise=np.diag([0, 1, 0, 1.0]))
    results = run(world, {"all": {}, "gabp": {"estimate": {"kind": "gabp", "nodes": 2}}}, slots=4)
    assert not beliefs(results, "gabp")[1][:, [0, 2]].any()
    assert_allclose(*results.summary.nees, rtol=1e-6)


def test_gabp_refuses_a_silence_that_says_nothing():
    with pytest.raises(sensornet.InputError, match="whose silence says where"):
        run(
            linear(transition=np.eye(2)), {"all": {"send": "projection", "estimate": {"kind": "gabp", "silence": True}}}
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    "estimate", [{"kind": "gabp"}, {"kind": "gabp", "safeguard_after": 0}, {"kind": "gabp_steady"}]
)
def test_the_rounds_close_on_the_centre_and_watching_changes_nothing(estimate):
    world = {"kind": "diffusion", "sensors": 8}
    watched, plain = (
        run(world, {"all": {"estimate": estimate}}, slots=2, compare_to_centre=on) for on in (True, False)
    )
    gaps = watched.rounds.gap_to_centre.to_numpy()
    assert gaps[-1] == pytest.approx(watched.summary.gap_to_centre[0], abs=1e-12)
    assert gaps[-1] < 0.05 * gaps[0] and (gaps[1:] <= 1.01 * gaps[0]).all()
    assert ((gaps < 0.95 * gaps[0]) & (gaps > 1.5 * gaps[-1])).any()
    assert_array_equal(beliefs(watched), beliefs(plain))
    assert watched.summary.air_bytes[0] == plain.summary.air_bytes[0]


def test_gabp_only_predicts_once_a_node_is_dead():
    network = {"failures": [{"slot": 3, "nodes": ["gabp 1"]}]}
    results = run({"kind": "diffusion", "sensors": 8}, {"gabp": {"estimate": "gabp"}}, slots=4, network=network)
    assert results.slots.converged.tolist() == [True, True, False, False]
