"""Periodic reports, batches and lags, against loops written by hand."""

import numpy as np
import pytest
from studies import beliefs, by_method, linear, run

import sensornet
from sensornet.extend import RULES, Kind, Model, RowRule, Step, both_ends
from sensornet.numerics import autoregressive

SLOTS, SIZE = 23, 4
READINGS = np.cumsum(np.random.default_rng(2).normal(0, 0.3, (SLOTS, SIZE)), axis=0)
GAPPY = np.where(np.random.default_rng(3).random((SLOTS, SIZE)) < 0.15, np.nan, READINGS)
DELTA = {"kind": "delta", "threshold": 0.4}


def world(readings=READINGS, **more):
    model = {"transition": 0.9 * np.eye(SIZE) + 0.02, "observation": np.eye(SIZE), "initial_covariance": 1}
    return linear(**model, process_noise=0.09, measurement_noise=0.01, control=0.1, readings=readings, **more)


def stepped(method, readings=READINGS, lose=lambda slot: False, **link):
    """For each slot, the messages that were sent and the estimate that fell due."""
    size = readings.shape[1]
    first = Step(1, np.eye(size), autoregressive(size, 0.3), None, np.eye(size), autoregressive(size, 0.1))
    model = Model(np.zeros(size), autoregressive(size, 1), np.ones(size, dtype=int))
    sensors, centre = both_ends(model, first, method, **link)
    for slot, row in enumerate(readings, 1):
        step = first._replace(slot=slot)
        messages = sensors.send(step, row)
        yield messages, centre.receive(step, [] if lose(slot) else messages)


def speaking(method, readings=READINGS):
    """(slots, sensors)"""
    sources = [[message.source[0] for message in messages] for messages, _ in stepped(method, readings)]
    return np.array([np.isin(np.arange(readings.shape[1]), slot) for slot in sources])


@pytest.mark.parametrize("every", [1, 3, 4, 9])
def test_periodic_sensors_take_turns(every):
    spoke = speaking({"send": {"kind": "periodic", "every": every}, "estimate": "hold"})
    assert all((np.diff(np.flatnonzero(own)) == every).all() and own[:every].any() for own in spoke.T)
    assert spoke.sum(axis=1).max() == -(-SIZE // every)


@pytest.mark.parametrize("budget", [0.05, 0.4, 1])
def test_periodic_follows_a_budget(budget):
    assert speaking({"send": "periodic", "estimate": "hold", "budget": budget}, np.zeros((100, 3))).mean() == budget


def test_the_minimum_interval_is_kept():
    expected, last, at = [], np.full(SIZE, np.nan), np.full(SIZE, -9)
    for slot, row in enumerate(GAPPY):
        expected.append(~(np.abs(row - last) <= 0.1) & ~np.isnan(row) & (slot - at >= 3))
        last[expected[-1]], at[expected[-1]] = row[expected[-1]], slot
    send = {"kind": "delta", "threshold": 0.1, "min_interval": 3}
    assert np.array_equal(speaking({"send": send, "estimate": "hold"}, GAPPY), expected)


def test_a_silence_within_the_minimum_interval_says_nothing():
    def variances(estimate):
        method = {"send": DELTA | {"min_interval": 4}, "estimate": estimate}
        return np.array([each.covariance[0, 0] for _, each in stepped(method, np.zeros((6, 1)))])

    aware, plain = variances("silence_aware"), variances("kalman")
    assert np.allclose(aware[:4], plain[:4]) and (aware[4:] < 0.5 * plain[4:]).all()


class Tenths(Kind):
    tenths: int = 3


class AboveALevel(RowRule):
    def choose(self, now):
        return now.readings > self.options.tenths / 10


PAIRS = [
    *(({"kind": kind}, "kalman") for kind in ("all", "random", "periodic", "projection", "above")),
    *((DELTA | {"heartbeat": 3, "min_interval": 2}, estimate) for estimate in ("hold", "interpolate", "silence_aware")),
    *((DELTA, estimate) for estimate in ("update_selection", "sparse", {"kind": "gabp", "nodes": 2})),
    ({"kind": "delta"}, "silence_aware"),
    ({"kind": "all"}, {"kind": "gabp_steady", "nodes": 2}),
]


@pytest.mark.usefixtures("brief_rehearsals")
@pytest.mark.slow
@pytest.mark.parametrize("network", [{}, {"precision": 7, "range": [-1, 1], "radio": {"frame_payload": 24}}])
def test_a_batch_changes_no_estimate(network, own_kinds):
    RULES.register("above", Tenths)(AboveALevel)
    methods = {
        f"{index} {batch}": {"send": send | {"batch": batch}, "estimate": estimate}
        for index, (send, estimate) in enumerate(PAIRS)
        for batch in (1, 5, 40)
    }
    results = run(world(GAPPY, rows_per_sensor=[1, 3]), methods, network=network, budget=0.5)
    rows = by_method(results)
    for index, batch in ((index, batch) for index in range(len(PAIRS)) for batch in (5, 40)):
        alone, batched = f"{index} 1", f"{index} {batch}"
        np.testing.assert_allclose(beliefs(results, batched), beliefs(results, alone), 1e-12, 1e-12, err_msg=batched)
        assert rows.delay_slots[batched] == rows.delay_slots[alone] + batch - 1
        assert rows.sent_fraction[batched] == rows.sent_fraction[alone]
        assert rows.uplink_bytes[batched] != rows.uplink_bytes[alone]


def test_a_batch_waits_from_its_first_reading_and_pays_for_its_ages():
    readings = np.array([0, 0, 1, 1, 1, 1, 1, 2, 2, 2, 2, 2, 3, 4, 5, 6.0])[:, None]
    method = {"send": DELTA | {"batch": 4}, "estimate": "hold"}
    slots = list(stepped(method, readings, precision=12, span=(0, 8)))
    sent = {slot: (sorted(batch.ages), *batch.sizes) for slot, (each, _) in enumerate(slots, 1) for batch in each}
    assert sent == {4: ([1, 3], 1 + 1 + 3), 11: ([3], 1 + 1 + 2), 16: ([0, 1, 2, 3], 1 + 6)}
    assert [estimate for _, estimate in slots[:3]] == [None] * 3
    assert np.allclose([estimate.mean for _, estimate in slots[3:]], readings[:-3], atol=1e-3)


def test_a_batch_that_would_outgrow_its_frame_goes_early():
    network = {"precision": "float32", "radio": {"frame_payload": 20}}
    slots = run(world(), {"all": {"send": {"batch": 12}}}, network=network).slots
    assert list(slots.slot[slots.messages > 0]) == [5, 9, 13, 17, 21, 23]
    assert set(slots.payload_bytes[:-1]) == {0, SIZE * (1 + 2 + 4 * 4)}


@pytest.mark.slow
@pytest.mark.parametrize(("factor", "batches"), [("auto", 2), (10, 12)])
def test_a_batch_keeps_to_the_payload_of_the_spreading_factor_in_use(factor, batches):
    mac = {"kind": "lorawan", "region": "US915", "spreading_factor": factor}
    network = {"mac": mac, "precision": "float32", "slot_seconds": 600}
    slots = run(world(), {"all": {"send": {"batch": 12}}}, network=network).slots
    assert slots.messages.sum() == SIZE * batches


def test_a_lost_batch_is_not_taken_for_silence():
    readings = np.repeat([0, 0, 0, 0, 3, 6, 6, 6, 6, 6, 6, 6], 2)[:, None] * 1.0
    method = {"send": DELTA | {"batch": 4}, "estimate": "silence_aware"}
    heard, lost = (
        [each for _, each in stepped(method, readings, lose, delivery=0.7)][3:]
        for lose in (lambda slot: False, lambda slot: slot == 12)
    )
    assert heard[2].covariance < 0.1  # its first batch vouches for the silence that it spans
    assert abs(heard[-1].mean - 6) < 0.5
    assert lost[-1].covariance > 5 * lost[2].covariance


@pytest.mark.slow
def test_interpolation_joins_the_readings_that_come_in_time():
    for lag in (0, 2, 30):
        found = beliefs(run(world(GAPPY), {"all": {"send": DELTA, "estimate": {"kind": "interpolate", "lag": lag}}}))[0]
        for sensor, spoke in enumerate(speaking({"send": DELTA, "estimate": "hold"}, GAPPY).T):
            slots = np.flatnonzero(spoke)
            for slot in range(slots[0], SLOTS):
                known = slots[slots <= slot + lag]
                assert found[slot, sensor] == pytest.approx(np.interp(slot, known, GAPPY[known, sensor]))


@pytest.mark.slow
@pytest.mark.parametrize("estimate", ["kalman", "silence_aware"])
def test_a_fixed_lag_is_the_whole_smoother_on_the_readings_up_to_its_horizon(estimate):
    method = {"send": DELTA, "estimate": estimate}
    found = np.array(beliefs(run(world(GAPPY), {"all": method | {"smooth": {"kind": "fixed_lag", "lag": 4}}})))
    for horizon in (5, 6, 12, SLOTS):
        expected = np.array(beliefs(run(world(GAPPY[:horizon]), {"all": method | {"smooth": "rts"}})))
        due = slice(horizon - 5, SLOTS if horizon == SLOTS else horizon - 4)
        assert np.allclose(found[:, due], expected[:, due], rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize(
    ("method", "delay"),
    [
        ({"send": DELTA | {"batch": 3}, "estimate": "silence_aware", "smooth": {"kind": "fixed_lag", "lag": 2}}, 4),
        ({"send": {"kind": "periodic", "every": 4, "batch": 6}, "estimate": "interpolate"}, 8),
        ({"send": {"kind": "censor", "threshold": 1}, "smooth": {"kind": "fixed_lag", "lag": 3}}, 3),
    ],
)
def test_no_estimate_depends_on_readings_after_its_delay(method, delay):
    altered = np.where(np.arange(SLOTS)[:, None] < 14, READINGS, 9 - READINGS)
    first, second = (run(world(readings), {"all": method}) for readings in (READINGS, altered))
    assert first.summary.delay_slots[0] == delay
    same = (beliefs(first)[0] == beliefs(second)[0]).all(axis=1)
    assert same[: 14 - delay].all() and not same[14:].any()


def test_heartbeats_are_counted():
    readings = np.zeros((12, SIZE))
    row = run(world(readings), {"all": {"send": DELTA | {"heartbeat": 3, "batch": 2}}}).summary.iloc[0]
    assert row.heartbeats_at_once == pytest.approx(SIZE) and row.heartbeat_share == pytest.approx(2 / 3)


@pytest.mark.parametrize(("given", "slots"), [(0, 0), ("23", 23), ("6h", 36), ("25 min", 2), ("0.5d", 72)])
def test_max_delay_is_slots_or_a_time(given, slots):
    results = run(world(READINGS[:2]), max_delay=given, network={"slot_seconds": 600})
    assert results.summary.max_delay_slots[0] == slots


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"methods": {"a": {"send": {"kind": "censor", "batch": 2}}}}, "cannot wait"),
        ({"methods": {"a": {"send": {"kind": "projection", "summed": True, "batch": 2}}}}, "cannot wait"),
        ({"methods": {"a": {"send": {"batch": 2}, "estimate": "gabp_tree"}}}, "no readings to batch"),
        ({"methods": {"a": {"send": {"kind": "delta", "heartbeat": 3, "min_interval": 9}}}}, "every 4 slots"),
        ({"world": "spiral", "methods": {"a": {"estimate": "interpolate"}}}, "same thing in every slot"),
        ({"max_delay": "6h"}, "length of a slot"),
        ({"max_delay": "soon"}, "such as 90s"),
        ({"max_delay": 2.5}, "whole number"),
    ],
)
def test_what_cannot_wait_is_refused_with_the_reason(keys, cause):
    with pytest.raises(sensornet.InputError, match=cause):
        sensornet.run({"world": world(), "methods": {"all": {}}} | keys)
