"""The send rules and the fusion centre's estimators."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from studies import beliefs, by_method, linear, run

SMALL = {"kind": "cyclic_shift", "states": 10, "sensors": 8, "rows_per_sensor": 12}
RULES = ("random", "projection", "censor", "adaptive_censor", "block_censor", "greedy", "informative", "bottleneck")


def test_the_reference_accuracies_with_500_sensors():
    reference = {"all": 0.120, "random": 0.387, "censor": 0.247, "selection": 0.216, "aware": 0.211}
    methods = {name: {"send": name} for name in ("all", "random", "censor")} | {
        "selection": {"estimate": "update_selection"},
        "aware": {"send": "informative", "estimate": "silence_aware"},
    }
    rows = by_method(run("cyclic_shift", methods, {"save_estimates": False}, runs=10))
    for name, rmse in reference.items():
        assert rows.rmse[name] < (1.05 if name in ("all", "random") else 1.08) * rmse, name
    assert (rows.rmse[["all", "random"]] > [0.95 * 0.120, 0.95 * 0.387]).all()
    assert_allclose([*rows.sent_fraction[["random", "censor", "aware"]], rows.update_fraction["selection"]], 0.05, 0.1)
    assert_allclose(rows.nees[["all", "random", "aware"]], 1, atol=0.1)


@pytest.mark.parametrize("budget", [0.03, 0.3])
def test_every_rule_lands_on_its_budget(budget):
    methods = {send: {"send": send} for send in (*RULES, "delta")}
    rows = by_method(run(SMALL, methods, budget=budget, slots=60, runs=2))
    assert_allclose(rows.sent_fraction, budget, rtol=0.1)
    assert (rows.downlink_bytes > 0).tolist() == [send not in ("random", "projection", "delta") for send in methods]
    assert rows.rmse["greedy"] < rows.rmse["random"] and rows.rmse["censor"] < rows.rmse["random"]
    assert rows.rmse["bottleneck"] < rows.rmse["projection"]


def test_a_full_budget_loses_nothing():
    methods = {send: {"send": send} for send in ("all", *RULES)}
    results = run(SMALL | {"rows_per_sensor": 4}, methods, budget=1, slots=5)
    for method in RULES:
        assert_allclose(beliefs(results, method), beliefs(results), rtol=1e-8, err_msg=method)


@pytest.mark.parametrize("network", [{}, {"precision": 6}, {"loss": 0.2, "topology": "grid"}])
def test_sketches_keep_an_honest_covariance(network):
    sends = {"projection": "projection", "summed": {"kind": "projection", "summed": True}, "bottleneck": "bottleneck"}
    world = SMALL | {"noise_correlation": 0.9, "process_std": 0.1}
    rows = run(world, {name: {"send": send} for name, send in sends.items()}, budget=0.2, runs=3, network=network)
    assert_allclose(rows.summary.nees, 1, atol=0.15)


def test_a_sensor_that_hears_no_feedback_carries_its_forecast_forward():
    world = linear(transition=2, initial_mean=1, readings=[[2], [4], [9.5], [16]])
    results = run(world, {"deaf": {"send": {"kind": "censor", "threshold": 1}}}, network={"loss": 1})
    assert results.slots.rows_sent.tolist() == [0, 0, 1, 0]


def test_delta_and_hold():
    methods = {"all": {"send": {"kind": "delta", "threshold": 1}, "estimate": "hold"}}
    results = run(linear(readings=[[None, 5], [3, 5.9], [3.6, 6.1], [4.2, None]], initial_mean=[-1, 0]), methods)
    assert_allclose(beliefs(results)[0], [[-1, 5], [3, 5], [3, 6.1], [4.2, 6.1]])
    assert results.slots.rows_sent.tolist() == [1, 1, 1, 1] and results.estimates.variance.isna().all()


def test_hold_fits_rows_that_mix_states():
    X = {"per_slot": [[[1, 1], [9, 9]], [[7, 7], [1, -1]]]}
    results = run(linear(observation=X, readings=[[4, None], [None, 2]]), {"all": {"estimate": "hold"}})
    assert_allclose(beliefs(results)[0], [[2, 2], [3, 1]])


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


def test_budgeted_smoothing_lies_between_none_and_all():
    smoothers = {"none": None, "some": {"kind": "budgeted", "threshold": 300}, "all": "rts"}
    rows = by_method(run(SMALL, {name: {"send": "random", "smooth": each} for name, each in smoothers.items()}, runs=3))
    assert rows.rmse["all"] < rows.rmse["some"] < rows.rmse["none"]
    assert np.isnan(rows.smoothed_fraction["none"]) and 0 < rows.smoothed_fraction["some"] < 1
    assert rows.smoothed_fraction["all"] == 1


def test_the_sparse_filter_beats_a_matched_kalman_filter_by_10_db():
    rows = by_method(run("sparse_changes", {"sparse": {"estimate": "sparse"}, "kalman": {}}, slots=60))
    assert rows.ser_db["sparse"] > rows.ser_db["kalman"] + 10
    assert rows.converged["sparse"] == 1 and rows.homotopy_steps["sparse"] > 0


def test_the_sparse_filter_follows_each_rule():
    world = {"kind": "sparse_changes", "states": 32, "sensors": 4, "rows_per_sensor": 8, "changes": 1}
    sparse = {"kind": "sparse", "window": 3}
    methods = {send: {"send": send, "estimate": sparse} for send in ("random", "projection", "censor")}
    rows = by_method(run(world, methods | {"kalman": {"send": "random"}}, slots=30, budget=0.5))
    assert (rows.rmse[list(methods)] < rows.rmse["kalman"]).all()


@pytest.mark.parametrize(
    ("table", "limits"),
    [
        ("molene/temperature.csv", {5.7: 1, 3.6: 0.75, 2.3: 0.75, 1.1: 1}),
        ("intel_lab/temperature.txt", {0.54: 1, 0.22: 1, 0.11: 1, 0.04: 1}),
    ],
)
def test_silence_beats_holding_on_real_temperatures(data, table, limits):
    for threshold, limit in limits.items():
        send = {"kind": "delta", "threshold": threshold}
        methods = {estimate: {"send": send, "estimate": estimate} for estimate in ("hold", "silence_aware")}
        rows = by_method(run({"kind": "recorded", "data": data / table}, methods, {"save_estimates": False}))
        assert rows.air_bytes.nunique() == 1
        assert rows.rmse["silence_aware"] <= limit * rows.rmse["hold"], threshold
