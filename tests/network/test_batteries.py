"""Lifetimes worked out by hand. Two AA cells hold 18,720 J."""

import pytest
from studies import linear, run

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
