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
