"""Sensors that never talk, beside a central filter that is given one sensor's readings."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from studies import beliefs, by_method, linear, run


def only(readings, column):
    return np.where(np.arange(readings.shape[1]) == column, readings, None)


@pytest.mark.slow
def test_on_a_field_a_sensor_has_the_best_estimate_of_its_own_state():
    rng = np.random.default_rng(0)
    readings, root = rng.standard_normal((6, 5)), rng.standard_normal((5, 5))
    model = {"transition": rng.random((5, 5)) / 3, "process_noise": root @ root.T, "control": [1, 2, 3, 4, 5]}
    model |= {"initial_mean": [9, 8, 7, 6, 5], "measurement_noise": np.diag([1, 2, 0, 4, 5])}
    results = run(linear(**model, readings=readings), {"all": {"estimate": "alone"}})
    assert results.summary.air_bytes[0] == results.summary.messages[0] == 0
    for sensor in (0, 2):
        expected = beliefs(run(linear(**model, readings=only(readings, sensor))))
        assert_allclose(np.array(beliefs(results))[..., sensor], np.array(expected)[..., sensor], atol=1e-9)


def test_on_a_shared_state_each_sensor_runs_the_whole_filter():
    readings = np.random.default_rng(1).standard_normal((4, 2))
    model = {"observation": [[1, 1, 0], [0, 1, 2]], "process_noise": 0.3, "measurement_noise": [[1, 0.5], [0.5, 1]]}
    found = beliefs(run(linear(**model, readings=readings), {"all": {"estimate": "alone"}}))
    each = [beliefs(run(linear(**model, readings=only(readings, sensor)))) for sensor in (0, 1)]
    assert_allclose(found, np.mean(each, axis=0), atol=1e-12)


def test_on_a_large_field_it_is_honest_and_worse_than_the_centre():
    methods = {"centre": {}, "alone": {"estimate": "alone"}}
    rows = by_method(run({"kind": "diffusion", "sensors": 100}, methods, {"save_estimates": False}, slots=50))
    assert 1.1 < rows.rmse["alone"] / rows.rmse["centre"] < 1.3
    assert 0.85 < rows.nees["alone"] < 1.2
