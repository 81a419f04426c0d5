import numpy as np
import pytest
from numpy.testing import assert_allclose
from textbook import ar1, random_covariance

from sensornet.numerics.covariance import Banded, Dense, Diagonal, as_covariance, autoregressive, square_root

rng = np.random.default_rng(0)
ROWS, EXTRA = np.array([0, 1, 4, 8, 9, 11]), rng.random(6)
FULL, SINGULAR = random_covariance(rng, 6), random_covariance(rng, 6, rank=3)
CASES = {
    "diagonal": (Diagonal(EXTRA), np.diag(EXTRA)),
    "diagonal with zeros": (Diagonal([1, 0, 2, 0, 3, 4]), np.diag([1.0, 0, 2, 0, 3, 4])),
    "ar1": (autoregressive(6, 2, 0.5), ar1(6, 2, 0.5)),
    "ar1 subset plus noise": (
        autoregressive(12, 2, -0.8).subset(ROWS).plus(EXTRA),
        ar1(12, 2, -0.8)[np.ix_(ROWS, ROWS)] + np.diag(EXTRA),
    ),
    "banded": (Banded(np.array([[3.0] * 6, [1.0] * 6])), 3 * np.eye(6) + np.eye(6, k=1) + np.eye(6, k=-1)),
    "dense": (Dense(FULL), FULL),
    "singular": (Dense(SINGULAR), SINGULAR),
}


@pytest.mark.parametrize("case", CASES)
def test_every_type_behaves_as_its_dense_matrix(case):
    covariance, matrix = CASES[case]
    assert_allclose(covariance.dense(), matrix)
    assert_allclose(covariance.diagonal(), matrix.diagonal())
    assert_allclose(covariance @ FULL, matrix @ FULL, atol=1e-13)
    assert_allclose(covariance.subset(np.array([1, 3])).dense(), matrix[np.ix_([1, 3], [1, 3])])
    T = covariance.whiten(np.eye(6))
    noisy = np.ones(6) if covariance.exact is None else ~covariance.exact
    assert_allclose(T @ matrix @ T.T, np.diag(noisy), atol=1e-11)
    assert np.linalg.matrix_rank(T) == 6
    assert_allclose(covariance.whiten(EXTRA), T @ EXTRA, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_samples_have_the_covariance(case):
    covariance, matrix = CASES[case]
    generator = np.random.default_rng(1)
    samples = np.array([covariance.sample(generator) for _ in range(4000)])
    assert_allclose(samples.T @ samples / 4000, matrix, atol=0.1 * matrix.max())


def test_rank_does_not_depend_on_units():
    units = 10.0 ** np.arange(-15, 15, 5)
    assert square_root(SINGULAR * units * units[:, None]).shape == (6, 3)
    assert square_root(FULL * units * units[:, None]).shape == (6, 6)


def test_a_vector_is_not_guessed_to_be_variances():
    with pytest.raises(ValueError, match="Diagonal"):
        as_covariance(np.ones(3))
