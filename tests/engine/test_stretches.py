"""Sharing a world, sharing rehearsals and running ahead change no number."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from studies import assert_same_tables, beliefs, linear, run

from sensornet.engine.host import Host
from sensornet.numerics import Gaussian, correct, predict
from sensornet.worlds.base import World

WORLD = {"kind": "cyclic_shift", "states": 5, "sensors": 9, "rows_per_sensor": 2}
ONE_WAY = {send: {"send": send} for send in ("all", "random", "projection", "delta")}


@pytest.mark.slow
@pytest.mark.parametrize("deaths", [{"battery_j": 2e-3}, {"failures": [{"slot": 7, "share": 0.4}]}])
def test_sensors_that_run_ahead_of_their_death_send_nothing_more(deaths, monkeypatch):
    keys = {"slots": 30, "budget": 0.4, "network": {"topology": "grid", "loss": 0.1} | deaths}
    ahead = run(WORLD, ONE_WAY, **keys)
    monkeypatch.setattr(Host, "stretch_bytes", 0)
    assert_same_tables(ahead, run(WORLD, ONE_WAY, **keys), 1e-12)
    assert (ahead.summary.first_death_slot < 30).all()


@pytest.mark.slow
def test_a_world_is_generated_once_in_each_run(monkeypatch):
    generated, simulate = [], World.simulate
    monkeypatch.setattr(World, "simulate", lambda *given: generated.append(given[1].run) or simulate(*given))
    methods = {"random": {"send": "random"}, "censor": {"send": "censor"}, "delta": {"send": "delta"}}
    swept = run(WORLD, methods, slots=20, runs=2, sweep={"budget": [0.1, 0.3]}).summary
    assert sorted(generated) == [-5, -4, -3, -2, -1, 0, 1]
    for name, method in methods.items():
        alone = run(WORLD, {name: method}, slots=20, runs=2, budget=0.3).summary
        columns = ["rmse", "nees", "threshold", "air_bytes"]
        assert_allclose(swept.query("method == @name and budget == 0.3")[columns], alone[columns], rtol=0)


def test_a_settled_filter_and_its_scores_follow_gaps():
    rng = np.random.default_rng(3)
    F, X = 0.6 * np.eye(3) + 0.1, rng.standard_normal((4, 3))
    readings, truth = rng.standard_normal((200, 4)), rng.standard_normal((200, 3))
    readings[60:130, 1] = readings[150] = truth[100:110, 0] = truth[120] = np.nan
    results = run(linear(transition=F, process_noise=1, observation=X, readings=readings, truth=truth))
    belief, means, nees, inside = Gaussian(np.zeros(3), np.eye(3)), [], [], []
    for y, state in zip(readings, truth, strict=True):
        belief = correct(predict(belief, F, np.eye(3)), X, y, np.eye(4))
        known = ~np.isnan(state)
        error, P = (belief.mean - state)[known], belief.covariance[np.ix_(known, known)]
        means.append(belief.mean)
        nees.append(error @ np.linalg.solve(P, error) / len(error) if known.any() else np.nan)
        inside.append(np.mean(np.abs(error) <= 1.959964 * np.sqrt(P.diagonal())) if known.any() else np.nan)
    assert_allclose(beliefs(results)[0], means, atol=1e-10)
    assert_allclose(results.slots.nees, nees, rtol=1e-9)
    assert_allclose(results.slots.coverage95, inside)
