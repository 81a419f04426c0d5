"""Lifetimes worked out by hand. Two AA cells hold 18,720 J."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from studies import linear, run

from sensornet.network.batteries import SettledDrain

DAY = 86_400
SILENT = {"all": {"estimate": "alone"}}


def test_a_battery_runs_out_and_is_warned_of():
    per_slot = 25 * 57.42e-3 * 8 / 250e3
    results = run(linear(), slots=6, network={"battery_j": 3.5 * per_slot})
    assert results.slots.messages.tolist() == [1, 1, 1, 1, 0, 0]
    row = results.summary.iloc[0]
    assert (row.first_death_slot, row.lifetime_slots, row.busiest_energy_j) == (5, 4, pytest.approx(per_slot))
    assert "ran flat, the first in slot 4" in results.warnings[0]
    assert "ran flat" in run(linear(), slots=4, network={"battery_j": 3.5 * per_slot}).warnings[0]


@pytest.mark.parametrize("slots", [2, 90], ids=["extrapolated", "run flat"])
def test_a_cc2420_that_is_always_on_lasts_three_and_a_half_days(slots):
    network = {"mac": {"kind": "csma", "awake": "always"}, "slot_seconds": 3600}
    assert run(linear(), slots=slots, network=network).summary.lifetime_days[0] == pytest.approx(3.5, abs=0.01)


@pytest.mark.parametrize(
    ("network", "watts"),
    [
        ({"mac": "csma", "self_discharge": 0}, 60e-6),
        ({"mac": "csma", "radio": {"kind": "nrf52840", "sleep_mw": 0.01}}, 10e-6 + 0.02 * 18_720 / (365.25 * DAY)),
        ({"mac": "lorawan", "self_discharge": 0}, 5e-6),
    ],
)
def test_a_silent_node_lasts_as_long_as_its_sleep_current_allows(network, watts):
    row = run(linear(initial_mean=[0, 0]), SILENT, slots=3, network=network).summary.iloc[0]
    assert row.lifetime_days == pytest.approx(18_720 / watts / DAY)
    assert (row.send_j, row.listen_j) == (0, 0)


def test_a_silent_leaf_only_sleeps_while_its_relay_listens(line):
    network = {"topology": line, "mac": {"kind": "csma", "window_seconds": 0.58, "drift_ppm": 0}, "slot_seconds": 60}
    methods = {"all": {"send": {"kind": "delta", "threshold": 9}}}
    nodes = run(linear(readings=[[None, None]] * 2), methods, network=network | {"self_discharge": 0}).nodes
    leaf_watts, relay_watts = 60e-6, 0.01 * 62e-3 + 0.99 * 60e-6
    assert nodes.lifetime_days[0] == pytest.approx(18_720 / leaf_watts / DAY)
    assert nodes.lifetime_days[1] == pytest.approx(18_720 / relay_watts / DAY, rel=0.005)


def test_self_discharge_alone_empties_a_battery():
    network = {"mac": "csma", "radio": {"sleep_mw": 0}, "self_discharge": 0.3, "slot_seconds": 365.25 * DAY}
    assert run(linear(), SILENT, slots=6, network=network).summary.first_death_slot[0] == 5


@pytest.mark.slow
def test_a_node_that_failed_early_does_not_cut_the_lifetime():
    """Every sensor sends in the first slot, and one in fifty after that."""
    failures = [[], [{"slot": 2, "nodes": ["0"]}]]
    world, methods = {"kind": "diffusion", "sensors": 10}, {"all": {"send": "delta"}}
    rows = run(
        world, methods, slots=200, budget=0.02, network={"topology": "star"}, sweep={"network.failures": failures}
    ).summary
    assert rows.lifetime_slots[1] == pytest.approx(rows.lifetime_slots[0], rel=0.3)
    assert rows.lifetime_slots[1] == pytest.approx(18_720 / rows.busiest_energy_j[1])


def settled(joules):
    """`joules` has a row for each slot and a column for each node."""
    drain = SettledDrain(joules.shape[1], len(joules))
    for slot, spent in enumerate(np.cumsum(joules, axis=0), 1):
        drain.add(slot, spent)
    return drain.of(np.arange(joules.shape[1]))


def test_the_first_and_the_last_slot_do_not_count_but_raise_doubt():
    joules = np.ones((20, 3)) * [1, 2, 3]
    joules[[0, -1]] = 23
    drains, doubt = settled(joules)
    assert drains == pytest.approx([1, 2, 3]) and doubt == pytest.approx((23 - 3) / 20)


@pytest.mark.parametrize("slots", [85, 100, 168, 179, 1000])
def test_a_cycle_that_the_run_cuts_short_does_not_bias_the_drain(slots):
    takes_turns = np.arange(slots)[:, None] % 24 == np.arange(24)
    assert settled(takes_turns * 24.0)[0] == pytest.approx(1, rel=0.03)
    assert settled(takes_turns[:, [-1] * 5] * 24.0)[0] == pytest.approx(1, rel=0.03)


def test_luck_does_not_pass_for_a_busier_node_but_a_busier_node_is_seen():
    generator = np.random.default_rng(0)
    runs = generator.random((20, 200, 40))
    busiest = np.mean([settled((run < 0.05) / 0.05)[0].max() for run in runs])
    by_plain_means = (runs < 0.05).mean(axis=1).max(axis=1).mean() / 0.05
    assert 0 < busiest - 1 < (by_plain_means - 1) / 3
    rates = np.append(np.full(39, 0.05), 0.6)
    assert np.mean([settled((run < rates) * 1.0)[0].max() for run in runs]) == pytest.approx(0.6, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("mac", ["csma", "lorawan"])
def test_a_lifetime_is_that_of_a_long_run_unless_it_is_flagged(mac):
    methods = {"delta": {"send": {"kind": "delta", "threshold": 1.8}, "estimate": "hold"}}
    keys = {"seed": 1, "network": {"mac": mac, "precision": "float32", "slot_seconds": 60}}
    world, sweep = {"kind": "diffusion", "sensors": 40}, {"slots": [20, 100, 2000]}
    *short, long = run(world, methods, {"save_estimates": False}, **keys, sweep=sweep).summary.itertuples()
    assert "short" not in str(long.flags)
    for row in short:
        assert "short" in str(row.flags) or row.lifetime_days == pytest.approx(long.lifetime_days, rel=0.15)


@pytest.mark.parametrize("mac", ["ideal", "csma", "tsch", "lorawan"])
def test_boards_pay_for_each_message_and_each_reading(mac):
    """`random` and `periodic` take only the readings that they send, and `delta` takes them all."""
    methods = {
        "random": {"send": "random"},
        "periodic": {"send": "periodic"},
        "delta": {"send": {"kind": "delta", "threshold": 1}},
    }
    keys = {"slots": 6, "budget": 0.25, "network": {"topology": "star", "mac": mac, "slot_seconds": 600}}
    sweep = {"network.radio": [{}, {"message_mj": 5, "reading_mj": 2}]}
    results = run({"kind": "spiral", "sensors": 4, "rows_per_sensor": 2}, methods, **keys, sweep=sweep)
    free, paid = (rows.set_index("method") for _, rows in results.summary.groupby("point"))
    assert_allclose(paid.message_j, 5e-3 * paid.messages)
    assert_allclose(paid.reading_j, [2e-3 * 2, 2e-3 * 2, 2e-3 * 8])
    assert_allclose(paid.energy_j, free.energy_j + paid.message_j + paid.reading_j)
    assert (paid.lifetime_slots < free.lifetime_slots).all()
    for table in (results.slots, results.nodes):
        assert_allclose(table[["send_j", "listen_j", "sleep_j", "message_j", "reading_j"]].sum(axis=1), table.energy_j)


def test_readings_alone_can_empty_a_battery_and_the_dead_take_none():
    results = run(linear(), SILENT, slots=5, network={"battery_j": 0.025, "radio": {"reading_mj": 10}})
    assert_allclose(results.slots.reading_j, [0.01, 0.01, 0.01, 0, 0])
