"""The shipped radio scenarios show, at a small size, what the manual says of them."""

import pytest
from studies import run_shipped

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("one_rehearsal"),
]


def test_in_congestion_sending_less_is_more_accurate():
    rows = run_shipped("congestion", runs=3, slots=60, sweep={"budget": [0.1]}).set_index("method")
    assert rows.delivered.everything < 0.05 * rows.messages.everything
    assert rows.delivered.random > 2 * rows.delivered.everything
    assert rows.rmse.censor < rows.rmse.random < rows.rmse.everything
    assert rows.nees.censor < 1.5, "a collision is not taken for silence"
    assert not rows.late.any()


def test_on_lorawan_sending_less_pays_only_at_the_slow_rate():
    summary = run_shipped(
        "lorawan", ["everything", "delta"], sweep={"network.mac.spreading_factor": [7, 12], "budget": [0.4]}
    )
    days = summary.pivot(index="network.mac.spreading_factor", columns="method", values="lifetime_days")
    assert 1 < days.delta[7] / days.everything[7] < 1.1
    assert days.delta[12] / days.everything[12] > 1.4
    assert (days.loc[12] < days.loc[7]).all()
    assert (summary.query("method == 'delta'").rmse_per_state < 0.3).all()


def test_what_sending_less_saves_depends_on_the_access_method():
    summary = run_shipped("access_methods", ["everything", "delta"], slots=30)
    everything, delta = (summary[summary.method == name].lifetime_days.to_numpy() for name in ["everything", "delta"])
    always_awake, scheduled, tsch, lorawan, short_window, msf, orchestra = delta / everything
    assert everything[0] == pytest.approx(3.5, abs=0.01) and (everything[1:] > 150).all()
    assert [always_awake, tsch, msf, orchestra] == pytest.approx([1] * 4, abs=0.02)
    assert 1 < short_window < 1.1 < scheduled < 1.5 and lorawan > 3
    assert (summary.delivered > 0.96 * summary.messages)[summary.point != 4].all()


def test_feedback_pays_only_where_sensors_have_much_to_withhold():
    sweep = {"world": [{"kind": "cyclic_shift", "sensors": n, "rows_per_sensor": 500 // n} for n in (2, 20)]}
    summary = run_shipped("feedback_cost", ["everything", "informative", "periodic"], slots=30, sweep=sweep)
    few, many = (point.set_index("method").lifetime_days for _, point in summary.groupby("point"))
    assert few.informative > 2 * few.everything
    assert many.informative < many.everything < many.periodic


def test_over_several_hops_merging_lengthens_the_relays_lives():
    summary = run_shipped("multi_hop", ["everything"], slots=10, sweep={"network.merge": [False, True]})
    apart, merged = summary.itertuples()
    assert merged.lifetime_days > 5 * apart.lifetime_days and merged.latency_s > 10 * apart.latency_s
    assert merged.rmse == pytest.approx(apart.rmse, rel=0.1)
