import math

import numpy as np
import pytest
from scipy import integrate, special, stats

from sensornet.numerics.silence.truncation import condition_on_rows, truncated_moments


def by_quadrature(lower, upper):
    """Moments about the point nearest zero, of the density relative to its value there."""
    peak = min(max(0.0, lower), upper)
    reach = 45 / max(abs(peak), 1)
    ends = max(lower - peak, -reach), min(upper - peak, reach)

    def integral(f):
        return integrate.quad(lambda u: f(u) * math.exp(-u * (peak + u / 2)), *ends, epsabs=0, epsrel=1e-11)[0]

    mass = integral(lambda u: 1)
    mean = ends[0] + integral(lambda u: u - ends[0]) / mass
    return math.log(mass) + stats.norm.logpdf(peak), peak + mean, integral(lambda u: (u - mean) ** 2) / mass


@pytest.mark.parametrize("lower", [-1e6, -300.0, -38.0, -5.0, -0.13, 0.0, 1.0, 3.99, 4.01, 12.0, 1e4])
@pytest.mark.parametrize("width", [1e-7, 0.01, 0.24, 0.26, 2.0, 50.0, math.inf])
def test_moments_match_quadrature_in_every_regime(lower, width):
    log_mass, mean, variance = truncated_moments(lower, lower + width)
    expected = by_quadrature(lower, lower + width)
    assert log_mass == pytest.approx(expected[0], rel=1e-9, abs=1e-9)
    assert mean == pytest.approx(expected[1], rel=1e-12, abs=1e-8 * math.sqrt(variance))
    assert variance == pytest.approx(expected[2], rel=1e-8, abs=0)


def test_limits():
    assert truncated_moments(-math.inf, math.inf) == pytest.approx((0, 0, 1))
    assert truncated_moments(2.0, 2.0) == (-math.inf, 2.0, 0.0)
    assert truncated_moments(30.0, math.inf)[0] == pytest.approx(special.log_ndtr(-30.0), rel=1e-13)


def twin(m, P, X, noise, centres, half_widths, weights, news):
    for x, r, c, h, w, share in zip(X, noise, centres, half_widths, weights, news, strict=True):
        s = x @ P @ x + r
        a, b = (c - h - x @ m) / np.sqrt(s), (c + h - x @ m) / np.sqrt(s)
        means, variances = stats.truncnorm.stats(a, b, moments="mv")
        masses = np.append(w * (special.ndtr(b) - special.ndtr(a)), 1 - w.sum())
        mean = np.average(np.append(means, 0), weights=masses)
        variance = np.average(np.append(variances + means**2, 1), weights=masses) - mean**2
        if a[0] < 0 < b[0]:
            precision = 1 + share * (1 / variance - 1)
            mean, variance = share * mean / variance / precision, 1 / precision
        m, P = m + P @ x * mean / np.sqrt(s), P - np.outer(P @ x, P @ x) * (1 - variance) / s
    return m, P


@pytest.mark.parametrize(("seed", "rows"), [(0, 9), (1, 9), (2, 9), (3, 70)])
def test_kernel_matches_its_numpy_twin(seed, rows):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(4, 4))
    m, P = rng.normal(size=4), root @ root.T
    X = rng.normal(size=(rows, 4)) * (rng.random((rows, 4)) < 0.7)
    noise, news = rng.uniform(0.3, 1, rows), rng.choice([0.3, 1.0], rows)
    weights = rng.dirichlet(np.ones(4), size=rows)[:, :3].copy()
    centres, half_widths = (X @ m)[:, None] + rng.normal(size=(rows, 3)), rng.uniform(0.2, 3, (rows, 3))
    expected = twin(m, P, X, noise, centres, half_widths, weights, news)
    silence = centres, half_widths, weights, np.ones(rows), news
    condition_on_rows(m, P, X, noise, np.full(rows, np.nan), np.arange(rows), silence)
    np.testing.assert_allclose(m, expected[0], rtol=1e-9)
    np.testing.assert_allclose(P, expected[1], rtol=1e-9)
