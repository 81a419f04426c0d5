"""The kernels for small states against plain NumPy, at sizes on every side of their tiles and blocks."""

import numpy as np
import pytest
import textbook
from numpy.testing import assert_allclose

from sensornet.numerics import Diagonal, autoregressive
from sensornet.numerics.filters import small_kernels

SIZES = [(states, rows) for states in (1, 2, 3, 4, 7, 12, 13, 29, 50) for rows in (1, 2, 49, 100)]


@pytest.mark.parametrize(("states", "rows"), SIZES)
def test_information(states, rows):
    rng = np.random.default_rng(states)
    m, X, y, extra = rng.normal(size=states), rng.normal(size=(rows, states)), rng.normal(size=rows), rng.random(rows)
    for noise in (Diagonal(extra), autoregressive(rows, 2, -0.7), autoregressive(rows, 2, 0.9).plus(extra)):
        weighted = np.linalg.solve(noise.dense(), X).T
        matrix, vector = small_kernels.information(m, X, y, noise.recursion)
        assert_allclose(matrix, weighted @ X, atol=1e-9)
        assert_allclose(vector, weighted @ (y - X @ m), atol=1e-9)


@pytest.mark.parametrize("states", [1, 2, 3, 4, 7, 13, 50])
def test_add_information(states):
    rng = np.random.default_rng(states)
    m, units = rng.normal(size=states), 10.0 ** rng.uniform(-6, 6, states)
    A, b = rng.normal(size=(2 * states, states)), rng.normal(size=2 * states)
    P = np.cov(rng.normal(size=(states, 3 * states))).reshape(states, states)
    expected = np.linalg.inv(np.linalg.inv(P) + A.T @ A)
    scale = np.outer(units, units)
    mean, covariance, done = small_kernels.add_information(m * units, P * scale, A.T @ A / scale, A.T @ b / units)
    assert done
    assert_allclose(covariance / scale, expected, atol=1e-12)
    assert_allclose(mean / units, m + expected @ A.T @ b, atol=1e-12)


@pytest.mark.parametrize("correlation", [0.9999, 1, np.nan])
def test_add_information_declines_what_it_cannot_invert_well(correlation):
    hard, zeros = np.array([[1.0, correlation], [correlation, 1]]), np.zeros(2)
    assert not small_kernels.add_information(zeros, hard, np.eye(2), zeros)[2]
    assert not small_kernels.add_information(zeros, np.eye(2), 1e9 * hard, zeros)[2]


@pytest.mark.parametrize(("states", "rows"), SIZES)
def test_quadratic_forms(states, rows):
    rng = np.random.default_rng(states)
    X, root = rng.normal(size=(rows, states)), rng.normal(size=(states, states))
    assert_allclose(small_kernels.quadratic_forms(X, root @ root.T), ((X @ root) ** 2).sum(axis=1), rtol=1e-10)


@pytest.mark.parametrize(("states", "rows"), SIZES)
def test_select_by_trace(states, rows):
    rng = np.random.default_rng(states)
    m, P = rng.normal(size=states), textbook.random_covariance(rng, states)
    X, y, variances = rng.normal(size=(rows, states)), rng.normal(size=rows), 0.5 + rng.random(rows)
    mean, covariance, updates = small_kernels.select_by_trace(m, P, X, y, variances, 20.0, 0.5)
    for i, (x, reading, r) in enumerate(zip(X, y, variances, strict=True), 1):
        e, gamma = reading - x @ m, x @ x * np.trace(P) / states
        if e**2 * gamma * (2 + gamma / r) / (2 * (gamma + r) ** 2) >= 20 / i:
            (m, P), updates = textbook.correct(m, P, x[None], np.array([reading]), np.array([[r]])), updates - 1
        else:
            m = m + 0.5 * gamma / (x @ x * (gamma + r)) * x * e
    assert updates == 0 and (covariance == covariance.T).all()
    assert_allclose(mean, m, atol=1e-9)
    assert_allclose(covariance, P, atol=1e-9)


@pytest.mark.parametrize("density", [0, 0.1, 0.25, 1])
def test_predict_sparse(density):
    rng = np.random.default_rng(0)
    m, P, Q = rng.normal(size=9), textbook.random_covariance(rng, 9), textbook.random_covariance(rng, 9)
    F = rng.normal(size=(9, 9)) * (rng.random((9, 9)) < density)
    mean, covariance, done = small_kernels.predict_sparse(m, P, F, Q)
    assert done == (density < 1)
    if done:
        assert_allclose(mean, F @ m, atol=1e-12)
        assert_allclose(covariance, F @ P @ F.T + Q, atol=1e-12)
