"""Predictions on the downlink."""

import pytest
from numpy.testing import assert_allclose
from studies import beliefs, by_method, linear, run


def test_a_sensor_that_hears_no_feedback_carries_its_forecast_forward():
    world = linear(transition=2, initial_mean=1, readings=[[2], [4], [9.5], [16]])
    results = run(world, {"deaf": {"send": {"kind": "censor", "threshold": 1}}}, network={"loss": 1})
    assert results.slots.rows_sent.tolist() == [0, 0, 1, 0]


FIELD = {"kind": "diffusion", "sensors": 16, "process_std": 0.3}
HEARERS = ("censor", "adaptive_censor", "block_censor", "informative", "bottleneck")
ON_DRIFT = {"send": {"kind": "informative", "feedback": "on_drift"}, "estimate": "silence_aware"}


@pytest.mark.slow
@pytest.mark.parametrize("kind", HEARERS)
def test_every_rule_that_hears_a_prediction_can_hear_fewer(kind):
    threshold = {} if kind == "bottleneck" else {"threshold": 0.8}
    policies = {"always": "every_slot", "periodic": {"kind": "periodic", "every": 4}, "drift": "on_drift"}
    methods = {name: {"send": {"kind": kind, "feedback": each, **threshold}} for name, each in policies.items()}
    world = {"kind": "cyclic_shift", "states": 6, "sensors": 4, "rows_per_sensor": 10}
    results = run(world, methods, slots=40, budget=0.3)
    floods = results.slots.query("downlink_bytes > 0").groupby("method").slot.agg(list)
    assert floods.always == list(range(1, 41)) and floods.periodic == list(range(1, 41, 4))
    assert len(floods.drift) < 20
    errors = by_method(results).rmse
    assert errors.max() < 1.5 * errors.always


def test_no_tolerance_is_feedback_in_every_slot():
    policies = {"always": "every_slot", "drift": {"kind": "on_drift", "tolerance": 0}}
    methods = {
        name: {"send": {"kind": "censor", "threshold": 1, "feedback": each}, "estimate": "silence_aware"}
        for name, each in policies.items()
    }
    results = run(FIELD, methods, slots=20)
    assert_allclose(beliefs(results, "drift"), beliefs(results, "always"), atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("feedback", ["on_drift", {"kind": "periodic", "every": 5}])
@pytest.mark.parametrize("mac", ["ideal", "csma", "tsch"])
def test_rare_feedback_is_sound_under_loss(mac, feedback):
    send = {"kind": "censor", "threshold": 1.5, "feedback": feedback}
    methods = {estimate: {"send": send, "estimate": estimate} for estimate in ("kalman", "silence_aware")}
    network = {"topology": "grid", "mac": mac, "loss": 0.15, "slot_seconds": 60}
    rows = by_method(run(FIELD, methods, slots=120, network=network))
    assert rows.dropped.silence_aware > 0 and 0.8 < rows.nees.silence_aware < 1.25
    assert rows.rmse.silence_aware < 1.02 * rows.rmse.kalman


@pytest.mark.slow
def test_feedback_on_drift_makes_censoring_cheaper_than_sending_everything():
    methods = {"everything": {}, "drift": ON_DRIFT}
    network = {"precision": "float32"}
    rows = by_method(run("cyclic_shift", methods, {"save_estimates": False}, runs=5, budget=0.05, network=network))
    assert rows.rmse.drift <= 0.2 and 0.9 < rows.nees.drift < 1.1
    assert rows.energy_j.drift <= 0.015 < 0.4 * rows.energy_j.everything


@pytest.mark.parametrize(
    ("feedback", "message"),
    [
        ("periodic", "say how often"),
        ("on_drfit", "on_drift"),
        ({"kind": "periodic", "every": 2, "tolerance": 1}, "goes with `kind: on_drift`"),
    ],
)
def test_a_policy_that_makes_no_sense_is_refused(feedback, message):
    with pytest.raises(ValueError, match=message):
        run(FIELD, {"bad": {"send": {"kind": "censor", "feedback": feedback}}})


@pytest.mark.parametrize("kind", ["delta", "censor", "informative"])
def test_a_heartbeat_ends_a_long_silence_once_there_is_a_reading(kind):
    world = linear(readings=[[50]] * 8 + [[None]] + [[50]] * 3, measurement_noise=0.01, initial_covariance=1e4)
    threshold = {"delta": 1, "censor": 5, "informative": 0.3}[kind]
    results = run(world, {"beat": {"send": {"kind": kind, "threshold": threshold, "heartbeat": 3}}})
    assert results.slots.query("rows_sent > 0").slot.tolist() == [1, 5, 10]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["periodic", "on_drift"])
def test_feedback_that_lorawan_sensors_fetch_is_sound(kind):
    send = {"kind": "censor", "threshold": 1.5, "feedback": {"kind": kind, "every": 5}}
    network = {"topology": "star", "mac": "lorawan", "loss": 0.15, "slot_seconds": 900}
    results = run(FIELD, {"aware": {"send": send, "estimate": "silence_aware"}}, slots=120, network=network)
    assert 0.8 < results.summary.nees[0] < 1.25
