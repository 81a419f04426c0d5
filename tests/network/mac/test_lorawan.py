"""An 8-byte reading is a frame of 21 bytes: 56.576 ms at spreading factor 7, and 1,482.752 ms at 12."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from studies import linear, run

from sensornet.errors import InputError
from sensornet.network.mac.lora import time_on_air
from sensornet.scenario.network import NetworkOptions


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
        ({}, lorawan(region="US915", spreading_factor=11), "It allows 7 to 10, .* 53 at 9, 11 at 10"),
        ({}, lorawan(region="AU915", spreading_factor=12), "set `dwell_limit: false`"),
        ({}, lorawan(region="US915", dwell_limit=False), "always limits"),
        ({}, lorawan(region="AS923", channels=17), "at most 16 channels"),
        ({}, lorawan(region="US915") | {"radio": {"frame_overhead": 24}}, "leaves no payload"),
    ],
)
def test_what_cannot_work_is_refused(method, network, reason):
    with pytest.raises(InputError, match=reason):
        run({"kind": "diffusion", "sensors": 4}, {"a": method}, network=lorawan() | network)


def test_links_that_need_a_relay_are_refused(line):
    with pytest.raises(InputError, match="no link to 'sink' from 'far'"):
        run(linear(readings=[[1, 2]]), network=lorawan() | {"topology": line})


@pytest.mark.slow
@pytest.mark.parametrize(("sensors", "shares"), [(50, [0.878, 0.902]), (200, [0.596, 0.667]), (800, [0.122, 0.223])])
def test_delivery_is_that_of_lorasim(sensors, shares):
    """Without and with capture, in the layouts that LoRaSim (mcbor/lorasim 1eddb96) drew. Frames have 20 bytes."""
    places = Path(__file__).with_name("lorasim") / f"{sensors}.csv"
    network = lorawan(1001.319, spreading_factor=12, channels=1, duty_cycle=1) | {"precision": "float32"}
    network |= {"radio": {"frame_overhead": 16}, "topology": {"kind": "file", "positions": places, "centre": "gateway"}}
    world, sweep = {"kind": "spiral", "sensors": sensors}, {"network.mac.capture": [False, True]}
    rows = run(world, options={"save_estimates": False}, slots=20_000 // sensors, network=network, sweep=sweep).summary
    assert_allclose(rows.delivered / rows.messages, shares, atol=0.03)


def test_lifetimes_are_those_of_a_measured_board():
    """A MultiTech mDot, by Casals et al., Sensors 17(10):2364. It takes 47 mJ to wake and 192 mJ to wait."""
    radio = {"send_mw": 298.8, "listen_mw": 137.16, "sleep_mw": 0.162, "message_mj": 47 + 192}
    network = lorawan() | {"battery_j": 31_104, "self_discharge": 0, "radio": radio}
    sweep = {"network.mac.spreading_factor": [7, 12], "network.slot_seconds": [300, 3600]}
    rows = run(linear(), slots=5, network=network, sweep=sweep).summary
    assert_allclose(rows.lifetime_days, [349, 1536, 145, 1013], rtol=0.15)


def test_senders_near_their_duty_cycle_stay_spread_over_the_slot():
    """A frame and its silence take 148 s."""
    network = lorawan(155, spreading_factor=12, capture=False)
    row = run({"kind": "spiral", "sensors": 100}, slots=100, network=network).summary.iloc[0]
    assert row.delivered / row.messages == pytest.approx(np.exp(-2 * 99 * 1.482752 / 155 / 3), abs=0.04)
    assert row.late == 0


def test_the_first_frame_need_not_wait_for_an_allowance():
    row = run(linear(readings=[[1], [None], [None]]), network=lorawan(spreading_factor=12)).summary.iloc[0]
    assert row.late == 0 and row.delivered == row.messages > 0


def test_a_node_hears_6_db_worse_than_the_gateway(tmp_path):
    """At 128 m an uplink has 6 dB to spare, so half of the acknowledgements in the first window are lost."""
    (tmp_path / "places.csv").write_text("id,x,y\nsensor,128,0\ngateway,0,0\n")
    network = {"topology": {"kind": "file", "positions": tmp_path / "places.csv"}, "path_loss": {"shadowing_db": 0}}
    row = run(linear(), slots=400, network=network | lorawan(600) | {"retries": 3}).summary.iloc[0]
    assert row.delivered == 1 and row.transmissions == pytest.approx(1 + 1 / 2 + 1 / 4 + 1 / 8, abs=0.15)


@pytest.mark.parametrize("region", ["US915", "AU915", "AS923"])
def test_the_dwell_limit_allows_the_longest_payloads_that_take_400_ms(region):
    for factor in range(7, 11):
        most = NetworkOptions(**lorawan(region=region, spreading_factor=factor)).largest_payload
        assert time_on_air(13 + most, factor) <= 0.4 and (most == 242 or time_on_air(13 + most + 1, factor) > 0.4)


@pytest.mark.parametrize(
    ("options", "payload"),
    [({}, 51), ({"region": "US915"}, 11), ({"region": "AS923", "spreading_factor": 10, "dwell_limit": False}, 115)],
)
def test_the_largest_payload(options, payload):
    assert NetworkOptions(**lorawan(**options)).largest_payload == payload


def test_us915_has_short_frames_and_windows_and_no_duty_cycle(near_and_far):
    """At 500 kHz a symbol lasts 2.048 ms at spreading factor 10, and 8.192 ms at 12."""
    world, network = linear(readings=[[None] * 4 + [1, 2]] * 2, rows_per_sensor=2), lorawan(30, region="US915")
    results = run(world, network=near_and_far | network)
    far = results.nodes.iloc[2]
    assert far.spreading_factor == 10 and results.slots.delivered.tolist() == [1, 1]
    assert far.send_s == pytest.approx(2 * (time_on_air(13 + 11, 10) + time_on_air(13 + 5, 10)))
    assert far.listen_s == pytest.approx(4 * 8 * (2.048e-3 + 8.192e-3))


def test_a_scheme_over_the_daily_airtime_is_not_viable():
    network = lorawan(3600, spreading_factor=12)
    rows = run(linear(), slots=3, network=network, sweep={"network.mac.daily_airtime_s": [30, 36]}).summary
    assert_allclose(rows.daily_airtime_s, 24 * 1.482752)
    assert rows.viable.tolist() == [False, True]
