import numpy as np
import pytest
import textbook
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from textbook import random_covariance

from sensornet.numerics import Diagonal, Filtered, Gaussian, correct, predict, select_updates, smooth


@pytest.mark.slow
@given(st.integers(0, 10**6), st.integers(1, 6), st.integers(1, 9), st.booleans(), st.booleans())
def test_correct_matches_the_textbook(seed, states, rows, singular_prior, singular_noise):
    rng = np.random.default_rng(seed)
    P = random_covariance(rng, states, rank=states // 2 if singular_prior else None)
    R = random_covariance(rng, rows, rank=rows // 2 if singular_noise else None)
    X, mean = rng.standard_normal((rows, states)), rng.standard_normal(states)
    y = X @ (mean + P @ rng.standard_normal(states)) + R @ rng.standard_normal(rows)
    expected = textbook.correct(mean, P, X, y, R)
    for observation in (X, sparse.csr_array(X)):
        belief = correct(Gaussian(mean, P), observation, y, R)
        assert_allclose(belief.mean, expected[0], atol=1e-8)
        assert_allclose(belief.covariance, expected[1], atol=1e-8)


def every_row(belief, X, y, noise):
    return select_updates(belief, X, y, noise, threshold=0)[0]


@pytest.mark.parametrize("update", [correct, every_row])
@pytest.mark.parametrize("states", [1, 3])
def test_extreme_ratio(update, states):
    belief = update(Gaussian(np.zeros(states), 1e8 * np.eye(states)), np.eye(1, states), [3.0], Diagonal([1e-10]))
    assert_allclose(belief.variances, [1e-10, 1e8, 1e8][:states], rtol=1e-6)
    assert_allclose(belief.mean[0], 3)


def test_many_precise_readings_of_one_direction_leave_the_other_alone():
    X = np.tile([1.0, 1.0], (5, 1))
    belief = correct(Gaussian(np.zeros(2), 1e8 * np.eye(2)), X, np.full(5, 2.0), Diagonal(np.full(5, 1e-10)))
    assert_allclose(belief.mean, [1, 1], rtol=1e-9)
    assert_allclose(belief.covariance, 5e7 * np.array([[1, -1], [-1, 1]]), rtol=1e-9)


@pytest.mark.parametrize("update", [correct, every_row])
def test_repeating_an_exact_reading_changes_nothing(update):
    rng = np.random.default_rng(2)
    for X in (np.eye(1, 4, 2), rng.standard_normal((2, 4))):
        y, noise = rng.standard_normal(len(X)), Diagonal(np.zeros(len(X)))
        once = update(Gaussian(np.zeros(4), random_covariance(rng, 4)), X, y, noise)
        twice = update(once, X, y, noise)
        assert_allclose(X @ once.mean, y)
        assert_allclose(twice.mean, once.mean, atol=1e-9)
        assert_allclose(twice.covariance, once.covariance, atol=1e-9)


def filtered(model):
    belief, history = Gaussian(model["initial_mean"], model["initial_covariance"]), []
    for n, y in enumerate(model["readings"]):
        motion = model["transition"][n], model["process_noise"][n], model["control"][n]
        belief = correct(predict(belief, *motion), model["observation"][n], y, model["measurement_noise"][n])
        history.append(Filtered(belief, *motion))
    return history


@pytest.mark.parametrize(("states", "rows"), [(5, 2), (3, 8)])
def test_smoother_matches_statsmodels(states, rows):
    model = textbook.changing_model(np.random.default_rng(3), 12, states, rows)
    beliefs, smoothed = smooth(filtered(model))
    peer = textbook.statsmodels_smoother(model)
    assert_allclose([belief.mean for belief in beliefs], peer.smoothed_state.T, atol=1e-9)
    assert_allclose([belief.covariance for belief in beliefs], peer.smoothed_state_cov.T, atol=1e-9)
    assert smoothed == [True] * 11 + [False]


def test_budgeted_smoother_skips_the_slots_that_agree_with_the_model():
    history = filtered(textbook.changing_model(np.random.default_rng(4), 30, 3, 2))
    beliefs, smoothed = smooth(history, threshold=3)
    assert 0 < sum(smoothed) < 29
    for n in range(29):
        _, F, Q, control = history[n + 1]
        gap = beliefs[n + 1].mean - F @ history[n].belief.mean - control
        assert smoothed[n] == (gap @ np.linalg.solve(Q, gap) > 3)
        assert smoothed[n] or beliefs[n] is history[n].belief


def test_shapes_that_disagree_are_named():
    with pytest.raises(ValueError, match=r"\(2, 2\), readings \(3,\)"):
        correct(Gaussian(np.zeros(2), np.eye(2)), np.eye(2), np.zeros(3), np.eye(2))


@pytest.mark.parametrize("variance", [1e-6, 1e-9, 1e-14])
def test_a_few_precise_readings_of_a_correlated_state(variance):
    """The information form is the twin: it is accurate where each row reads one state."""
    P, X, y = np.eye(6) + 0.5, np.eye(6)[[1, 4]], np.array([2.0, -1.0])
    scale = np.where(X.any(axis=0), np.sqrt(variance), 1)
    expected = scale * np.linalg.inv(scale * (np.linalg.inv(P) + X.T @ X / variance) * scale[:, None]) * scale[:, None]
    posterior = correct(Gaussian(np.zeros(6), P), X, y, variance * np.eye(2))
    assert_allclose(posterior.variances, expected.diagonal(), rtol=1e-9)
    assert_allclose(posterior.mean, expected @ X.T @ y / variance, rtol=1e-8)
