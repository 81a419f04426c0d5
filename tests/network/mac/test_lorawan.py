"""An 8-byte reading is a frame of 21 bytes: 56.576 ms at spreading factor 7, and 1,482.752 ms at 12."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from studies import linear, run

from sensornet.errors import InputError
from sensornet.network.mac.lora import time_on_air


def lorawan(slot_seconds=60, **options):
    return {"mac": {"kind": "lorawan", **options}, "slot_seconds": slot_seconds}


@pytest.mark.parametrize(
    ("size", "factor", "options", "milliseconds"),
    [
        (10, 7, {}, 41.216),
        (10, 8, {}, 72.192),
        (14, 7, {}, 46.336),
        (16, 7, {}, 51.456),
        (25, 8, {}, 113.152),
        (25, 11, {}, 823.296),
        (50, 12, {}, 2301.952),
        (25, 7, {"bandwidth": 250_000, "coding_rate": 4}, 43.136),
        (13, 12, {"low_rate": False}, 1155.072),
    ],
)
def test_time_on_air(size, factor, options, milliseconds):
    assert 1e3 * time_on_air(size, factor, **options) == pytest.approx(milliseconds)


@pytest.mark.slow
@pytest.mark.parametrize(("sensors", "channels"), [(200, 1), (1000, 1), (1000, 3)])
def test_pure_aloha(sensors, channels):
    network = lorawan(spreading_factor=7, channels=channels, capture=False)
    row = run({"kind": "spiral", "sensors": sensors}, slots=8000 // sensors, network=network).summary.iloc[0]
    load = sensors * 0.056576 / 60 / channels
    assert row.delivered / row.messages == pytest.approx(np.exp(-2 * load), abs=0.02)
    assert row.collisions == pytest.approx(row.dropped)


@pytest.fixture
def near_and_far(tmp_path):
    (tmp_path / "places.csv").write_text("id,x,y\nnear,20,0\nmiddle,200,0\nfar,3000,0\ngateway,0,0\n")
    return {"topology": {"kind": "file", "positions": tmp_path / "places.csv"}}


def test_the_nearer_sensor_captures_the_gateway(near_and_far):
    network = near_and_far | lorawan(spreading_factor=7, channels=1, window_seconds=0)
    slots = run(linear(readings=[[1, 2, 3]]), network=network, sweep={"network.mac.capture": [True, False]}).slots
    assert slots.delivered.tolist() == [1, 0]


def test_the_link_budget_sets_the_spreading_factor(near_and_far):
    """At 200 m the margin at 7 is 2.0 dB, and two steps bring it past 6. At 3 km even 12 is 9.9 dB short.

    That sensor cannot know it, so it goes on sending.
    """
    network = near_and_far | lorawan(600) | {"path_loss": {"shadowing_db": 0}}
    results = run(linear(readings=[[1, 2, 3]]), network=network)
    assert_allclose(results.nodes.send_s[:3], [0.056576, 0.185344, 1.482752])
    assert_allclose(results.nodes.spreading_factor, [7, 9, 12, np.nan])
    assert results.nodes.lifetime_days[2] == pytest.approx(531, abs=1) and not results.slots.collisions.any()
    assert "no route to the fusion centre from sensor 'far'" in results.warnings[0]


def test_an_uplink_pays_for_both_receive_windows_unless_the_first_brings_a_frame():
    nodes = run(linear(), slots=1, network=lorawan(), sweep={"network.retries": [0, 1]}).nodes.query("role == 'sensor'")
    assert_allclose(nodes.send_j, 8.2e-3, rtol=0.005)
    assert_allclose(nodes.listen_j, [10.0e-3, 0.041216 * 36.96e-3], rtol=0.005)


@pytest.mark.parametrize("slots", [1, 7, 40])
def test_no_node_passes_its_duty_cycle(slots):
    """The silence that is owed for the last frame may lie beyond the run."""
    network = lorawan(spreading_factor=12) | {"retries": 2, "loss": 0.3}
    results = run({"kind": "spiral", "sensors": 10}, slots=slots, network=network)
    share = results.nodes.send_s / (60 * slots)
    assert (share - 1.482752 / (60 * slots) <= [0.01] * 10 + [0.01 + 0.1]).all()
    assert slots < 40 or share[:10].min() > 0.009
    assert "does not fit" in results.warnings[0]


def test_a_long_message_is_cut_at_the_payload_limit():
    world = linear(readings=[np.arange(10)], rows_per_sensor=10)
    row = run(world, network=lorawan(3600, spreading_factor=10)).slots.iloc[0]
    first, second = time_on_air(13 + 51, 10), time_on_air(13 + 29, 10)
    assert (row.delivered, row.transmissions) == (1, 2)
    assert_allclose([row.airtime_s, row.latency_s], [first + second, 100 * first + second])


def test_feedback_is_fetched_by_an_empty_uplink():
    methods = {"all": {"send": {"kind": "censor", "threshold": 99, "feedback": {"kind": "periodic", "every": 3}}}}
    slots = run(linear(readings=[[0, 0]] * 4), methods, network=lorawan(3600)).slots
    assert slots.delivered.tolist() == [1, 0, 0, 1] and slots.transmissions.tolist() == [4, 0, 0, 4]
    assert slots.downlink_bytes[0] == 2 * (13 + 13 + slots.payload_bytes[0])


@pytest.mark.parametrize(
    ("method", "network", "reason"),
    [
        ({"send": "censor"}, {}, "only just after its own uplink"),
        ({"estimate": "gabp"}, {}, "gateway only"),
        ({"estimate": "gabp_tree"}, {}, "gateway only"),
        ({}, {"radio": "cc2420"}, "sx1276"),
        ({}, {"mac": {"kind": "lorawan", "spreading_factor": 6}}, "from 7 to 12"),
        ({}, {"mac": {"kind": "lorawan", "window_seconds": 61}}, "a slot lasts only 60 s"),
    ],
)
def test_what_cannot_work_is_refused(method, network, reason):
    with pytest.raises(InputError, match=reason):
        run({"kind": "diffusion", "sensors": 4}, {"a": method}, network=lorawan() | network)


def test_links_that_need_a_relay_are_refused(line):
    with pytest.raises(InputError, match="no link to 'sink' from 'far'"):
        run(linear(readings=[[1, 2]]), network=lorawan() | {"topology": line})
