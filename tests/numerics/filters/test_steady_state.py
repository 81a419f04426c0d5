import numpy as np
import pytest
from numpy.testing import assert_allclose

from sensornet.numerics import Dense, Diagonal, Gaussian, autoregressive, correct, predict
from sensornet.numerics.filters.steady_state import SteadyState

NOISES = {
    "diagonal": Diagonal(np.array([1.0, 2, 0.5])),
    "AR(1) and more": autoregressive(3, 1.0, 0.6).plus(np.array([0.1, 0, 0.3])),
    "dense": Dense(np.eye(3) + 0.4),
}


def beside_full_steps(models, scale=1.0):
    """In which slots the gain was kept. Every belief must be that of the full steps."""
    rng, steps, kept = np.random.default_rng(0), SteadyState(), []
    ours = full = Gaussian(np.zeros(4), scale**2 * np.eye(4))
    for F, Q, X, R in models:
        y, u = scale * rng.standard_normal(len(X)), scale * rng.standard_normal(4)
        ours = steps.correct(steps.predict(ours, F, Q, u), X, y, R)
        full = correct(predict(full, F, Q, u), X, y, R)
        assert_allclose(ours.mean, full.mean, rtol=0, atol=1e-9 * scale)
        assert_allclose(ours.covariance, full.covariance, rtol=0, atol=1e-10 * scale**2)
        kept.append(not steps.reported(ours).flags.writeable)
    return np.array(kept)


def model(seed, noise, scale=1.0):
    rng = np.random.default_rng(seed)
    F = 0.8 * np.linalg.qr(rng.standard_normal((4, 4)))[0]
    return F, Diagonal(np.full(4, 0.1 * scale**2)), rng.standard_normal((3, 4)), noise


@pytest.mark.parametrize("noise", NOISES.values(), ids=NOISES)
def test_a_covariance_solves_as_its_dense_matrix_does(noise):
    matrix = np.arange(6.0).reshape(3, 2)
    assert_allclose(noise.solve(matrix), np.linalg.solve(noise.dense(), matrix))


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_the_gain_is_kept_in_any_units(scale):
    assert beside_full_steps([model(1, Diagonal(np.full(3, scale**2)), scale)] * 100, scale)[80:].all()


@pytest.mark.parametrize("part", range(4))
def test_a_change_to_any_part_thaws_the_gain(part):
    first, other = model(1, NOISES["dense"]), model(2, NOISES["AR(1) and more"], scale=2)
    second = (*first[:part], other[part], *first[part + 1 :])
    kept = beside_full_steps([first] * 100 + [second] * 100)
    assert kept[99] and not kept[100:105].any() and kept[-1]


def test_a_covariance_that_goes_on_shrinking_never_settles():
    assert not beside_full_steps([(np.eye(4), Diagonal(np.zeros(4)), np.eye(4), Diagonal(np.ones(4)))] * 300).any()


def test_a_masked_reading_is_missing():
    readings = np.ma.array([1, 999], mask=[False, True])
    assert_allclose(correct(Gaussian(np.zeros(2), np.eye(2)), np.eye(2), readings, np.eye(2)).mean, [0.5, 0])
