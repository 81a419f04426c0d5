import numpy as np
import pytest
from scipy import stats
from studies import linear, run

from sensornet.errors import InputError
from sensornet.network.path_loss import IEEE_802_15_4, Propagation


def test_shadowing_is_normal_symmetric_and_unrelated_between_links():
    field = Propagation(IEEE_802_15_4, np.zeros((120, 2)), seed=1)
    first, second = np.indices((120, 120)).reshape(2, -1)
    shadow = (field.margin_db(first, second) - (95 - 55)).reshape(120, 120) / 4
    np.testing.assert_array_equal(shadow, shadow.T)
    assert stats.kstest(shadow[np.triu_indices(120, 1)], "norm").pvalue > 0.01
    assert np.abs(np.corrcoef(shadow)[np.triu_indices(120, 1)]).mean() < 0.1


def test_no_pair_beyond_the_searched_range_has_a_link():
    field = Propagation(IEEE_802_15_4, np.random.default_rng(0).random((150, 2)) * 600, seed=0)
    first, second = np.nonzero(~np.eye(150, dtype=bool))
    linked = field.delivery(field.margin_db(first, second)) > 0
    searched = set(zip(*field.pairs_in_range(np.arange(150)), strict=True))
    assert linked.any() and set(zip(first[linked], second[linked], strict=True)) < searched


@pytest.mark.slow
def test_positions_alone_give_routes_and_rates(tmp_path):
    """At 46.4 m the mean signal is just the sensitivity, so half of the frames get across."""
    (tmp_path / "places.csv").write_text("id,x,y\nedge,-46.416,0\nfar,60,0\nnear,30,0\nsink,0,0\n")
    topology = {"kind": "file", "positions": tmp_path / "places.csv"}
    network = {"topology": topology, "path_loss": {"shadowing_db": 0}}
    results = run(linear(initial_mean=[0, 0, 0]), slots=600, network=network)
    assert results.nodes.parent.tolist()[:3] == ["sink", "near", "sink"]
    hop = stats.norm.cdf((40 - 24 * np.log10(30)) / 2)
    assert results.summary.delivered[0] == pytest.approx(0.5 + hop + hop**2, abs=0.06)


def test_links_cannot_have_two_sources(line):
    with pytest.raises(InputError, match="either `links` or `path_loss`"):
        run(linear(readings=[[1, 2]]), network={"topology": line, "path_loss": True})
