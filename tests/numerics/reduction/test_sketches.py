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
