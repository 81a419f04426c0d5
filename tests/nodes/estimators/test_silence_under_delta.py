"""`silence_aware` beside `hold`, on the same send-on-delta packets."""

import numpy as np
import pytest
from scipy.signal import lfilter
from studies import beliefs, linear, run


def replay(world, threshold, **network):
    """The estimates, their variances and the values that `hold` gives."""
    send = {"kind": "delta", "threshold": threshold}
    results = run(
        world, {each: {"send": send, "estimate": each} for each in ("silence_aware", "hold")}, network=network
    )
    return *beliefs(results, "silence_aware"), beliefs(results, "hold")[0]


def recorded(table, training_slots):
    return {"kind": "recorded", "data": table, "train": training_slots / len(table)}


@pytest.mark.slow
@pytest.mark.parametrize(("threshold", "loss"), [(2, 0), (8, 0), (2, 0.2), (4, 0.2), (4, 0.5)])
def test_it_is_honest_and_beats_hold_on_a_correlated_walk(threshold, loss):
    noise = 0.5 + 0.5 * np.eye(30)
    table = np.random.default_rng(0).multivariate_normal(np.zeros(30), noise, 1000).cumsum(axis=0)
    world = linear(process_noise=noise, initial_covariance=noise, measurement_noise=1e-4, readings=table, truth=table)
    means, variances, held = replay(world, threshold, topology="star", loss=loss)
    unheard = np.abs(held - table) > 1e-9
    assert 0.8 < np.mean(((means - table) ** 2 / variances)[unheard]) < 1.35
    assert np.linalg.norm(means - table) < np.linalg.norm(held - table)
    if not loss:
        assert np.abs(means - held).max() <= threshold * (1 + 1e-12)


@pytest.mark.slow
def test_a_model_that_has_become_wrong_costs_little_against_hold():
    rng = np.random.default_rng(0)
    table = lfilter([1], [1, -0.8], rng.normal(size=(1200, 10)), axis=0)
    table[600:] += 8 * rng.normal(size=10)
    means, _, held = replay(recorded(table, 600), 3.0)
    assert np.linalg.norm(means - table[600:]) < 1.02 * np.linalg.norm(held - table[600:])


@pytest.mark.slow
def test_one_faulty_reading_does_not_drag_the_other_columns():
    rng = np.random.default_rng(0)
    table = (rng.normal(size=(420, 1)) + 0.5 * rng.normal(size=(420, 6))).cumsum(axis=0)
    faulty = table.copy()
    faulty[410, 0] = 1e4
    clean, spoilt = (replay(recorded(each, 400), 30.0)[0] for each in (table, faulty))
    assert np.abs(spoilt - clean)[:, 1:].max() < 3


@pytest.mark.slow
def test_units_do_not_change_the_answer():
    table = lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=(400, 5)), axis=0)
    means, scaled = (replay(recorded(unit * table, 300), 2 * unit, loss=0.1)[0] / unit for unit in (1, 1e-12))
    np.testing.assert_allclose(scaled, means, atol=1e-8)
