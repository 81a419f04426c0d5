"""Holding the last value."""

from numpy.testing import assert_allclose
from studies import beliefs, linear, run


def test_delta_and_hold():
    methods = {"all": {"send": {"kind": "delta", "threshold": 1}, "estimate": "hold"}}
    results = run(linear(readings=[[None, 5], [3, 5.9], [3.6, 6.1], [4.2, None]], initial_mean=[-1, 0]), methods)
    assert_allclose(beliefs(results)[0], [[-1, 5], [3, 5], [3, 6.1], [4.2, 6.1]])
    assert results.slots.rows_sent.tolist() == [1, 1, 1, 1] and results.estimates.variance.isna().all()


def test_hold_fits_rows_that_mix_states():
    X = {"per_slot": [[[1, 1], [9, 9]], [[7, 7], [1, -1]]]}
    results = run(linear(observation=X, readings=[[4, None], [None, 2]]), {"all": {"estimate": "hold"}})
    assert_allclose(beliefs(results)[0], [[2, 2], [3, 1]])
