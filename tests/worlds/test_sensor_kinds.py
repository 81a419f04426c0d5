"""Each kind of sensor against differences, draws from a Gaussian, and points of the compass."""

import numpy as np
import pytest

from sensornet.numerics.sensing import Sensing, SensorKind
from sensornet.worlds.tracked_target import TrackedTargetOptions

KINDS = [
    *("range", "bearing", "rssi"),
    {"kind": "range", "height": 2},
    {"kind": "bearing", "unit": "radians", "direction": "clockwise"},
    {"kind": "rssi", "exponent": 3.5, "height": 0.2},
]


def kind_of(reads):
    options = TrackedTargetOptions(kind="tracked_target", reads=reads).reads
    return options.implementation(options)


@pytest.mark.parametrize("reads", KINDS, ids=str)
def test_derivatives_match_differences(reads):
    kind = kind_of(reads)
    offsets = np.vstack([np.random.default_rng(0).normal(0, 20, (50, 2)), [[-5, 0], [0, -5]]])  # where bearings wrap
    np.testing.assert_allclose(kind.jacobian(offsets), SensorKind.jacobian(kind, offsets), rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(kind.curvature(offsets), SensorKind.curvature(kind, offsets), rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize("reads", KINDS, ids=str)
def test_the_variance_left_out_is_that_of_draws(reads):
    sensing, rng = Sensing(kind_of(reads), np.array([[3.0, -4.0]]), np.array([0.3])), np.random.default_rng(1)
    mean, covariance = np.array([20.0, 9.0]), np.array([[1.0, 0.4], [0.4, 0.6]])
    tangent, draws = sensing.tangent(mean, covariance), rng.multivariate_normal(mean, covariance, 100_000)
    misses = sensing.readings(draws) - tangent.expected - (draws - mean) @ tangent.observation[0]
    assert tangent.left_out[0] == pytest.approx(misses.var(), rel=0.07)


@pytest.mark.parametrize("reads", KINDS, ids=str)
@pytest.mark.parametrize("gap", [0, 1e-300, 1e-13, 1e-6])
def test_over_a_sensor_all_is_finite_and_the_noise_is_capped(reads, gap):
    sensing = Sensing(kind_of(reads), np.zeros((1, 2)), np.zeros(1))
    _, expected, observation, along, left_out, _ = sensing.tangent(np.array([gap, gap, 1.0, 0.0]), 100 * np.eye(4))
    assert np.isfinite([*expected, *observation[0], *along]).all()
    assert 0 <= left_out[0] <= 360**2 / 12


def test_bearings_have_their_unit_and_direction():
    east_north_west = np.array([[1.0, 0], [0, 1], [-1, 1e-12]])
    np.testing.assert_allclose(kind_of("bearing").reading(east_north_west), [0, 90, 180])
    np.testing.assert_allclose(kind_of(KINDS[4]).reading(east_north_west), [np.pi / 2, 0, -np.pi / 2])
    np.testing.assert_allclose(kind_of("bearing").residual(np.array([1.0, 179]), np.array([359.0, -179])), [2, -2])
