"""Bytes and joules worked out by hand. A frame has 17 bytes of overhead and holds 116; an acknowledgement is 11."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from studies import beliefs, by_method, linear, run

SEND, HEAR = 57.42e-3 * 8 / 250e3, 62e-3 * 8 / 250e3  # joules per byte


def test_one_slot_of_censoring_on_a_star():
    world = linear(readings=[[0.1, 5, 0.1, 0.1, 5, 5]], rows_per_sensor=2)
    results = run(world, {"censor": {"send": {"kind": "censor", "threshold": 1}}}, network={"precision": "float32"})
    down = 6 * 4  # the prediction; a fixed threshold is known beforehand
    up = (4 + 1) + (2 * 4)  # one value and a bitmap; a silent sensor; both values, which need no naming
    row = results.slots.iloc[0]
    assert (row.messages, row.delivered, row.rows_sent, row.payload_bytes) == (3, 3, 3, down + up)
    assert (row.downlink_bytes, row.uplink_bytes, row.peer_bytes) == (down + 17, up + 2 * 17, 0)
    assert_allclose(row.energy_j, (down + 17) * (SEND + 3 * HEAR) + (up + 34) * (SEND + HEAR))


@pytest.mark.parametrize(
    ("precision", "payload", "frames"), [("float64", 240, 3), ("float32", 120, 2), ("float16", 60, 1), (5, 19, 1)]
)
def test_a_long_message_is_cut_into_frames(precision, payload, frames):
    world = linear(readings=[np.linspace(0, 1, 30)], rows_per_sensor=30)
    row = run(world, network={"precision": precision, "range": [0, 1]}).slots.iloc[0]
    assert (row.messages, row.payload_bytes, row.air_bytes) == (1, payload, payload + 17 * frames)


def test_a_relay_pays_for_what_it_forwards(line):
    results = run(linear(readings=[[1, 2]]), network={"topology": line, "retries": 3})
    nodes, frame = results.nodes.set_index("node"), 8 + 17
    assert nodes.parent.tolist()[:2] == ["relay", "sink"]
    assert nodes.air_bytes.tolist() == [frame, 2 * frame + 11, 2 * 11]
    assert nodes.heard_bytes.tolist() == [11, frame + 2 * 11, 2 * frame]
    assert_allclose(nodes.energy_j, nodes.air_bytes * SEND + nodes.heard_bytes * HEAR)
    assert (results.slots.messages[0], results.slots.air_bytes[0]) == (2, 3 * (frame + 11))
    assert_allclose(results.summary.lifetime_slots, 18_720 / (61 * SEND + 47 * HEAR))
    row = results.summary.iloc[0]
    assert (row.transmissions, row.collisions, row.late, row.sleep_j) == (3, 0, 0, 0)
    assert_allclose([row.airtime_s, row.send_j, row.listen_j], [108 * 32e-6, 108 * SEND, 108 * HEAR])
    assert_allclose(nodes[["send_j", "listen_j"]], nodes[["air_bytes", "heard_bytes"]] * [SEND, HEAR])
    assert row[["latency_s", "latency_p95_s", "lifetime_days"]].isna().all() and nodes.lifetime_days.isna().all()


def test_first_order_energy_follows_distance(line):
    nodes = run(linear(readings=[[1, 2]]), network={"topology": line, "radio": "first_order"}).nodes
    bits = 8 * 25
    near, far = 50e-9 + 10e-12 * 30**2, 50e-9 + 0.0013e-12 * 100**4
    assert_allclose(nodes.energy_j, [bits * near, bits * 50e-9 + 2 * bits * far, 2 * bits * 50e-9])


def test_merging_saves_a_header(line):
    nodes = run(linear(readings=[[1, 2]]), network={"topology": line, "merge": True}).nodes
    assert nodes.air_bytes.tolist() == [8 + 17, 2 * (8 + 3) + 17, 0]


def test_feedback_is_on_air_once_for_each_node_that_passes_it_on(line):
    methods = {"quiet": {"send": {"kind": "censor", "threshold": 9}}}
    results = run(linear(readings=[[1, 2]]), methods, network={"topology": line})
    assert (results.slots.messages[0], results.slots.downlink_bytes[0]) == (1, 2 * (16 + 17))
    assert results.nodes.heard_bytes.tolist() == [33, 33, 33]


def test_a_summed_projection_sends_one_message_from_each_node(line):
    methods = {"all": {"send": {"kind": "projection", "summed": True}}}
    results = run(linear(readings=[[1, 2]]), methods, budget=1, network={"topology": line})
    assert results.nodes.air_bytes.tolist() == [16 + 17, 16 + 17, 0]
    assert_allclose(beliefs(results), [[[0.5, 1]], [[0.5, 0.5]]])


@pytest.mark.slow
@pytest.mark.parametrize("network", [{}, {"retries": 2}, {"burst": 3}, {"merge": True, "topology": "grid"}])
def test_at_total_loss_the_filter_only_predicts(network):
    methods = {"all": {}, "aware": {"send": "censor", "estimate": "silence_aware"}, "gabp": {"estimate": "gabp"}}
    world = linear(transition=0.5, process_noise=1, initial_mean=[4, 8, 12, 16])
    results = run(world, methods, slots=2, network=network | {"loss": 1})
    assert not results.slots.delivered.any() and (results.slots.dropped == results.slots.messages).all()
    for method in methods:
        assert_allclose(beliefs(results, method)[0], [[2, 4, 6, 8], [1, 2, 3, 4]])
    for method in ("all", "aware"):
        assert_allclose(beliefs(results, method)[1][:, 0], [1.25, 1.3125])
    assert by_method(results).converged["gabp"] == 0 and "did not converge" in " ".join(results.warnings)


@pytest.mark.parametrize(
    ("network", "rows", "arrives"),
    [({}, 1, 0.7), ({"retries": 2}, 1, 1 - 0.3**3), ({}, 20, 0.7**2), ({"burst": 4, "retries": 2}, 20, 0.7)],
)
def test_delivery_rates(network, rows, arrives):
    world = {"kind": "spiral", "sensors": 100, "rows_per_sensor": rows}
    row = run(world, network=network | {"loss": 0.3}).summary.iloc[0]
    assert row.delivered / row.messages == pytest.approx(arrives, abs=0.03)


def test_a_lost_acknowledgement_costs_a_repeat():
    row = run({"kind": "spiral", "sensors": 200}, network={"loss": 0.3, "retries": 1}).summary.iloc[0]
    assert row.air_bytes / 200 == pytest.approx((2 - 0.7**2) * (25 + 0.7 * 11), rel=0.02)


@pytest.mark.slow
def test_outages_last_as_long_as_asked():
    lost = run(linear(), slots=4000, network={"loss": 0.3, "burst": 5}).slots.dropped.to_numpy()
    assert lost.sum() / (np.diff(lost) == 1).sum() == pytest.approx(5, rel=0.15)


def test_the_error_of_quantising_is_part_of_the_noise():
    results = run(linear(readings=[[0.3]], measurement_noise=0.01), network={"precision": 2, "range": [-2, 2]})
    noise = 0.01 + 1 / 12
    assert_allclose(np.ravel(beliefs(results)), [0.5 / (1 + noise), noise / (1 + noise)])


def test_traffic_that_cannot_fit_its_slot_is_warned_of():
    world = {"kind": "spiral", "sensors": 100}  # 2,500 bytes, which take 0.08 s
    assert not run(world, slots=1, network={"slot_seconds": 0.081}).warnings
    assert "does not fit" in run(world, slots=1, network={"slot_seconds": 0.079}).warnings[0]


@pytest.mark.parametrize("loss", [0, 0.3])
def test_charging_each_link_once_gives_the_ledger_of_walking_each_message(monkeypatch, loss):
    world = {"kind": "spiral", "sensors": 30, "rows_per_sensor": 20}
    keys = {"slots": 3, "budget": 0.7, "network": {"topology": "grid", "loss": loss, "retries": 2}}
    fast = run(world, {"all": {"send": "random"}}, **keys)
    monkeypatch.setattr("sensornet.network.routes.Routing.multi_hop", False)
    plain = run(world, {"all": {"send": "random"}}, **keys)
    for table, columns in (
        ("slots", ["delivered", "air_bytes", "transmissions", "energy_j"]),
        ("nodes", ["air_bytes", "heard_bytes"]),
    ):
        assert_allclose(getattr(fast, table)[columns], getattr(plain, table)[columns], rtol=1e-12)


@pytest.mark.slow
def test_a_repeated_envelope_costs_what_it_costs_when_sent_afresh():
    world, methods = {"kind": "diffusion", "sensors": 9}, {"all": {}, "local": {"estimate": "gabp_local"}}
    network = {"topology": "grid", "retries": 1, "battery_j": 0.003, "slot_seconds": 0.012}
    repeated, afresh = (run(world, methods, slots=12, network=network | {"loss": loss}) for loss in (0, 1e-300))
    for table in ("slots", "nodes"):
        columns = ["messages", "air_bytes", "energy_j", "send_j"]
        assert_allclose(*(getattr(each, table).query("method == 'all'")[columns] for each in (repeated, afresh)))
    assert repeated.summary.first_death_slot.notna().all()
    assert [text for text in repeated.warnings if "'all'" in text] == [
        text for text in afresh.warnings if "'all'" in text
    ]


def test_a_reading_out_of_range_is_sent_whole_and_warned_of():
    results = run(linear(readings=[[0.5, 3]], measurement_noise=0), network={"precision": 8, "range": [0, 1]})
    assert results.slots.payload_bytes[0] == 1 + 8 and beliefs(results)[0][0, 1] == 3
    assert "50% of the readings lay outside" in results.warnings[0]
