"""Every shipped scenario runs, and shows at a small size what the manual says of it."""

import pytest
from studies import run_briefly, run_shipped

from sensornet.catalogue import shipped_scenarios

pytestmark = [pytest.mark.filterwarnings("ignore::UserWarning"), pytest.mark.usefixtures("one_rehearsal")]

SMALLER_GRAPH = {"world.flows": 170, "world.links": 50}


def rmse(summary, *swept):
    """A column for each method, and a row for each value of the swept paths."""
    return summary.pivot(index=list(swept), columns="method", values="rmse")


@pytest.mark.slow
def test_tradeoff():
    summary = run_shipped("tradeoff", slots=25, sweep={"budget": [0.05, 0.24]})
    errors = rmse(summary, "budget")
    assert (errors.everything < errors.informative).all()
    assert (errors.informative < errors.censor).all()
    assert (errors.censor < 0.85 * errors.random).all()
    assert (errors.loc[0.24] < errors.loc[0.05]).drop("everything").all()
    air_bytes = summary.pivot(index="budget", columns="method", values="air_bytes")
    assert (air_bytes.random < air_bytes.informative).all(), "feedback and row numbers are paid for"
    assert (air_bytes.informative < air_bytes.everything).all()


@pytest.mark.slow
def test_bottleneck():
    rows = run_shipped("bottleneck", slots=30, sweep={"budget": [0.05]}).set_index("method")
    assert rows.rmse.everything <= rows.rmse.bottleneck < 0.7 * rows.rmse.projection
    assert rows.sent_fraction.bottleneck == rows.sent_fraction.projection
    assert rows.air_bytes.bottleneck > 2 * rows.air_bytes.projection


@pytest.mark.slow
def test_conference_figure1():
    sweep = {"world.measurement_std": [0.05], "budget": [0.05]}
    errors = run_shipped("conference_figure1", slots=30, sweep=sweep).set_index("method").rmse
    assert errors["all"] < errors.greedy < errors.adaptive_censor_step_whole < errors.random < errors.adaptive_censor
    assert errors.projection == pytest.approx(errors.random, rel=0.3)


@pytest.mark.slow
def test_journal_figure3():
    errors = run_shipped("journal_figure3", slots=40, sweep={"budget": [0.05]}).set_index("method").rmse
    assert errors["all"] < errors.update_selection < errors.update_selection_full_step < errors.censor
    assert errors.censor < errors.greedy < errors.random
    assert errors.adaptive_censor == pytest.approx(errors.censor, rel=0.1)
    assert errors.projection == pytest.approx(errors.random, rel=0.15)


@pytest.mark.slow
def test_journal_figure4():
    errors = run_shipped("journal_figure4", slots=20, sweep={"budget": [0.05]}).set_index("method").rmse
    assert [errors.rank_0, errors.rank_1] == pytest.approx([errors.rank_50] * 2, rel=0.05)


@pytest.mark.slow
def test_journal_figure5():
    errors = rmse(run_shipped("journal_figure5", slots=20, sweep={"budget": [0.01, 0.05]}), "budget")
    assert (errors.adaptive_censor_rts < errors.adaptive_censor).all()
    assert errors.adaptive_censor_rts[0.01] > errors.adaptive_censor[0.05], "smoothing does not replace rows"


def test_journal_figure7():
    errors = run_shipped("journal_figure7", slots=4, **SMALLER_GRAPH).set_index("method").rmse
    assert errors["all"] < errors.update_selection < 0.95 * errors.random


@pytest.mark.slow
def test_journal_figure8():
    errors = run_shipped("journal_figure8", slots=12, **SMALLER_GRAPH).set_index("method").rmse
    assert errors["all"] < errors.update_selection < errors.update_selection_no_step < errors.random
    assert errors.update_selection < 0.65 * errors.random


@pytest.mark.slow
def test_journal_table2():
    """Times are not tested. The table is fair if each method is timed in each round, on the same share of the work."""
    summary = run_shipped("journal_table2", slots=20, sweep={"seed": [0, 1], "budget": [0.13]})
    assert (summary.seconds > 0).all() and (summary.groupby("method").seconds.nunique() == 2).all()
    reduced = summary.query("method != 'all'").update_fraction
    assert list(reduced) == pytest.approx([0.13] * 8, rel=0.15)


@pytest.mark.slow
def test_l1_figure1():
    sweep = {"world.snr_db": [30], "world.changes": [5], "methods.sparse.estimate.window": [1, 3]}
    summary = run_shipped("l1_figure1", slots=40, sweep=sweep)
    short_window, longer_window = summary.query("method == 'sparse'").ser_db
    assert longer_window > short_window + 2
    assert longer_window > summary.query("method == 'kalman'").ser_db.max()


@pytest.mark.slow
def test_l1_table1():
    rows = run_shipped("l1_table1", slots=20, sweep={"world.changes": [5]}).set_index("method")
    steps = rows.homotopy_steps
    assert steps.direct_10 <= steps.paper_10 < 0.6 * steps.scratch_10
    assert steps.paper_1 == pytest.approx(steps.scratch_1, rel=0.1)
    assert [rows.rmse.direct_10, rows.rmse.paper_10] == pytest.approx([rows.rmse.scratch_10] * 2, rel=1e-6)


@pytest.mark.slow
def test_sparse_tradeoff():
    errors = rmse(run_shipped("sparse_tradeoff", slots=30, sweep={"budget": [0.75, 1]}), "budget")
    assert errors["sparse"][0.75] < 0.6 * errors.kalman[1]


@pytest.mark.slow
def test_silence():
    summary = run_shipped("silence", slots=30, sweep={"budget": [0.05], "network.loss": [0, 0.2]})
    errors = rmse(summary, "network.loss")
    assert (errors[["censor_aware", "informative_aware"]].max(axis=1) < 0.85 * errors.censor).all()
    assert errors.informative_aware[0] < errors.censor_aware[0]
    assert (errors.loc[0] < errors.loc[0.2]).all()
    assert (summary.query("method == 'censor'").nees < 0.85).all()
    assert summary.query("method != 'censor'").nees.between(0.85, 1.35).all()


@pytest.mark.slow
def test_greenhouse():
    rows = run_shipped("greenhouse", sweep={"budget": [0.2]}).set_index("method")
    assert rows.rmse.everything < rows.rmse.delta_aware < 0.6 * rows.rmse.delta_hold
    assert rows.air_bytes.delta_aware < 0.25 * rows.air_bytes.everything


@pytest.mark.slow
def test_thermometers():
    rows = run_shipped("thermometers", sweep={"budget": [0.4]}).set_index("method")
    assert rows.rmse_per_state.delta_aware < 0.3 < rows.rmse_per_state.delta_hold
    assert rows.lifetime_days.delta_aware > 1.3 * rows.lifetime_days.everything


@pytest.mark.slow
def test_rooms():
    rows = run_shipped("rooms", sweep={"budget": [0.25]}).set_index("method")
    assert rows.rmse_per_state.delta_aware < 1 < rows.rmse_per_state.random
    assert rows.lifetime_days.delta_aware > 1.3 * rows.lifetime_days.everything


@pytest.mark.slow
def test_quantisation():
    summary = run_shipped("quantisation", slots=30, sweep={"network.precision": [3, 7, "float32"]})
    for _, rows in summary.groupby("method"):
        three_bits, seven_bits, float32 = rows.rmse
        assert three_bits > 1.5 * float32 and seven_bits == pytest.approx(float32, rel=0.1)
        assert rows.air_bytes.iloc[1] < 0.5 * rows.air_bytes.iloc[2]


@pytest.mark.slow
def test_lossy_links():
    summary = run_shipped("lossy_links", slots=25, sweep={"network.burst": [None, 10], "network.retries": [0, 3]})
    for _, rows in summary.groupby("method"):
        independent, retried, bursty, bursty_retried = rows.itertuples()
        assert retried.dropped < 0.1 * independent.dropped and retried.rmse < 0.9 * independent.rmse
        assert bursty_retried.dropped > 0.8 * bursty.dropped, "a retry falls into the same burst"
    assert summary.nees.between(0.85, 1.2).all()


@pytest.mark.slow
def test_ranging():
    rows = run_shipped("ranging", slots=20).set_index("method")
    assert max(rows.rmse.everything, rows.rmse.gabp_tree) < 0.6 * rows.rmse.random
    assert rows.energy_j.random < 0.3 * rows.energy_j.everything


@pytest.mark.slow
def test_rivals():
    only = ["gabp_tree", "consensus", "local_kalman", "diffusion_kalman"]
    summary = run_shipped("rivals", only, slots=16, sweep={"budget": [0.25, 1]})
    gaps = summary.pivot(index="budget", columns="method", values="gap_to_centre")
    assert (gaps.loc[1] < gaps.loc[0.25]).all()
    assert gaps.gabp_tree[1] < 1e-4 and gaps.diffusion_kalman[1] < gaps.local_kalman[1]


@pytest.mark.slow
def test_batteries():
    rows = run_shipped("batteries").set_index("method")
    days = rows.lifetime_days
    assert days.everything < days.censor < days.delta < days.random and 2 * days.everything < days.random
    assert rows.rmse.idxmax() == "everything", "its relays die"
    assert rows.nees.between(0.85, 1.2).all()


@pytest.mark.usefixtures("brief_rehearsals")
@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in shipped_scenarios() if f"test_{name}" not in globals()])
def test_the_others_run(name):
    """What they show is tested beside the methods that they compare."""
    run_briefly(name)
