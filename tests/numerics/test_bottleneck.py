import numpy as np
import pytest

from sensornet.numerics import bottleneck
from sensornet.numerics.bottleneck import Encoder
from sensornet.numerics.filters import kalman
from sensornet.numerics.gaussian import Gaussian


def positive_definite(g, size):
    root = g.standard_normal((size, size + 2))
    return root @ root.T / size


def sensor(seed, rows=6, states=4):
    """P, X and R, then Σ(z) for the readings z = Xθ + v."""
    g = np.random.default_rng(seed)
    P, X, R = positive_definite(g, states), g.standard_normal((rows, states)), positive_definite(g, rows)
    return P, X, R, X @ P @ X.T + R


@pytest.mark.parametrize("beta", [0.5, 1.3, 3.0, 50.0])
@pytest.mark.parametrize("seed", range(5))
def test_iteration_reaches_the_closed_form(seed, beta):
    _, _, R, source = sensor(seed)
    found = bottleneck.iterate(source, R, beta)
    assert found.converged
    expected = bottleneck.closed_form(source, R, beta).information
    np.testing.assert_allclose(found.encoder.information, expected, rtol=1e-7, atol=1e-7)


def test_closed_form_is_a_fixed_point_and_a_minimum():
    _, _, R, source = sensor(0)
    beta, g = 4.0, np.random.default_rng(1)
    best = bottleneck.closed_form(source, R, beta)
    again = bottleneck.update(best, source, R, beta)
    np.testing.assert_allclose(again.matrix, best.matrix, atol=1e-9)
    np.testing.assert_allclose(again.noise, best.noise, atol=1e-9)

    def cost(A):  # twice I(z; t) − β I(t; θ)
        total, left = (np.linalg.slogdet(A @ C @ A.T + np.eye(len(A)))[1] for C in (source, R))
        return total - beta * (total - left)

    padded = np.vstack([best.matrix, np.zeros(6)])
    assert all(cost(padded + 0.05 * g.standard_normal(padded.shape)) > cost(best.matrix) for _ in range(100))


def test_stopping_early_is_reported():
    _, _, R, source = sensor(0)
    found = bottleneck.iterate(source, R, 3.0, max_rounds=2)
    assert not found.converged and found.rounds == 2


@pytest.mark.parametrize("seed", range(3))
def test_update_at_beta_one_is_the_kalman_covariance_update(seed):
    """The source is the state and the relevant variable is its readings."""
    P, X, R, readings_covariance = sensor(seed)
    conditional = P - P @ X.T @ np.linalg.solve(readings_covariance, X @ P)
    corrected = kalman.correct(Gaussian(np.zeros(4), P), X, np.zeros(6), R)
    whole_state = Encoder(np.eye(4), np.zeros((4, 4)))
    np.testing.assert_allclose(bottleneck.update(whole_state, P, conditional, 1).noise, corrected.covariance, atol=1e-9)

    g = np.random.default_rng(seed)
    F, Q = g.standard_normal((4, 4)), positive_definite(g, 4)
    predicted = kalman.predict(corrected, F, Q)  # with t the next state, one round is a whole Kalman cycle
    np.testing.assert_allclose(bottleneck.update(Encoder(F, Q), P, conditional, 1).noise, predicted.covariance)


def test_leading_directions_tell_most_about_the_state():
    P, X, R, source = sensor(2)

    def uncertainty(S):
        posterior = kalman.correct(Gaussian(np.zeros(4), P), S @ X, np.zeros(len(S)), S @ R @ S.T)
        return np.linalg.slogdet(posterior.covariance)[1]

    unexplained, V = bottleneck.directions(source, R)
    assert uncertainty(V[:2]) == pytest.approx(np.linalg.slogdet(P)[1] + np.log(unexplained[:2]).sum())
    assert uncertainty(V[:4]) == pytest.approx(uncertainty(np.eye(6)))
    g = np.random.default_rng(0)
    assert all(uncertainty(V[:2]) < uncertainty(g.standard_normal((2, 6))) for _ in range(50))


def test_units_do_not_matter():
    _, _, R, source = sensor(3)
    unit = 10.0 ** np.linspace(-9, 9, 6)
    units = np.outer(unit, unit)
    expected = bottleneck.closed_form(source, R, 5.0).information
    np.testing.assert_allclose(bottleneck.closed_form(source * units, R * units, 5.0).information * units, expected)
    found = bottleneck.iterate(source * units, R * units, 5.0)
    np.testing.assert_allclose(found.encoder.information * units, expected, rtol=1e-7)


def test_exact_and_repeated_readings():
    source, conditional = np.array([[1.0, 1, 0], [1, 1, 0], [0, 0, 4]]), np.diag([0.0, 0, 1])
    unexplained, V = bottleneck.directions(source, conditional)
    np.testing.assert_allclose(unexplained, [0, 0.25], atol=1e-12)
    np.testing.assert_allclose(V @ source @ V.T, np.eye(2), atol=1e-12)
    with pytest.raises(ValueError, match="exactly"):
        bottleneck.closed_form(source, conditional, 2.0)
    with pytest.raises(ValueError, match="beta"):
        bottleneck.iterate(np.eye(2), np.eye(2), -1.0)
