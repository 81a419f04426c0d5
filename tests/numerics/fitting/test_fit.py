import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from sensornet.numerics.fitting.dynamics import averaged
from sensornet.numerics.fitting.fit import fit_model

pytestmark = pytest.mark.filterwarnings("error")


def autoregression(factor, slots=1500, columns=6, seed=0):
    return lfilter([1], [1, -factor], np.random.default_rng(seed).normal(size=(slots, columns)), axis=0)


def forecast(model, slots):
    means = [model.initial_mean]
    for slot in range(1, slots + 1):
        control = model.control(slot)
        means.append(model.transition @ means[-1] + (0 if control is None else control))
    return np.array(means[1:])


def test_the_exponential_average_is_the_usual_filter():
    values = autoregression(0, slots=700)
    np.testing.assert_allclose(averaged(values, 0.96), lfilter([0.04], [1, -0.96], values, axis=0), atol=1e-11)


@pytest.mark.slow
def test_a_random_walk_is_recognised_with_its_covariance():
    noise = 0.6 + 0.4 * np.eye(6)
    table = np.random.default_rng(0).multivariate_normal(np.zeros(6), noise, 20_000, method="cholesky").cumsum(axis=0)
    model = fit_model(table, period_seconds=3600)
    np.testing.assert_allclose(model.transition, np.eye(6), atol=0.01)
    np.testing.assert_allclose(model.process_noise, noise, atol=0.12)
    np.testing.assert_allclose(model.initial_mean, table[-1])
    assert model.cycle is None or np.abs(model.cycle.amplitudes).max() < 0.05  # chance may pass for a faint one


def test_mean_reversion_is_recovered():
    model = fit_model(20 + autoregression(0.8))
    np.testing.assert_allclose(model.transition, 0.8 * np.eye(6), atol=0.07)
    np.testing.assert_allclose(forecast(model, 100)[-1], 20, atol=0.4)


def test_a_daily_cycle_goes_on_in_phase():
    wave = 3 * np.sin(2 * np.pi * np.arange(379 + 48) / 24)[:, None]
    model = fit_model(wave[:379] + 0.2 * autoregression(0.5, slots=379), period_seconds=3600)
    assert "daily cycle" in model.description
    assert np.abs(forecast(model, 48)[:, :6] - wave[379:]).max() < 0.5


def test_a_shared_trend_costs_one_hidden_state_and_is_carried_on():
    slope = 0.1 * autoregression(0.98, columns=1)
    slope[-60:] = 1.0
    table = (slope + 0.3 * autoregression(0, seed=1)).cumsum(axis=0)
    model = fit_model(table)
    assert len(model.transition) == 7
    np.testing.assert_allclose(forecast(model, 5)[-1, :6] - table[-1], 5, rtol=0.3)


def test_random_walk_can_be_asked_for():
    model = fit_model(autoregression(0.5), 3600, kind="random_walk")
    assert (model.transition == np.eye(6)).all()
    assert model.control(1) is None


def test_gaps_and_faults_hardly_change_the_fit():
    table = 20 + autoregression(0.9)
    rng = np.random.default_rng(1)
    spoilt = np.where(rng.random(table.shape) < 0.2, np.nan, table)
    spoilt[rng.random(table.shape) < 0.01] = -999
    spoilt[300:400, 2] = 122
    spoilt[5, 0] = np.inf
    clean, model = fit_model(table), fit_model(spoilt)
    np.testing.assert_allclose(model.transition, clean.transition, atol=0.06)
    np.testing.assert_allclose(model.process_noise, clean.process_noise, atol=0.15)
    np.testing.assert_allclose(model.mean, clean.mean, atol=0.3)


def test_each_column_may_have_its_own_units():
    table = autoregression(0.9) + autoregression(0.95, columns=1, seed=1)
    scale = np.array([1e-9, 1.0, 1e9, 3.0, 0.01, 1e4])
    model, scaled = fit_model(table, 3600), fit_model((table + 273.15) * scale, 3600)
    np.testing.assert_allclose(scaled.process_noise[:6, :6] / np.outer(scale, scale), model.process_noise[:6, :6])
    np.testing.assert_allclose(forecast(scaled, 9)[:, :6] / scale - 273.15, forecast(model, 9)[:, :6], atol=1e-8)


@pytest.mark.slow
@given(st.sampled_from([1, 2, 3, 11, 90]), st.sampled_from([1, 2, 7, 40]), st.floats(0, 0.9), st.integers(0, 99))
def test_any_table_gives_a_stable_model_with_positive_definite_covariances(slots, columns, gaps, seed):
    rng = np.random.default_rng(seed)
    walk = autoregression(1, slots, columns, seed)
    sorts = [walk, walk[:, :1], np.zeros((1, 1)), np.arange(slots)[:, None], np.full((1, 1), np.nan)]
    table = np.choose(rng.integers(len(sorts), size=columns), sorts)
    table[rng.random(table.shape) < gaps] = np.nan
    table[0, 0] = 0.0
    model = fit_model(table, period_seconds=3600)
    assert np.isfinite(forecast(model, 3)).all()
    assert np.abs(np.linalg.eigvals(model.transition)).max() < 1 + 1e-6
    for covariance in (model.process_noise, model.initial_covariance):
        std = np.sqrt(covariance.diagonal())
        assert np.linalg.eigvalsh(covariance / np.outer(std, std))[0] > 1e-4


@pytest.mark.parametrize("columns", [1, 6])
def test_a_level_that_has_drifted_is_not_pulled_back_to_its_mean(columns):
    time = np.arange(170)[:, None]
    table = 0.5 * np.sin(time / 4) + time / 80 + 0.01 * autoregression(1, 170, columns)
    assert abs(forecast(fit_model(table), 100)[-1, :columns].mean() - table[-25:].mean()) < 0.6


def test_a_table_with_no_reading_is_refused():
    with pytest.raises(ValueError, match="no reading"):
        fit_model(np.full((5, 2), np.nan))
