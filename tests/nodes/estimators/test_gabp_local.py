"""Belief propagation between radio neighbours."""

import numpy as np
import pytest
from studies import linear, run

import sensornet


@pytest.mark.parametrize(
    ("observed", "loss", "limit"), [(1, 0, 1.02), (0.3, 0, 1.02), (1, 0.3, 1.08), (0.3, 0.3, 1.08)]
)
def test_local_gabp_is_near_the_central_filter(observed, loss, limit):
    world, quick = {"kind": "diffusion", "sensors": 200, "observed": observed}, {"save_estimates": False}
    central = run(world, options=quick).summary.rmse[0]
    local = run(world, {"local": {"estimate": "gabp_local"}}, quick, network={"loss": loss}).summary.iloc[0]
    assert local.rmse < limit * central and local.nees < 1.5 and local.uplink_bytes == 0


def test_local_gabp_is_stable_at_long_lags_and_outlives_its_nodes():
    world, methods = {"kind": "diffusion", "sensors": 60}, {"local": {"estimate": "gabp_local"}}
    rmse = run(world, methods, sweep={"methods.local.estimate.lag": [1, 10, 20]}).summary.rmse
    assert rmse.max() < 1.05 * rmse.min()
    halved = run(world, methods, network={"failures": [{"slot": 30, "share": 0.5}]}).summary.rmse[0]
    assert rmse.max() < halved < 2 * rmse.max()


@pytest.mark.parametrize(
    ("world", "why"),
    [
        ("cyclic_shift", "50 states for 500 sensors"),
        ({"kind": "diffusion", "correlation_length": 0.5}, "process noise is correlated"),
        (linear(observation=[[1, 1], [0, 1]]), "sensor 0 reads state 1"),
        (linear(transition=np.ones((9, 9))), "no radio link"),
    ],
)
def test_local_gabp_refuses_a_model_that_is_not_local(world, why):
    with pytest.raises(sensornet.InputError, match=why):
        run(world, {"local": {"estimate": "gabp_local"}}, network={"topology": "grid"})
