import itertools

import numpy as np
import pytest
from benchmarks.bench import job_of
from numpy.testing import assert_allclose
from studies import linear, run

from sensornet.errors import InputError
from sensornet.network.mac.tsch_schedule import Demand, broadcast_turns, packed, unicast_schedule

NO_UPKEEP = {"kind": "tsch", "keep_alive_seconds": 1e9, "shared_cell_seconds": 1e9}


@pytest.fixture(scope="module")
def routing():
    network = {"topology": "geometric", "loss": 0.1, "retries": 2}
    return (
        job_of({"world": {"kind": "spiral", "sensors": 60}, "network": network, "methods": {"a": {}}}).setup().routing
    )


@pytest.mark.parametrize("channels", [1, 2, 16])
def test_no_cell_of_a_schedule_can_collide(routing, channels):
    demand = Demand(np.arange(60), np.full(60, 60), np.zeros(60, dtype=int), np.ones(60))
    bundles = unicast_schedule(routing, demand, channels).bundles
    ends, hears = bundles["start"] + bundles["cells"], routing.graph.links.toarray() > 0
    feeds = bundles["next"] >= 0
    assert (ends[feeds] <= bundles["start"][bundles["next"][feeds]]).all()
    for timeslot in np.unique(bundles["start"]):
        links = bundles["link"][(bundles["start"] <= timeslot) & (timeslot < ends)]
        pairs = np.column_stack([routing.sender[links], routing.receiver[links]])
        assert len(np.unique(pairs)) == pairs.size
        for group in itertools.combinations(pairs, channels + 1):
            assert not all(hears[np.ix_(a, b)].any() for a, b in itertools.combinations(group, 2))


def test_nodes_within_two_hops_never_broadcast_together(routing):
    near = routing.graph.links.toarray() + np.eye(61)
    first, second = np.nonzero(np.triu(near @ near, 1))
    turns = broadcast_turns(routing)
    assert (turns[first] != turns[second]).all() and turns.max() < 30


@pytest.mark.parametrize("merge", [False, True])
def test_on_perfect_links_it_carries_what_the_ideal_radio_carries(merge):
    methods = {"all": {}, "local": {"estimate": "gabp_local"}, "censor": {"send": {"kind": "censor", "threshold": 1}}}
    network = {"topology": "grid", "retries": 1, "merge": merge, "slot_seconds": 60}
    world = {"kind": "diffusion", "sensors": 25}
    ideal, tsch = (run(world, methods, slots=3, network=network | {"mac": mac}).slots for mac in ("ideal", NO_UPKEEP))
    assert not tsch.dropped.any() and not tsch.collisions.any()
    assert_allclose(tsch.squared_error, ideal.squared_error)
    exact = ideal.method != "censor"  # which numbers its messages where they can be late
    assert_allclose(tsch[exact][["air_bytes", "transmissions"]], ideal[exact][["air_bytes", "transmissions"]])


def test_cells_by_hand(line):
    """far sends in cell 1, and the relay in cells 2 and 3. In the second slot all three are empty."""
    methods = {"all": {"send": {"kind": "delta", "threshold": 9}}}
    results = run(linear(readings=[[1, 2]] * 2), methods, network={"topology": line, "mac": NO_UPKEEP, "retries": 1})
    far, relay = (results.nodes.iloc[node] for node in range(2))
    frame, ack = far.air_bytes * 32e-6, 11 * 32e-6
    assert results.slots.latency_s[0] == pytest.approx(0.025)
    assert_allclose([far.send_s, far.listen_s], [frame, 0.2e-3 + ack])
    assert_allclose([relay.send_s, relay.listen_s], [2 * frame + ack, 1.1e-3 + frame + 2 * (0.2e-3 + ack) + 2.2e-3])
    assert results.slots.listen_j[1] == pytest.approx(2.2e-3 * 62e-3)


def test_a_silent_leaf_pays_for_keeping_in_step(line):
    methods = {"all": {"send": {"kind": "delta", "threshold": 9}}}
    network = {"topology": line, "mac": "tsch", "slot_seconds": 1212}
    results = run(linear(readings=[[None, None]]), methods, network=network)
    far = results.nodes.iloc[0]
    assert_allclose([far.send_s, far.listen_s], [101 * 17 * 32e-6, 1200 * 2.2e-3 + 101 * (0.2e-3 + 11 * 32e-6)])
    assert results.slots.peer_bytes[0] == 2 * 101 * (17 + 11)


def test_spare_cells_give_retries_their_full_effect():
    world, network = {"kind": "spiral", "sensors": 49}, {"topology": "grid", "loss": 0.3, "retries": 2}
    rows = run(
        world, slots=60, network=network | {"slot_seconds": 60}, sweep={"network.mac": ["ideal", "tsch"]}
    ).summary
    assert rows.delivered[1] == pytest.approx(rows.delivered[0], rel=0.025)
    assert rows.transmissions[1] == pytest.approx(rows.transmissions[0], rel=0.025)


def test_cells_beyond_the_slot_make_messages_late():
    results = run({"kind": "spiral", "sensors": 30}, slots=2, network={"mac": "tsch", "slot_seconds": 0.2})
    assert results.slots.delivered.tolist() == [20, 20] and results.slots.late.tolist() == [10, 10]
    assert "does not fit" in results.warnings[0]


def test_a_timeslot_must_hold_a_frame():
    with pytest.raises(InputError, match=r"timeslot_seconds` of 0\.00773"):
        run(linear(), network={"mac": {"kind": "tsch", "timeslot_seconds": 0.005}})


@pytest.fixture
def four_hops(tmp_path):
    (tmp_path / "links.csv").write_text("from,to\ncentre,0\n0,1\n1,2\n2,3\n")
    return {"topology": {"kind": "file", "links": tmp_path / "links.csv"}, "precision": "float32", "retries": 3}


@pytest.mark.parametrize(
    ("schedule", "node", "share"), [("msf", 0, 0.0064), ("msf", 3, 0.0041), ("orchestra", 0, 0.0207)]
)
def test_radio_time_is_that_of_other_simulators(four_hops, schedule, node, share):
    """The 6TiSCH simulator (d6c57e3) for MSF, and tsch-sim (20890b2) for Orchestra."""
    network = four_hops | {"mac": {"kind": "tsch", "schedule": schedule}, "slot_seconds": 60}
    results = run({"kind": "spiral", "sensors": 4}, slots=20, network=network)
    assert (results.nodes.send_s + results.nodes.listen_s)[node] / 1200 == pytest.approx(share, rel=0.2)
    assert not results.slots.dropped.any()


def test_under_orchestra_a_frame_waits_for_its_receivers_cell(four_hops):
    """Node n listens in timeslot n of 17, and the centre is node 4. So the frame goes in 2, 18, 34 and 38."""
    network = four_hops | {"mac": {"kind": "tsch", "schedule": "orchestra"}}
    assert run(linear(readings=[[None, None, None, 1]]), network=network).slots.latency_s[0] == pytest.approx(0.39)


def test_under_load_msf_adds_cells_and_orchestra_cannot():
    network = {"topology": "grid", "mac": "tsch", "slot_seconds": 5}
    sweep = {"network.mac.schedule": ["msf", "orchestra"]}
    msf, orchestra = run({"kind": "spiral", "sensors": 49}, slots=4, network=network, sweep=sweep).summary.itertuples()
    assert msf.delivered > 0.9 * 49
    assert orchestra.delivered == pytest.approx(500 / 17, abs=1) and orchestra.late == orchestra.dropped


@pytest.mark.parametrize(("slot_seconds", "retries", "keep_alives"), [(10, 1, 0), (60, 1, 4), (60, 0, 5)])
def test_an_acknowledged_reading_resets_the_keep_alive_timer(slot_seconds, retries, keep_alives):
    slots = run(linear(), slots=4, network={"mac": "tsch", "slot_seconds": slot_seconds, "retries": retries}).slots
    assert slots.peer_bytes.tolist() == [keep_alives * (17 + 11)] * 4


def test_overload_loses_about_the_excess():
    """A relay must hear and send each frame, so in 100 timeslots it passes on 50."""
    network = {"mac": "tsch", "retries": 3, "precision": "float32"}
    world, methods = {"kind": "diffusion", "sensors": 100}, {"all": {}, "tenth": {"send": "random", "budget": 0.1}}
    routing = job_of({"seed": 1, "world": world, "network": network, "methods": methods}).setup().routing
    branches = routing.along(0, routing.sender * (routing.receiver == 100), np.add)[:100].astype(int)
    everything, tenth = run(world, methods, seed=1, slots=3, network=network).summary.itertuples()
    excess = np.maximum(np.bincount(branches) - 50, 0).sum()
    assert excess > 0 and everything.late == everything.dropped == pytest.approx(excess, abs=3)
    assert tenth.dropped == 0


@pytest.mark.parametrize("channels", [1, 16])
def test_no_cell_of_a_packed_schedule_can_collide(routing, channels):
    demand = Demand(np.arange(60), np.full(60, 60), np.zeros(60, dtype=int), np.ones(60))
    bundles, hears = unicast_schedule(routing, demand, channels).bundles, routing.graph.links.toarray() > 0
    first, offsets, _ = packed(routing, bundles, channels, 50)
    links = bundles["link"].repeat(np.diff(first))
    assert set(offsets) == set(range(50)) and (np.diff(first) <= bundles["cells"]).all()
    for timeslot in range(50):
        pairs = np.column_stack([routing.sender, routing.receiver])[links[offsets == timeslot]]
        assert len(np.unique(pairs)) == pairs.size
        assert channels > 1 or not any(hears[np.ix_(a, b)].any() for a, b in itertools.combinations(pairs, 2))
