"""Small scenarios with answers that can be worked out by hand, through every filter that should give them."""

import numpy as np
import pytest
import textbook
from numpy.testing import assert_allclose
from studies import as_world, beliefs, by_method, linear, run

EXACT = {
    "kalman": {},
    "selection": {"estimate": {"kind": "update_selection", "threshold": 0}},
    "gabp": {"estimate": "gabp"},
}
SMOOTHED = {"all": {"smooth": "rts"}}


@pytest.mark.parametrize(
    ("world", "mean", "variance"),
    [
        pytest.param(linear(initial_covariance=1e8, measurement_noise=1e-10, readings=[[2]]), [2], [1e-10], id="ratio"),
        pytest.param(linear(readings=[[2, None]]), [1, 0], [0.5, 1], id="partly missing"),
        pytest.param(linear(process_noise=1, readings=[[None]]), [0], [2], id="nothing arrives"),
        pytest.param(linear(measurement_noise=0, readings=[[3]]), [3], [0], id="exact sensor"),
    ],
)
def test_one_slot(world, mean, variance):
    results = run(world, EXACT)
    for method in EXACT:
        assert_allclose(beliefs(results, method), [[mean], [variance]], rtol=1e-6, err_msg=method)


def test_smoother_uses_the_next_slots_model():
    world = linear(transition={"per_slot": [1, 2]}, process_noise={"per_slot": [0, 1]}, readings=[[None], [6]])
    assert_allclose(beliefs(run(world, SMOOTHED))[0].ravel(), [2, 5])


def test_smoother_subtracts_the_control_input():
    world = linear(control={"per_slot": [0, 10]}, process_noise={"per_slot": [0, 1]}, readings=[[None], [10]])
    assert_allclose(beliefs(run(world, SMOOTHED))[0].ravel(), [0, 10], atol=1e-12)


@pytest.mark.slow
def test_a_state_with_no_noise_stays_exact():
    world = linear(process_noise=[[1, 0], [0, 0]], initial_covariance=[[1, 0], [0, 0]], initial_mean=[0, 7])
    methods = EXACT | SMOOTHED | {"aware": {"send": "censor", "estimate": "silence_aware", "budget": 0.5}}
    results = run(world, methods, slots=30)
    for method in methods:
        means, variances = beliefs(results, method)
        assert (means[:, 1] == 7).all() and not variances[:, 1].any() and variances[:, 0].all(), method
    assert by_method(results).rmse["all"] < by_method(results).rmse["kalman"]


@pytest.mark.parametrize("sizes", [[1, 2], [2, 1], [0, 3]])
def test_unequal_sensors_give_the_stacked_update(sizes):
    X, y, R = np.array([[1, 0], [1, 1], [0.5, -2]]), np.array([1, 2, 3]), np.diag([1, 2, 0.5])
    results = run(linear(observation=X, measurement_noise=R, readings=[y], rows_per_sensor=sizes), EXACT)
    mean, P = textbook.correct(np.zeros(2), np.eye(2), X, y, R)
    for method in EXACT:
        assert_allclose(beliefs(results, method), [[mean], [P.diagonal()]], rtol=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_filter_and_smoother_agree_with_statsmodels(seed):
    model = textbook.changing_model(np.random.default_rng(seed), slots=12, states=3, rows=2 + seed)
    results, peer = run(as_world(model), {"filter": {}} | SMOOTHED), textbook.statsmodels_smoother(model)
    assert_allclose(beliefs(results, "filter"), [peer.filtered_state.T, peer.filtered_state_cov.diagonal()], atol=1e-9)
    assert_allclose(beliefs(results), [peer.smoothed_state.T, peer.smoothed_state_cov.diagonal()], atol=1e-9)


@pytest.mark.slow
@pytest.mark.usefixtures("brief_rehearsals")
def test_units_do_not_matter():
    methods = {send: {"send": send} for send in ("random", "projection", "censor", "greedy", "bottleneck")} | {
        "adaptive": {"send": "adaptive_censor"},
        "block": {"send": "block_censor", "smooth": "budgeted"},
        "informative": {"send": "informative", "estimate": "silence_aware"},
        "delta": {"send": "delta", "estimate": "silence_aware"},
        **{
            kind: {"estimate": kind}
            for kind in ("update_selection", "hold", "sparse", "gabp", "gabp_tree", "consensus")
        },
    }

    def in_units(unit):
        X = np.random.default_rng(0).standard_normal((8, 3))
        noises = {"process_noise": 0.1 * unit**2, "measurement_noise": unit**2, "initial_covariance": unit**2}
        world = linear(transition=0.9, observation=X, rows_per_sensor=2, initial_mean=unit, **noises)
        return by_method(run(world, methods, slots=15, budget=0.5))

    plain = in_units(1)
    for unit in (1e-9, 1e9):
        scaled = in_units(unit)
        assert_allclose(scaled.rmse / unit, plain.rmse, rtol=1e-6)
        assert_allclose(scaled[["nees", "sent_fraction"]], plain[["nees", "sent_fraction"]], rtol=1e-6)


def test_metrics_follow_their_definitions():
    results = run(linear(readings=[[2, 4], [None, None]], truth=[[0, 0], [1, None]]))
    assert_allclose(results.slots.squared_error, [5, 0], atol=1e-20)
    assert_allclose(results.slots.nees, [5, 0], atol=1e-20)
    row = results.summary.iloc[0]
    assert_allclose([row.rmse, row.rmse_per_state, row.sent_fraction], [2.5**0.5, 1.25**0.5, 1])
    assert np.isnan(row.rmse_ci95) and np.isnan(row.rounds)


def test_confidence_interval_is_students():
    results = run({"kind": "spiral", "sensors": 5}, slots=4, runs=6)
    rmse = results.slots.groupby("run").squared_error.mean() ** 0.5
    assert_allclose(results.summary[["rmse", "rmse_ci95"]], [[rmse.mean(), 2.570582 * rmse.std() / 6**0.5]], rtol=1e-6)


def test_error_is_left_empty_without_a_truth():
    assert run(linear(readings=[[1], [2]])).summary[["rmse", "nees", "ser_db"]].isna().all(axis=None)
