"""Update selection against a NumPy twin, and propositions 3 to 5 of the journal paper."""

import numpy as np
import pytest
import textbook
from numpy.testing import assert_allclose

from sensornet.numerics import Diagonal, Gaussian, select_updates
from sensornet.numerics.filters.selection import best_step, divergence


def twin(m, P, X, y, variances, threshold, rank, step):
    p, updates = len(m), 0
    V = np.linalg.eigh(P)[1][:, p - rank :]
    for i, (x, reading, r) in enumerate(zip(X, y, variances, strict=True), 1):
        z, B = V.T @ x, V.T @ P @ V
        gamma = z @ B @ z + (rank < p and (x @ x - z @ z) * (np.trace(P) - np.trace(B)) / (p - rank))
        e, s = reading - x @ m, gamma + r
        if 0.5 * e**2 / s * (2 * gamma + gamma**2 / r) / s >= threshold / i:
            basis = np.linalg.qr(np.column_stack([V, P @ x]))[0]
            m, P = textbook.correct(m, P, x[None], np.array([reading]), np.array([[r]]))
            V = basis @ np.linalg.eigh(basis.T @ P @ basis)[1][:, basis.shape[1] - rank :]
            updates += 1
        else:
            m = m + step * gamma / (x @ x * s) * x * e
    return m, P, updates


@pytest.mark.parametrize("step", [0, 0.25, 1])
@pytest.mark.parametrize("rank", [0, 1, 3, 5, 6])
def test_kernel_matches_its_twin(rank, step):
    rng = np.random.default_rng(rank)
    m, P = rng.standard_normal(6), textbook.random_covariance(rng, 6)
    X, y, variances = rng.standard_normal((60, 6)), rng.standard_normal(60), 0.5 + rng.random(60)
    belief, updates = select_updates(Gaussian(m, P), X, y, Diagonal(variances), 8.0, rank, step)
    expected = twin(m, P, X, y, variances, 8.0, rank, step)
    assert 3 < updates == expected[2] < 55
    assert_allclose(belief.mean, expected[0], atol=1e-9)
    assert_allclose(belief.covariance, expected[1], atol=1e-9)


def kullback_leibler(first, second):
    precision, gap = np.linalg.inv(second.covariance), first.mean - second.mean
    ratio = precision @ first.covariance
    return 0.5 * (np.trace(ratio) + gap @ precision @ gap - len(gap) - np.linalg.slogdet(ratio)[1])


@pytest.mark.parametrize("seed", range(5))
def test_propositions_3_and_4_against_the_definition_of_divergence(seed):
    rng = np.random.default_rng(seed)
    prior = Gaussian(rng.standard_normal(4), textbook.random_covariance(rng, 4))
    x, y, r = rng.standard_normal(4), rng.standard_normal(1), 0.7
    posterior, _ = select_updates(prior, x[None], y, Diagonal([r]), threshold=0)
    e, gamma = y[0] - x @ prior.mean, x @ prior.covariance @ x
    s = gamma + r
    assert_allclose(kullback_leibler(posterior, prior), 0.5 * (e**2 / s - 1) * gamma / s + 0.5 * np.log(s / r))
    symmetric = kullback_leibler(posterior, prior) + kullback_leibler(prior, posterior)
    assert_allclose(symmetric, divergence(e, gamma, r) + gamma**2 / (2 * r * s))


def test_proposition_5_the_best_step_lowers_the_error_most():
    rng = np.random.default_rng(0)
    P, x, r = textbook.random_covariance(rng, 4), rng.standard_normal(4), 0.7
    gamma = x @ P @ x

    def change(mu):
        keep = np.eye(4) - mu * np.outer(x, x)
        return np.trace(keep @ P @ keep.T + mu**2 * r * np.outer(x, x)) - np.trace(P)

    best = best_step(x @ x, gamma, r)
    steps = best * np.linspace(0, 2, 201)
    changes = np.array([change(mu) for mu in steps])
    assert_allclose(changes, x @ x * (gamma + r) * steps**2 - 2 * gamma * steps, atol=1e-12)
    assert changes.argmin() == 100
    assert changes.max() < 1e-12
