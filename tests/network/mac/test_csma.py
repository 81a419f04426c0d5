"""CSMA/CA against ns-3, and by hand. An 8-byte reading is 0.8 ms on air, and waits 1.44 ms on average for its turn."""

import numpy as np
import pytest
from benchmarks import ns3_table
from benchmarks.bench import job_of
from numpy.testing import assert_allclose
from studies import beliefs, linear, run

from sensornet.network.mac.csma_tables import bit_error_rate
from sensornet.network.messages import Envelope, Flow, Reach
from sensornet.network.network import Network
from sensornet.numerics.randomness import Keys

SAMPLE = ns3_table.TABLE.query("sensors >= 10").iloc[::7]
FIRST_TRY, LINGER = 2.56e-3, 2 * 31 * 320e-6


def csma(window, **options):
    return {"kind": "csma", "window_seconds": window, **options}


@pytest.mark.parametrize("row", list(SAMPLE.itertuples()), ids=lambda row: "-".join(map(str, row[1:6])))
def test_a_row_of_ns3(row, tmp_path):
    scenario = ns3_table.scenario(row, min(100 * row.sensors, 6000), tmp_path)
    ours = ns3_table.figures(run(**scenario, options={"save_estimates": False}).summary)
    assert ours["delivered_share"] == pytest.approx(row.delivered_share, abs=0.04)
    assert ours["transmissions_per_message"] == pytest.approx(row.transmissions_per_message, rel=0.08)
    assert ours["latency_ms"] == pytest.approx(row.latency_ms, rel=0.12)


def test_the_bit_error_rate_is_that_of_ns3():
    sinr = 10 ** (np.array([5, 2, -1, -4, -7]) / 10)
    assert_allclose(bit_error_rate(sinr), [7.38e-14, 5.13e-7, 0.00114, 0.0391, 0.175], rtol=0.01)


@pytest.mark.slow
def test_a_lone_sensor_is_awake_from_its_offer_to_the_acknowledgement():
    results = run(linear(), slots=400, network={"mac": "csma", "retries": 3})
    row, sensor = results.summary.iloc[0], results.nodes.iloc[0]
    assert row.latency_s == pytest.approx(2.24e-3, rel=0.05)
    assert row.latency_p95_s == pytest.approx((7 * 320 + 128 + 192 + 800) * 1e-6, rel=0.002)
    assert sensor.send_s / 400 == pytest.approx(0.8e-3)
    assert sensor.listen_s / 400 == pytest.approx(row.latency_s - 0.8e-3 + (192 + 352) * 1e-6)


def test_a_relay_listens_through_the_window_although_nothing_comes(line):
    methods = {"all": {"send": {"kind": "delta", "threshold": 9}}}
    results = run(linear(readings=[[1, 2]] * 3), methods, network={"topology": line, "mac": csma(0.5, drift_ppm=0)})
    assert results.slots.messages.tolist() == [2, 0, 0]
    assert_allclose(results.slots.listen_j[1:], (0.5 + FIRST_TRY + LINGER) * 62e-3, rtol=1e-6)


def test_sensors_wake_for_feedback_only_when_it_is_due():
    def listening(feedback):
        methods = {"all": {"send": {"kind": "censor", "threshold": 99, "feedback": feedback}}}
        return run(linear(readings=[[0, 0]] * 4), methods, network={"mac": csma(None, drift_ppm=0)}).slots

    assert (listening({"kind": "periodic", "every": 3}).listen_j > 0).tolist() == [True, False, False, True]
    quiet = listening("on_drift").iloc[-1]
    assert quiet.messages == 0 and quiet.listen_j == pytest.approx(2 * FIRST_TRY * 62e-3)


@pytest.mark.parametrize(("retries", "arrives"), [(0, 0.7**2), (2, (1 - 0.51**3) * (1 - 0.3**3))])
def test_loss_acts_on_each_fragment(retries, arrives):
    """A sender goes on to the second fragment only once the first has been acknowledged."""
    world = {"kind": "spiral", "sensors": 20, "rows_per_sensor": 20}
    network = {"mac": csma(500), "slot_seconds": 600, "loss": 0.3, "retries": retries}
    row = run(world, network=network).summary.iloc[0]
    assert row.delivered / row.messages == pytest.approx(arrives, abs=0.03)


def test_a_message_that_misses_its_slot_is_never_fused():
    """One frame takes at least 1.12 ms."""
    results = run(linear(readings=[[5.0]] * 3, process_noise=1), network={"mac": csma(0), "slot_seconds": 0.0011})
    assert results.slots[["messages", "late", "dropped"]].eq(1).all(axis=None)
    assert not beliefs(results)[0].any() and "100% of the messages were late" in results.warnings[0]


def test_rounds_follow_each_other_until_the_slot_is_over():
    world, methods = {"kind": "diffusion", "sensors": 9}, {"all": {"estimate": "gabp_local"}}
    rows = run(world, methods, slots=5, network={"mac": csma(1)}, sweep={"network.slot_seconds": [100, 1]}).summary
    assert rows.late[0] == 0 and rows.late[1] == pytest.approx(rows.messages[1] - 9, abs=0.5)


def test_a_relay_merges_what_has_come_before_its_turn(line):
    nodes = run(linear(readings=[[1, 2]]), network={"topology": line, "merge": True, "mac": csma(0.5)}).nodes
    assert nodes.air_bytes.tolist() == [8 + 17, 2 * (8 + 3) + 17, 0]
    assert 0.25 < nodes.listen_s[1] < 0.51


def test_a_flood_is_repeated_hop_by_hop(line):
    methods = {"all": {"send": {"kind": "censor", "threshold": 9}}}
    row = run(linear(readings=[[1, 2]]), methods, network={"topology": line, "mac": "csma"}).slots.iloc[0]
    assert (row.delivered, row.transmissions, row.downlink_bytes) == (1, 2, 2 * (16 + 17))


@pytest.mark.slow
def test_simultaneous_frames_favour_no_address():
    sensors = 8
    network = {"mac": csma(0), "retries": 1}
    tries = run({"kind": "spiral", "sensors": sensors}, slots=400, network=network).nodes.air_bytes[:sensors]
    assert tries[:4].sum() / tries[4:].sum() == pytest.approx(1, abs=0.04)


def by_hand(folder, links, network, source, size, slots):
    """The accounts of sensors, numbered from 0, of which some send so many bytes to the sink in every slot."""
    (folder / "links.csv").write_text("from,to\n" + "".join(f"{first},{second}\n" for first, second in links))
    network, sensors = network | {"topology": {"kind": "file", "links": str(folder / "links.csv")}}, len(links)
    world = {"kind": "spiral", "sensors": sensors}
    job = job_of({"world": world, "slots": slots, "network": network, "methods": {"all": {}}})
    network, source = Network(job.setup().routing, Keys(0, 0), job.traffic_pattern), np.array(source, dtype=int)
    for slot in range(1, slots + 1):
        network.open_slot(slot)
        network.carry(Envelope("", Flow.UPLINK, Reach.ROUTED, source, sensors, np.full(len(source), size)), "sense", 0)
        network.close_slot()
    return network.accounts()


@pytest.mark.parametrize("merge", [False, True])
@pytest.mark.parametrize("window", [None, 0, 0.01])
def test_waking_does_not_change_with_traffic_that_a_node_could_not_hear(tmp_path, window, merge):
    """Two branches meet at the sink, which sends no acknowledgements. That of 0 and 1 is always silent."""
    links = [(0, 1), (1, "sink"), (2, "sink"), *((leaf, 2) for leaf in range(3, 15))]
    network = {"mac": csma(window), "merge": merge}
    silent, busy = (
        by_hand(tmp_path, links, network, source, 100, 12).nodes["listen_s"] for source in ([], range(2, 15))
    )
    assert (busy[:2] == silent[:2]).all() and silent[1] > 12 * LINGER
    assert busy[2] != silent[2]


def test_a_frame_that_comes_after_its_relay_has_gone_to_sleep_is_lost(tmp_path):
    """The timetable allows for one reading. This message has 35 frames, and node 2 cannot hear its first hop."""
    links = [(0, 1), (1, 2), (2, "sink")]
    scheduled, always = (
        by_hand(tmp_path, links, {"mac": csma(0, awake=awake)}, [0], 4000, 1).slots for awake in ("scheduled", "always")
    )
    assert (scheduled["delivered"], scheduled["collisions"], always["delivered"]) == (0, 0, 1)


def test_relays_wait_for_the_longest_message_that_a_sensor_has(tmp_path):
    (tmp_path / "links.csv").write_text("from,to\n0,1\n1,2\n2,sink\n" + "".join(f"{n},sink\n" for n in range(3, 20)))
    world = linear(readings=[[1] * 200 + [None] * 19], rows_per_sensor=[200] + [1] * 19)
    network = {"topology": {"kind": "file", "links": tmp_path / "links.csv"}, "mac": csma(0)}
    assert run(world, network=network).slots.delivered[0] == 1


def test_only_nodes_that_rely_on_their_clocks_pay_to_keep_them_in_step(line):
    """In a slot of 100 s, two clocks of 30 ppm part by 6 ms. A beacon has 21 bytes, and waits 1.28 ms on average."""
    silent = linear(readings=[[None, None]] * 2)
    keys = {"network": {"topology": line, "mac": csma(0.1), "slot_seconds": 100}}
    results = run(silent, **keys, sweep={"network.mac.drift_ppm": [30, 0]})
    assert results.slots.peer_bytes.tolist() == [0, 2 * 21, 0, 0]
    far, relay, _ = results.nodes.listen_s[:3].to_numpy() - results.nodes.listen_s[3:].to_numpy()
    assert_allclose([far, relay], [2 * 6e-3 + 1.28e-3 + 21 * 32e-6, far + 1.28e-3])
    on_a_star = run(silent, network=keys["network"] | {"topology": "star"}).slots
    assert not on_a_star.air_bytes.any() and not on_a_star.listen_j.any()


def test_the_default_window_suits_the_load_that_was_planned():
    """A frame and its acknowledgement hold the channel for 1.536 ms, and on a star a wide window costs nothing."""
    methods = {"all": {}, "half": {"send": "random", "budget": 0.5}}
    methods |= {"turns": {"send": {"kind": "periodic", "every": 4}}, "batches": {"send": {"kind": "all", "batch": 2}}}
    network = {"topology": "star", "mac": "csma", "retries": 3, "slot_seconds": 60}
    rows = run({"kind": "spiral", "sensors": 20}, methods, slots=2, network=network).summary
    assert_allclose(
        rows.window_s, 10 * np.array([19 * 1.536e-3, 9 * 1.536e-3, 4 * 1.536e-3, 19 * (1.536e-3 + 8 * 32e-6)])
    )


@pytest.mark.slow
def test_a_threshold_gets_the_window_of_the_budget_that_it_amounts_to():
    world, network = {"kind": "diffusion", "sensors": 25}, {"topology": "grid", "mac": "csma", "retries": 3}
    keys = {"slots": 60, "network": network | {"slot_seconds": 60}}
    everything, by_budget = run(world, {"all": {}, "a": {"send": "delta", "budget": 0.1}}, **keys).summary.itertuples()
    given = run(world, {"a": {"send": {"kind": "delta", "threshold": by_budget.threshold}}}, **keys).summary
    assert given.window_s[0] == pytest.approx(by_budget.window_s, rel=0.2)
    assert by_budget.window_s < 0.4 * everything.window_s


def test_a_distant_node_waits_no_longer_for_feedback_than_a_near_one(tmp_path):
    (tmp_path / "links.csv").write_text("from,to\nsink,0\n0,1\n1,2\n2,3\n3,4\n")
    network = {"topology": {"kind": "file", "links": str(tmp_path / "links.csv")}, "mac": csma(0, drift_ppm=0)}
    job = job_of({"world": {"kind": "spiral", "sensors": 5}, "network": network, "methods": {"a": {"send": "censor"}}})
    network = Network(job.setup().routing, Keys(0, 0), job.traffic_pattern)
    network.open_slot(1)
    network.wait("announce", 0, last=True)
    network.close_slot()
    first, *others = network.accounts().nodes["listen_s"][:5]
    assert first == pytest.approx(FIRST_TRY) and others == pytest.approx([others[0]] * 4, abs=2e-6)
