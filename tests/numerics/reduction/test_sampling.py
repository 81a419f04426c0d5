import numpy as np
import pytest
import textbook
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from sensornet.numerics import Diagonal, Gaussian, autoregressive, censor, correct, greedy
from sensornet.numerics.reduction.sampling import censor_blocks, innovation_norm


def test_adaptive_censoring_matches_its_twin_for_any_row_norm():
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((60, 4)) * 10.0 ** rng.integers(-3, 4, (60, 1)), rng.standard_normal(60)
    expected = []
    for block in (range(25), range(25, 60)):
        m = np.zeros(4)
        for i in block:
            e = y[i] - X[i] @ m
            expected.append(abs(e) > 0.8)
            m = m + expected[-1] * 0.3 * e * X[i] / (X[i] @ X[i])
    assert_array_equal(censor_blocks(np.zeros(4), X, y, np.full(60, 0.8), 0.3, np.array([0, 25, 60])), expected)


def test_the_bound_is_the_threshold_times_the_noise():
    assert list(censor(np.zeros(1), np.ones((3, 1)), np.array([3.0, 5.0, np.nan]), np.full(3, 2.0), 2)) == [1]


def test_proposition_2_censoring_is_unbiased():
    rng = np.random.default_rng(1)
    X, prior, errors = rng.standard_normal((40, 3)), Gaussian(np.array([5.0, -2, 1]), 0.05 * np.eye(3)), []
    for _ in range(3000):
        truth = prior.mean + np.sqrt(0.05) * rng.standard_normal(3)
        y = X @ truth + rng.standard_normal(40)
        rows = censor(prior.mean, X, y, np.ones(40), 1.5)
        errors.append(correct(prior, X[rows], y[rows], Diagonal(np.ones(len(rows)))).mean - truth)
    assert (np.abs(np.mean(errors, axis=0)) < 3.5 * np.std(errors, axis=0) / np.sqrt(3000)).all()


@pytest.mark.parametrize("rows", [2, 9])
def test_block_statistic_is_the_whitened_innovation_norm(rows):
    rng = np.random.default_rng(2)
    spread, e = rng.standard_normal((rows, 4)), rng.standard_normal(rows)
    expected = np.sqrt(e @ np.linalg.solve(spread @ spread.T + textbook.ar1(rows, 2, 0.5), e))
    assert_allclose(innovation_norm(e, spread, autoregressive(rows, 2, 0.5)), expected)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_greedy_matches_recomputing_every_gain(form):
    rng = np.random.default_rng(3)
    start, X, variances = textbook.random_covariance(rng, 5), rng.standard_normal((30, 5)), 0.2 + rng.random(30)
    P, expected = start, []
    for _ in range(8):
        row = max(set(range(30)) - set(expected), key=lambda i: X[i] @ P @ X[i] / variances[i])
        P = textbook.correct(np.zeros(5), P, X[[row]], np.zeros(1), np.diag(variances[[row]]))[1]
        expected.append(row)
    assert list(greedy(Gaussian(np.zeros(5), start), form(X), variances, 8)) == sorted(expected)
