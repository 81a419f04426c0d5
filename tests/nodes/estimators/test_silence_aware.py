"""The centre that learns from silence."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from studies import beliefs, by_method, linear, run


@pytest.mark.slow
@pytest.mark.parametrize("loss", [0, 0.2])
def test_silence_is_worth_hearing(loss):
    methods = {
        f"{send} {estimate}": {"send": {"kind": send, "threshold": threshold}, "estimate": estimate}
        for send, threshold in {"censor": 4.5, "informative": 1.2, "delta": 1.0}.items()
        for estimate in ("kalman", "silence_aware")
    }
    world = {"kind": "diffusion", "sensors": 20, "process_std": 0.5, "measurement_std": 0.2}
    rows = by_method(run(world, methods, slots=150, runs=2, network={"topology": "star", "loss": loss}))
    for send in ("censor", "informative", "delta"):
        assert rows.rmse[f"{send} silence_aware"] < rows.rmse[f"{send} kalman"], send
        assert 0.05 < rows.sent_fraction[f"{send} silence_aware"] < 0.4, send
        assert 0.8 < rows.nees[f"{send} silence_aware"] < 1.25, send


def rivals(**send):
    return {estimate: {"send": send, "estimate": estimate} for estimate in ("kalman", "silence_aware")}


def correlated_walk(seed):
    """Six sensors that move almost as one, for 200 slots."""
    rng, noise = np.random.default_rng(seed), 0.036 + 0.004 * np.eye(6)
    truth = rng.normal(size=6) + rng.multivariate_normal(np.zeros(6), noise, 200).cumsum(axis=0)
    readings = truth + rng.normal(0, 0.05, truth.shape)
    return linear(process_noise=noise, measurement_noise=0.0025, truth=truth, readings=readings)


TWO_DIE = {"topology": "star", "failures": [{"slot": 50, "nodes": ["0", "1"]}]}


@pytest.mark.slow
@pytest.mark.parametrize(
    "send", [{"kind": "delta", "threshold": 0.5}, {"kind": "censor", "threshold": 6, "heartbeat": 10}]
)
def test_the_centre_is_not_told_of_deaths(send):
    world = correlated_walk(0)
    gaps = world["readings"].copy()
    gaps[49:, :2] = np.nan
    dead = run(world, rivals(**send), network=TWO_DIE)
    missing = run(
        world | {"readings": np.where(np.isnan(gaps), None, gaps)}, rivals(**send), network={"topology": "star"}
    )
    assert_allclose(beliefs(dead, "silence_aware"), beliefs(missing, "silence_aware"), rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(("heartbeat", "most_error", "most_nees"), [(None, 1.1, 3), (10, 1, 1.5)])
def test_dead_sensors_are_found_out(heartbeat, most_error, most_nees):
    methods = rivals(kind="delta", threshold=0.5, heartbeat=heartbeat)
    rows = (
        sum(by_method(run(correlated_walk(seed), methods, network=TWO_DIE))[["rmse", "nees"]] for seed in range(5)) / 5
    )
    assert rows.rmse.silence_aware < most_error * rows.rmse.kalman
    assert rows.nees.silence_aware < most_nees


@pytest.mark.slow
def test_missing_readings_are_not_taken_for_silence():
    rng = np.random.default_rng(0)
    truth = rng.normal(0, 0.3**0.5, (150, 1)).cumsum(axis=0)
    readings = np.where(rng.random((150, 8)) < 0.4, None, truth + rng.normal(0, 0.1, (150, 8)))
    world = linear(
        observation=np.ones((8, 1)), process_noise=0.3, measurement_noise=0.01, truth=truth, readings=readings
    )
    rows = by_method(run(world, rivals(kind="censor", threshold=2)))
    assert rows.rmse.silence_aware < rows.rmse.kalman and rows.nees.silence_aware < 2


@pytest.mark.slow
def test_a_crowd_with_gaps_is_found_out():
    rng = np.random.default_rng(0)
    rows, truth = rng.normal(size=(200, 3)), rng.normal(0, 0.1, (150, 3)).cumsum(axis=0)
    readings = np.where(rng.random((150, 200)) < 0.5, None, truth @ rows.T + rng.normal(size=(150, 200)))
    world = linear(observation=rows, process_noise=0.01, truth=truth, readings=readings)
    summary = by_method(run(world, rivals(kind="censor", threshold=1.5)))
    assert summary.rmse.silence_aware < summary.rmse.kalman and 0.8 < summary.nees.silence_aware < 1.25


@pytest.mark.slow
@pytest.mark.parametrize(
    ("send", "window", "lost"),
    [
        ({"kind": "censor", "threshold": 1.8, "feedback": "on_drift"}, 0.075, (0.15, 0.35)),
        ({"kind": "informative", "threshold": 0.45}, 0.2, (0.1, 0.4)),
    ],
)
def test_it_stays_honest_where_frames_collide(send, window, lost):
    network = {"topology": "star", "mac": {"kind": "csma", "window_seconds": window}, "retries": 3}
    methods = {"aware": {"send": send, "estimate": "silence_aware"}}
    row = run("cyclic_shift", methods, {"save_estimates": False}, network=network).summary.iloc[0]
    assert lost[0] < row.dropped / row.messages < lost[1]
    assert 0.8 < row.nees < 1.3


@pytest.mark.slow
@pytest.mark.parametrize(("precision", "heartbeat"), [(4, None), (6, None), (5, 3), ("float16", None)])
def test_rounded_reports_leave_it_honest_and_ahead_of_kalman(precision, heartbeat):
    world = {"kind": "cyclic_shift", "sensors": 27, "states": 5}
    methods = rivals(kind="censor", threshold=3 if heartbeat else 1.1, heartbeat=heartbeat)
    rows = by_method(run(world, methods, runs=3, network={"precision": precision}))
    assert rows.rmse.silence_aware < rows.rmse.kalman and rows.nees.silence_aware < 1.5


@pytest.mark.slow
@pytest.mark.parametrize("batch", [6, 24])
def test_it_stays_honest_when_a_fifth_of_the_batches_are_lost(batch):
    world = {"kind": "diffusion", "sensors": 20, "process_std": 0.5, "measurement_std": 0.2}
    methods = rivals(kind="delta", threshold=1, batch=batch)
    rows = by_method(run(world, methods, slots=240, network={"topology": "star", "loss": 0.2}))
    assert 0.12 < rows.dropped.silence_aware / rows.messages.silence_aware < 0.28
    assert 0.7 < rows.nees.silence_aware < 1.5 and rows.rmse.silence_aware < rows.rmse.kalman


@pytest.mark.slow
def test_hubers_weights_are_not_taken_for_rounding():
    world = {"kind": "cyclic_shift", "sensors": 27, "states": 5}
    methods = {
        "all": {"send": {"kind": "censor", "threshold": 1}, "estimate": {"kind": "silence_aware", "robust": True}}
    }
    exact, rounded = (
        beliefs(run(world, methods, slots=10, network={"precision": each})) for each in ("float64", "float32")
    )
    assert_allclose(rounded, exact, atol=1e-4)


def test_sequence_numbers_cost_a_byte_where_messages_can_be_lost():
    world, methods = linear(readings=[[1], [3], [5], [7]]), rivals(kind="delta", threshold=1)
    for loss, extra in (0, 0), (1e-9, 1):
        air_bytes = by_method(run(world, methods, network={"loss": loss})).air_bytes
        assert air_bytes.silence_aware == air_bytes.kalman + extra
