"""Rules that send mixtures of rows."""

import pytest
from numpy.testing import assert_allclose
from studies import run

SMALL = {"kind": "cyclic_shift", "states": 10, "sensors": 8, "rows_per_sensor": 12}


@pytest.mark.parametrize("network", [{}, {"precision": 6}, {"loss": 0.2, "topology": "grid"}])
def test_sketches_keep_an_honest_covariance(network):
    sends = {"projection": "projection", "summed": {"kind": "projection", "summed": True}, "bottleneck": "bottleneck"}
    world = SMALL | {"noise_correlation": 0.9, "process_std": 0.1}
    rows = run(world, {name: {"send": send} for name, send in sends.items()}, budget=0.2, runs=3, network=network)
    assert_allclose(rows.summary.nees, 1, atol=0.15)
