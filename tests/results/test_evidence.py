"""Warnings about results that could mislead."""

import numpy as np
import pytest
from scipy.stats import norm
from studies import linear, run


def said(results, words):
    return [warning for warning in results.warnings if words in warning]


def walk(step_std, seed=0):
    """A world whose model says that steps have a standard deviation of 1. Only the first slot has a reading."""
    steps = np.random.default_rng(seed).normal(0, step_std, (60, 20))
    return linear(transition=0, process_noise=1, truth=steps, readings=[[0] * 20] + [[None] * 20] * 59)


def test_an_overconfident_filter_is_named_with_its_coverage():
    results = run(walk(2))
    assert results.summary.coverage95[0] == pytest.approx(2 * norm.cdf(1.96 / 2) - 1, abs=0.04)
    assert said(results, f"held the truth {results.summary.coverage95[0]:.0%} of the time")


def test_a_few_large_errors_are_told_from_narrow_intervals():
    world = walk(0.8)
    world["truth"][::2, 0] = 10
    assert said(run(world), "a few large errors")


def test_a_high_nees_that_chance_explains_gets_no_warning():
    results = run(linear(truth=[[1.4], [1.4]], readings=[[0], [None]]))
    assert results.summary.nees[0] > 3 and not said(results, "overconfident")


def test_sensors_that_all_round_alike_get_a_warning():
    world = linear(observation=np.ones((20, 1)), process_noise=0.001, measurement_noise=0.0001, initial_mean=20)
    for precision, warned in ("float64", False), (8, True):
        results = run(world, slots=200, network={"range": [0, 40], "precision": precision})
        assert bool(said(results, "overconfident")) == warned


def test_hold_is_no_fair_baseline_on_a_rotating_state():
    methods = {"hold": {"send": "random", "estimate": "hold"}}
    assert said(run({"kind": "spiral", "sensors": 10}, methods, slots=10, budget=0.3), "no fair baseline")
    assert not said(run({"kind": "diffusion", "sensors": 10}, methods, slots=10, budget=0.3), "no fair baseline")
