import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, hadamard

from sensornet.numerics import Diagonal, HadamardSketch, autoregressive
from sensornet.numerics.covariance import Banded

LAYOUTS = {
    "power of two": ([64], [20]),
    "padded": ([100], [37]),
    "everything": ([11], [11]),
    "many": ([3, 25, 1, 8] * 30, [1, 2, 0, 3] * 30),
    "one row each": ([1] * 300, [0, 1, 0] * 100),
}


def twin(sizes, kept, draws):
    blocks = []
    for d, (flips, ranks) in zip(kept, np.split(draws, np.cumsum(sizes)[:-1], axis=1), strict=True):
        n = len(flips)
        blocks.append(hadamard(128)[np.argsort(ranks)[:d], :n] * np.where(flips < 0.5, -1, 1) / np.sqrt(n))
    return block_diag(*blocks)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_sketch_and_its_noise_match_the_dense_matrix(layout):
    sizes, kept = map(np.array, LAYOUTS[layout])
    rng, rows = np.random.default_rng(0), sizes.sum()
    draws, X = rng.random((2, rows)), rng.standard_normal((rows, 3))
    sketch, S = HadamardSketch(sizes, kept, draws), twin(sizes, kept, draws)
    assert np.linalg.matrix_rank(S) == len(S)
    assert_allclose(sketch.apply(X), S @ X, atol=1e-12)
    assert_allclose(sketch.apply_transpose(S @ X), S.T @ S @ X, atol=1e-12)
    for noise in (autoregressive(rows, 2, 0.5), autoregressive(rows, 2), Diagonal(1 + rng.random(rows))):
        assert_allclose(sketch.noise(noise).dense(), S @ noise.dense() @ S.T, atol=1e-12)
    if len(sizes) == 1:
        assert_allclose(sketch.columns(np.arange(rows)), S)
    else:
        assert isinstance(sketch.noise(autoregressive(rows, 2, 0.5)), Banded)


def test_blocks_of_one_row_only_change_signs():
    ones, rng = np.ones(30, dtype=int), np.random.default_rng(0)
    draws, X, noise = rng.random((2, 30)), rng.standard_normal((30, 3)), autoregressive(30, 2, 0.5)
    sketch, S = HadamardSketch(ones, ones, draws), twin(ones, ones, draws)
    assert_allclose(sketch.apply(X), S @ X)
    assert_allclose(sketch.apply_transpose(X), S.T @ X)
    sketched, expected = sketch.noise(noise).plus(np.full(30, 0.3)), S @ noise.dense() @ S.T + 0.3 * np.eye(30)
    assert_allclose(sketched.dense(), expected)
    assert_allclose(sketched.whiten(sketched.whiten(expected).T), np.eye(30), atol=1e-12)
