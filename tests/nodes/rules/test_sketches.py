"""Rules that send mixtures of rows."""

import pytest
from numpy.testing import assert_allclose
from studies import run

SMALL = {"kind": "cyclic_shift", "states": 10, "sensors": 8, "rows_per_sensor": 12}


@pytest.mark.usefixtures("brief_rehearsals")
@pytest.mark.slow
@pytest.mark.parametrize("network", [{}, {"precision": 6}, {"loss": 0.2, "topology": "grid"}])
def test_sketches_keep_an_honest_covariance(network):
    sends = {"projection": "projection", "summed": {"kind": "projection", "summed": True}, "bottleneck": "bottleneck"}
    world = SMALL | {"noise_correlation": 0.9, "process_std": 0.1}
    rows = run(world, {name: {"send": send} for name, send in sends.items()}, budget=0.2, runs=3, network=network)
    assert_allclose(rows.summary.nees, 1, atol=0.15)


def test_only_the_living_send_a_summed_projection():
    methods = {"summed": {"send": {"kind": "projection", "summed": True}}}
    network = {"topology": "star", "failures": [{"slot": 5, "share": 1}]}
    results = run({"kind": "spiral", "sensors": 20}, methods, budget=0.3, slots=30, network=network)
    assert results.summary.sent_fraction[0] == pytest.approx(0.3)
    assert not results.slots.rows_sent[4:].any()
