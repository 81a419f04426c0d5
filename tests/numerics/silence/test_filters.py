import numpy as np
import pytest
from scipy import sparse
from scipy.signal import lfilter

from sensornet.numerics.covariance import Dense, Diagonal, autoregressive
from sensornet.numerics.fitting.fit import fit_model
from sensornet.numerics.gaussian import Gaussian
from sensornet.numerics.silence.corrections import Silence, correct_centred, correct_silent
from sensornet.numerics.silence.filters import Chances, DeltaFilter

pytestmark = pytest.mark.filterwarnings("error")
PRIOR = Gaussian(np.array([1.0, -2.0]), np.array([[2.0, 0.8], [0.8, 1.0]]))


def sampled_posterior(observation, noise, likelihood):
    rng = np.random.default_rng(0)
    states = rng.multivariate_normal(*PRIOR, size=400_000)
    readings = states @ observation.T + rng.multivariate_normal(np.zeros(noise.size), noise.dense(), len(states))
    weights = likelihood(readings)
    return np.average(states, axis=0, weights=weights), np.cov(states.T, aweights=weights)


@pytest.mark.parametrize("weights", [[1.0, 0.0], [0.8, 0.0], [0.6, 0.3]])
def test_one_silent_row_gives_the_exact_moments(weights):
    X, noise = np.array([[1.0, 0.5]]), Diagonal([0.3])
    centres, widths, weights = np.array([[1.0, -1.5]]), np.array([[0.8, 1.2]]), np.array([weights])
    belief, _ = correct_silent(PRIOR, X, noise, Silence(np.array([0]), centres, widths, weights))
    mean, covariance = sampled_posterior(X, noise, lambda y: 1 - (np.abs(y - centres) > widths) @ weights[0])
    np.testing.assert_allclose(belief.mean, mean, atol=0.015)
    np.testing.assert_allclose(belief.covariance, covariance, atol=0.025)


@pytest.mark.parametrize("weight", [0.0, 0.7, 1.0])
@pytest.mark.parametrize("width", [0.0, 0.5, 3.0, np.inf])
def test_the_batch_form_equals_the_row_form_for_one_row(weight, width):
    X, noise, one = np.array([[1.0, 0.5]]), Diagonal([0.3]), np.ones((1, 1))
    by_row, _ = correct_silent(PRIOR, X, noise, Silence(np.array([0]), X @ PRIOR.mean * one, width * one, weight * one))
    batch = correct_centred(PRIOR, X, np.array([np.nan]), noise, np.array([width]), np.array([weight]))
    np.testing.assert_allclose(batch.mean, by_row.mean)
    np.testing.assert_allclose(batch.covariance, by_row.covariance)


def test_the_batch_form_keeps_correlated_noise():
    X, noise = np.array([[0.3, 0.1], [-0.2, 0.3], [0.1, -0.4]]), autoregressive(3, 1.0, 0.8)
    predicted = X @ PRIOR.mean
    belief = correct_centred(PRIOR, X, predicted + np.array([np.nan, 1.5, np.nan]), noise, np.ones(3), np.ones(3))

    def likelihood(y):
        e = y - predicted
        return (np.abs(e[:, ::2]) < 1).all(axis=1) * (np.abs(e[:, 1] - 1.5) < 0.1)

    mean, covariance = sampled_posterior(X, noise, likelihood)
    np.testing.assert_allclose(belief.mean, mean, atol=0.12)
    np.testing.assert_allclose(belief.covariance, covariance, atol=0.12)


def replay(table, threshold, model=None, noise=None, loss=0.0, unit=1.0, make=np.asarray):
    """The estimates, their variances and the values that `hold` gives, for delta sensors that read `table`."""
    p = table.shape[1]
    start = Gaussian(model.initial_mean, model.initial_covariance) if model else Gaussian(np.zeros(p), noise)
    F, Q = (model.transition, model.process_noise) if model else (np.eye(p), noise)
    X, R = make(np.eye(len(F))[:p]), Diagonal(np.full(p, 1e-4 * unit**2))
    tracker, rng = DeltaFilter(start, p, fitted=bool(model)), np.random.default_rng(1)
    sent, held, rows = np.full(p, np.inf), start.mean[:p], []
    for slot, y in enumerate(table, 1):
        sends = np.abs(y - sent) > threshold
        heard = sends & (rng.random(p) >= loss)
        sent, held = np.where(sends, y, sent), np.where(heard, y, held)
        tracker.predict(F, Dense(Q), model.control(slot) if model else None)
        chances = Chances(np.full(p, 1 - loss), np.ones(p))
        estimate = tracker.correct(X, np.where(heard, y, np.nan), R, np.full(p, threshold), chances)
        rows.append((estimate.mean[:p], estimate.variances[:p], held))
    return np.swapaxes(rows, 0, 1)


@pytest.mark.parametrize(("threshold", "loss"), [(2, 0), (8, 0), (2, 0.2), (4, 0.2), (4, 0.5)])
def test_delta_is_honest_and_beats_hold_on_a_correlated_walk(threshold, loss):
    noise = 0.5 + 0.5 * np.eye(30)
    table = np.random.default_rng(0).multivariate_normal(np.zeros(30), noise, 2000).cumsum(axis=0)
    means, variances, held = replay(table, threshold, noise=noise, loss=loss)
    unheard = held != table
    assert 0.8 < np.mean(((means - table) ** 2 / variances)[unheard]) < 1.35
    assert np.linalg.norm(means - table) < np.linalg.norm(held - table)
    if not loss:
        assert np.abs(means - held).max() <= threshold * (1 + 1e-12)


def test_a_model_that_has_become_wrong_costs_little_against_hold():
    rng = np.random.default_rng(0)
    table = lfilter([1], [1, -0.8], rng.normal(size=(1200, 10)), axis=0)
    model = fit_model(table[:600])
    moved = table[600:] + 8 * rng.normal(size=10)
    means, _, held = replay(moved, 3.0, model)
    assert np.linalg.norm(means - moved) < 1.1 * np.linalg.norm(held - moved)


def test_one_faulty_reading_does_not_drag_the_other_columns():
    rng = np.random.default_rng(0)
    table = (rng.normal(size=(420, 1)) + 0.5 * rng.normal(size=(420, 6))).cumsum(axis=0)
    model, faulty = fit_model(table[:400]), table[400:].copy()
    faulty[10, 0] = 1e4
    clean, spoilt = replay(table[400:], 30.0, model)[0], replay(faulty, 30.0, model)[0]
    assert np.abs(spoilt - clean)[:, 1:].max() < 3


def test_units_and_sparsity_do_not_change_the_answer():
    table = lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=(400, 5)), axis=0)
    means = replay(table[300:], 2.0, fit_model(table[:300]), loss=0.1)[0]
    tiny = 1e-12 * table
    scaled = replay(tiny[300:], 2e-12, fit_model(tiny[:300]), loss=0.1, unit=1e-12, make=sparse.csr_array)[0]
    np.testing.assert_allclose(1e12 * scaled, means, atol=1e-8)
