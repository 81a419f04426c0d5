"""Paired intervals: against scipy's, and by how often they cover the truth."""

import numpy as np
import pytest
from scipy import signal, stats
from studies import run

from sensornet.results.runs.uncertainty import over_runs, over_time

SPIRAL = {"kind": "spiral", "sensors": 20}
METHODS = {"all": {}, "random": {"send": "random"}}


@pytest.mark.slow
def test_ratios_are_paired_run_by_run():
    results = run(SPIRAL, METHODS, slots=10, runs=30, sweep={"budget": [0.2, 0.5]}, options={"save_estimates": False})
    errors = np.sqrt(results.slots.groupby(["method", "point", "run"]).squared_error.mean())
    top, bottom = errors["random", 1].to_numpy(), errors["all", 0].to_numpy()
    peer = stats.bootstrap((top, bottom), lambda a, b, axis: a.mean(axis) / b.mean(axis), paired=True, rng=0)
    pairs = results.comparisons.set_index(["method", "point", "other", "other_point"])
    row, reverse = pairs.loc["random", 1, "all", 0], pairs.loc["all", 0, "random", 1]
    assert len(pairs) == 4 * 3 and row.rmse_ratio == pytest.approx(top.mean() / bottom.mean())
    assert row.ratio_high - row.ratio_low == pytest.approx(np.ptp(peer.confidence_interval), rel=0.15)
    assert reverse.ratio_low == pytest.approx(1 / row.ratio_high)
    assert (row.bytes_low, row.bytes_high) == pytest.approx((0.5, 0.5))
    assert pairs.loc["all", 0, "all", 1]["rmse_ratio":"ratio_high"].tolist() == [1, 1, 1]
    assert results.summary.rmse_ci95[0] == pytest.approx(stats.sem(bottom) * stats.t.ppf(0.975, 29))


def test_settings_are_not_compared_and_one_run_gives_no_interval():
    pairs = run(SPIRAL, METHODS, slots=3, sweep={"network.loss": [0, 0.1]}).comparisons
    assert len(pairs) == 4 and (pairs.point == pairs.other_point).all()
    assert pairs.rmse_ratio.notna().all() and pairs.ratio_low.isna().all()


@pytest.mark.slow
def test_a_large_setting_keeps_the_pairs_within_a_point_and_with_the_answer():
    results = run(SPIRAL, METHODS, slots=1, sweep={"budget": np.linspace(0.02, 1, 33)})
    chosen, pairs = results.verdicts[0].chosen, results.comparisons
    assert ((pairs.method == chosen.method) & (pairs.point == chosen.point)).sum() == 65
    assert len(pairs) == 2 * (33 + 64)


@pytest.mark.parametrize("runs", [3, 10])
def test_intervals_over_runs_cover_the_true_ratio(runs):
    generator, covered = np.random.default_rng(0), []
    for _ in range(400):
        luck, own = generator.lognormal(0, 0.4, runs), generator.lognormal(0, 0.1, (2, runs))
        top, bottom = 1.3 * luck * own[0], luck * own[1]
        first, second = (over_runs([{"rmse": error} for error in errors]) for errors in (top, bottom))
        covered.append(abs(np.log(top.mean() / bottom.mean() / 1.3)) <= first.paired_margin(second, "error"))
    assert 0.9 <= np.mean(covered) <= 0.99


@pytest.mark.slow
@pytest.mark.parametrize("memory", [0, 0.9])
def test_intervals_over_time_cover_the_true_ratio_where_errors_persist(memory):
    generator, covered = np.random.default_rng(0), []
    for _ in range(300):
        shared, first, second = signal.lfilter([1], [1, -memory], generator.standard_normal((3, 4, 400)))
        squares = np.array([((shared + own) ** 2).sum(axis=0) for own in (first, second)]) * [[1.69], [1]]
        squares[:, 100:130] = np.nan
        top, bottom = (over_time({"squared_error": each, "air_bytes": np.ones(400)}) for each in squares)
        ratio = np.sqrt(np.nanmean(squares[0]) / np.nanmean(squares[1]))
        covered.append(abs(np.log(ratio / 1.3)) <= top.paired_margin(bottom, "error"))
    assert 0.9 <= np.mean(covered) <= 0.99


@pytest.mark.slow
def test_a_recording_has_intervals_from_one_run_and_repeats_do_not_narrow_them():
    world = {"kind": "recorded", "data": np.random.default_rng(0).standard_normal((160, 3)).cumsum(axis=0)}
    methods = {name: {"send": {"kind": "delta", "threshold": size}} for name, size in [("fine", 1), ("coarse", 3)]}
    once, thrice = (run(world, methods, runs=runs) for runs in (1, 3))
    row = once.comparisons.iloc[0]
    assert row.ratio_low < 0.95 * row.rmse_ratio < row.ratio_high < 1
    assert thrice.comparisons.ratio_low[0] == pytest.approx(row.ratio_low)
    assert (once.summary.rmse_low < 0.97 * once.summary.rmse).all()
