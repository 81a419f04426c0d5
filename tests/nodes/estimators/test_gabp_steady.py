"""Steady GaBP beside the central filter."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from studies import assert_same_tables, beliefs, by_method, linear, run

import sensornet

QUICK = {"save_estimates": False}
STAR = {"topology": "star", "precision": "float32"}
RING = 0.7 * np.eye(8) + 0.3 * np.roll(np.eye(8), 1, axis=0)


def field(sensors=24, **options):
    return {"kind": "diffusion", "sensors": sensors, **options}


def steady(**options):
    return {"estimate": {"kind": "gabp_steady", **options}}


@pytest.mark.parametrize(("correlation", "most_error", "most_bytes"), [(0, 1.01, 3), (0.8, 1.02, 8)])
@pytest.mark.slow
def test_it_nears_the_centre_on_a_few_times_its_bytes(correlation, most_error, most_bytes):
    methods = {"centre": {}, "steady": steady(nodes=6)}
    world = field(48, correlation_length=correlation)
    summary = run(world, methods, QUICK, slots=40, network=STAR, sweep={"network.loss": [0, 0.2]}).summary
    centre, lossy_centre, perfect, lossy = (row for _, row in summary.iterrows())
    assert perfect.rmse <= most_error * centre.rmse
    assert perfect.air_bytes <= most_bytes * centre.air_bytes
    assert lossy.rmse <= 1.1 * lossy_centre.rmse and lossy.dropped > 0
    assert 0.85 < perfect.nees < 1.2 and 0.85 < lossy.nees < 1.2


@pytest.mark.slow
def test_its_variances_are_those_of_the_filter_that_it_runs():
    """With no noise but one unit shock at a time, the errors' squares add up to the true variances."""
    size, slots = 4, 3
    F = 0.6 * np.eye(size) + 0.3 * np.roll(np.eye(size), 1, axis=0)
    root = np.linalg.cholesky(0.2 * np.eye(size) + 0.8)

    def estimates(readings):
        world = linear(transition=F, process_noise=root @ root.T, readings=readings)
        return beliefs(run(world, {"all": steady(nodes=2, rounds=0)}))

    # The filter is linear and causal, so one run for each reading gives its whole response.
    responses = [estimates(unit.reshape(slots, size)) for unit in np.eye(slots * size)]
    weights = np.column_stack([mean[-1] for mean, _ in responses])
    state = np.hstack([np.eye(size), np.zeros((size, slots * size))])
    states = []
    for slot in range(1, slots + 1):
        state = F @ state
        state[:, slot * size : (slot + 1) * size] = root
        states.append(state)
    from_states = weights @ np.vstack(states) - state
    true_variances = (from_states**2).sum(axis=1) + (weights**2).sum(axis=1)
    assert_allclose(responses[0][1][-1], true_variances, rtol=0.05)


@pytest.mark.slow
def test_more_rounds_cost_bytes_and_never_diverge():
    methods = {"centre": {}} | {f"{rounds}": steady(nodes=12, rounds=rounds) for rounds in (0, 1, 12)}
    rows = by_method(run(field(correlation_length=0.8), methods, QUICK, slots=15, network=STAR))
    assert rows.air_bytes["0"] < rows.air_bytes["1"] <= rows.air_bytes["12"]
    assert rows.rmse["0"] > 1.05 * rows.rmse["centre"] > rows.rmse["12"]
    assert rows.nees.between(0.8, 1.25).all()


def test_one_node_is_the_kalman_filter_through_gaps():
    readings = np.random.default_rng(0).standard_normal((12, 8)).astype(object)
    readings[3:8, :3] = None
    world = linear(transition=RING, process_noise=0.1, control=np.arange(8), readings=readings)
    results = run(world, {"all": {}, "steady": steady(nodes=1)})
    assert_allclose(beliefs(results, "steady"), beliefs(results), rtol=0.05, atol=0.02)


@pytest.mark.parametrize(
    "world",
    [
        {"kind": "moving_target", "sensors": 8},
        field(12, measurement_std=0, observed=0.5),
        field(12, process_std=0),
        linear(transition=RING, process_noise=0.1, measurement_noise=0.5 * np.eye(8) + 0.5),
    ],
    ids=["shared states", "exact readings", "no process noise", "correlated readings"],
)
def test_it_follows_any_constant_model(world):
    rows = by_method(run(world, {"centre": {}, "steady": steady()}, QUICK, slots=12))
    assert_allclose(rows.rmse["steady"], rows.rmse["centre"], rtol=0.03)
    assert_allclose(rows.nees["steady"], rows.nees["centre"], rtol=0.15)


@pytest.mark.slow
def test_it_replays_a_recording_with_gaps():
    rng = np.random.default_rng(0)
    table = 290 + np.cumsum(0.1 * rng.standard_normal((120, 6)) + 0.3 * rng.standard_normal((120, 1)), axis=0)
    table[80:95, 2] = np.nan
    world = {"kind": "recorded", "data": table, "measurement_std": 0.3}
    rows = by_method(run(world, {"centre": {}, "steady": steady(nodes=2)}, QUICK))
    assert rows.rmse["steady"] < 1.1 * rows.rmse["centre"]


@pytest.mark.slow
@pytest.mark.parametrize("partition", [None, [1, 1, 3, 3, 2, 2, 0, 0]])
def test_heavy_loss_does_not_let_a_growing_field_escape(partition):
    world = linear(transition=1.1 * RING, process_noise=0.1)
    results = run(world, {"steady": steady(partition=partition)}, slots=100, network={"loss": 0.3})
    assert np.abs(beliefs(results, "steady")[0][-1]).min() > 1000
    assert results.slots.squared_error.iloc[-20:].mean() < 10


@pytest.mark.slow
def test_a_neighbour_takes_over_a_dead_nodes_block_in_any_grouping():
    failures = [{"slot": 5, "nodes": ["gabp 1"]}, {"slot": 7, "nodes": ["gabp 0"]}]
    keys = {"slots": 30, "network": {"failures": failures, "precision": "float32"}}
    results = run(field(), {"all": {}, "steady": steady()}, **keys)
    (mean, variance), (central_mean, central_variance) = beliefs(results, "steady"), beliefs(results)
    assert np.abs(mean[-1] - central_mean[-1]).max() < 0.3 * np.sqrt(central_variance[-1].min())
    assert (variance[4] > 1.2 * central_variance[4]).any()
    assert_same_tables(results, run(field(), {"all": {}, "steady": steady()}, {"sensors_per_actor": 12}, **keys), 1e-9)


@pytest.mark.parametrize("kind", ["gabp", "gabp_steady"])
def test_a_partition_that_cuts_no_coupling_saves_traffic(kind):
    """Each state feeds the one four places on."""
    world = linear(transition=0.6 * np.eye(8) + 0.3 * np.roll(np.eye(8), 4, axis=0), observation=np.eye(8)[:4])
    partitions = {"cut": [0, 0, 0, 0, 1, 1, 1, 1], "whole": [0, 0, 1, 1, 0, 0, 1, 1]}
    methods = {name: {"estimate": {"kind": kind, "partition": each}} for name, each in partitions.items()}
    rows = by_method(run(world, methods, QUICK, slots=2))
    assert rows.peer_bytes["whole"] < rows.peer_bytes["cut"]
    assert_allclose(rows.rmse["whole"], rows.rmse["cut"], rtol=0.02)


@pytest.mark.parametrize(
    ("options", "why"),
    [
        ({"partition": [0, 1]}, "has 2 entries, but the model has 8 states"),
        ({"partition": [1, 2] * 4}, "gives node 0 no state"),
        ({"partition": [0, 1] * 4, "nodes": 3}, "gives node 2 no state"),
        ({"partition": [0, 1, 2, 3] * 2, "nodes": 3}, "names node 3"),
        ({"partition": [0, -1] * 4}, "partition"),
    ],
)
def test_it_refuses_a_partition_that_does_not_fit(options, why):
    with pytest.raises(sensornet.InputError, match=why):
        run(linear(transition=RING), {"steady": steady(**options)})


@pytest.mark.parametrize(
    ("world", "why"),
    [
        ({"kind": "spiral", "sensors": 4}, "observation changes"),
        (linear(transition={"per_slot": [np.eye(2), 2 * np.eye(2)]}), "transition changes"),
    ],
)
def test_it_refuses_a_model_that_changes(world, why):
    with pytest.raises(sensornet.InputError, match=why):
        run(world, {"steady": steady()})


def test_it_says_so_when_it_ran_no_gabp():
    differences = linear(transition=0.9 * np.eye(8), observation=np.eye(8) - np.roll(np.eye(8), 1, axis=1))
    (warning,) = run(differences, {"steady": steady(rounds=4)}, QUICK, slots=2).warnings
    assert "ran no GaBP" in warning and "`rounds: 4` had no effect" in warning
    assert not run(linear(transition=RING, process_noise=0.1), {"steady": steady(rounds=4)}, QUICK, slots=2).warnings
