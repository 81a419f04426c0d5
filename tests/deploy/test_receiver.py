"""The receiver gives the simulation's estimates on clean uplinks, and withstands real ones."""

import json
import random

import numpy as np
import pandas as pd
import pytest
from deployed import (
    AWARE,
    DELTA,
    NUMBERED,
    Deployed,
    as_csv,
    boards,
    chirpstack,
    in_the_field,
    thermometers,
    things_stack,
)
from studies import beliefs

import sensornet
from sensornet.deploy import listening, ordering

pytestmark = pytest.mark.xdist_group("receiver")
SLOT = 1800
LAZY = {"send": DELTA | {"batch": 4, "min_interval": 2}, "estimate": "silence_aware", "smooth": "fixed_lag"}
CASES = {
    "all, kalman": (lambda: thermometers(gaps=0), {}, {}),
    "all, fixed_lag": (thermometers, {"smooth": {"kind": "fixed_lag", "lag": 2}}, {"precision": "float32"}),
    "periodic, interpolate": (thermometers, {"send": {"kind": "periodic", "every": 3}, "estimate": "interpolate"}, {}),
    "delta, hold": (thermometers, {"send": DELTA, "estimate": "hold"}, {"precision": 10}),
    "delta, silence_aware": (thermometers, AWARE, NUMBERED),
    "batched and smoothed": (thermometers, LAZY, NUMBERED),
    "boards": (boards, AWARE | {"send": DELTA | {"threshold": 2, "batch": 3}}, NUMBERED | {"precision": 8}),
    "no dates": (lambda: thermometers().reset_index(drop=True), AWARE, {"slot_seconds": 60}),
}


@pytest.fixture(scope="module", params=CASES)
def each(request, tmp_path_factory):
    table, method, network = CASES[request.param]
    return Deployed(tmp_path_factory.mktemp("case"), table(), method, network)


@pytest.fixture(scope="module")
def aware(tmp_path_factory):
    return Deployed(tmp_path_factory.mktemp("aware"), thermometers(gaps=0), AWARE, NUMBERED)


@pytest.fixture(scope="module")
def clean(aware):
    uplinks = aware.uplinks(into_slot=5)
    return uplinks, aware.received(uplinks)[0]


def fed(deployed, lines):
    receiver = sensornet.Receiver(deployed.folder)
    rows = [row for line in lines for row in receiver.feed(line)]
    return pd.DataFrame(rows + receiver.finish()), receiver.skipped


@pytest.mark.slow
def test_clean_uplinks_give_the_simulations_estimates(each):
    sent = each.sent(flush=True)
    rows, skipped = each.received(each.uplinks(flush=True))
    slots, (means, variances) = sent[-1].slot, beliefs(each.results, "m")
    assert not skipped and len(each.by_slot(rows)) == slots
    settled = slots - each.job.delay_slots * (slots < len(means))
    np.testing.assert_allclose(each.by_slot(rows)[:settled], means[:settled], rtol=0, atol=1e-9)
    margins = each.by_slot(rows, "high") - each.by_slot(rows)
    np.testing.assert_allclose(margins[:settled], 1.959964 * np.sqrt(variances[:settled]), rtol=1e-6, atol=1e-9)
    heard = np.zeros(margins.shape, dtype=bool)
    for slot, _, _, message in sent:
        heard[slot - 1 - (0 if message.ages is None else message.ages), message.labels] = True
    assert (each.by_slot(rows, "heard") == heard).all()


@pytest.mark.slow
def test_a_saved_receiver_goes_on_exactly(each, tmp_path):
    uplinks, rows, state = each.uplinks(), [], tmp_path / "state"
    for start, stop in [(0, 2), (2, 21), (21, len(uplinks) - 30), (len(uplinks) - 30, None)]:
        receiver = sensornet.Receiver(each.folder, state=state)
        rows += [row for uplink in uplinks[start:stop] for row in receiver.add(*uplink)]
        receiver.save(state)
    pd.testing.assert_frame_equal(pd.DataFrame(rows + receiver.finish()), each.received(uplinks)[0], atol=1e-12, rtol=0)


@pytest.mark.slow
def test_slots_are_due_as_time_passes(aware, clean):
    (uplinks, expected), receiver, rows = clean, sensornet.Receiver(aware.folder), []
    for uplink in uplinks[:4]:
        rows += receiver.add(*uplink)
    assert not rows and not receiver.advance(uplinks[0][0] + SLOT - 10)
    rows = receiver.advance(uplinks[0][0] + SLOT)
    pd.testing.assert_frame_equal(pd.DataFrame(rows), expected[:4])
    assert rows[0].time == thermometers().index[120].tz_localize("UTC")
    assert len(receiver.advance(uplinks[0][0] + 11 * SLOT)) == 40


FORMS = {
    "the things stack": lambda events: events,
    "parsed": lambda events: map(json.loads, events),
    "with topics": lambda events: [f"v3/farm@ttn/devices/x/up {event}\r\n".encode() for event in events],
    "stored": lambda events: [f'{{"result": {event}}}' for event in events],
    "an array": lambda events: [f"[{','.join(events)}]"],
    "an indented array": lambda events: [json.dumps([json.loads(event) for event in events], indent=2)],
    "the command line's": lambda events: ["[" + ", ".join(json.dumps(json.loads(e), indent=2) for e in events) + "]"],
}


@pytest.mark.parametrize("form", [*FORMS, "chirpstack", "csv"])
def test_every_form_reads_the_same(aware, clean, form):
    uplinks = [(*uplink, counter) for counter, uplink in enumerate(clean[0][:40])]
    if form == "csv":
        lines = ["\ufeffPayload;rssi;Time;Sensor", *(f'{data.hex()};-9;{t};"{n.upper()}"' for t, n, data, _ in uplinks)]
    elif form == "chirpstack":
        lines = [chirpstack(*uplink) for uplink in uplinks]
    else:
        lines = FORMS[form]([things_stack(*uplink) for uplink in uplinks])
    rows, skipped = fed(aware, lines)
    assert not skipped and rows.equals(aware.received(uplinks)[0])


@pytest.mark.slow
@pytest.mark.parametrize("place", [0, 20, 30])
def test_what_is_no_use_is_counted_and_changes_nothing(aware, clean, place):
    uplinks, expected = clean[0][:30], aware.received(clean[0][:30])[0]
    lines, (time, name, payload) = [things_stack(*uplink) for uplink in uplinks], uplinks[min(place, len(uplinks) - 1)]
    faults = [
        ("port 0", things_stack(time, name, b"", port=0)),
        ("port 0", chirpstack(time, name, payload, port=202)),
        ("unknown device", things_stack(time, "stranger", payload)),
        ("does not send", things_stack(time, name, payload + b"\0")),
        ("does not send", things_stack(time, name, b"\1\x7e\0")),
        ("absurd", things_stack(time, name, b"\1\x7e" + bytes(7))),
        ("cut", lines[0][:-30]),
        ("cut", '{"end_device_ids": {"device_id": "s0"}, "join_accept": {}}'),
        ("cannot be read", f"yesterday,{name},{payload.hex()}"),
        ("in the past", things_stack(1e5, name, payload)),
        ("far ahead", things_stack(4e9, name, payload)),
        ("far ahead", things_stack(time + 200 * SLOT, name, payload)),
    ]
    for reason, line in faults:
        rows, skipped = fed(aware, [*lines[:place], line, *lines[place:]])
        assert [reason in each for each in skipped.elements()] == [True], (line, skipped)
        assert rows.equals(expected)


@pytest.mark.slow
def test_duplicates_and_disorder_change_nothing(aware, clean):
    (uplinks, expected), rng = clean, random.Random(1)
    copies = [(time + rng.choice([0, 1, 2 * SLOT]), *rest) for time, *rest in uplinks[4:-20:3]]
    rows, skipped = aware.received(sorted(uplinks + copies, key=lambda each: each[0] + rng.uniform(0, 1.9 * SLOT)))
    assert rows.equals(expected) and skipped == {ordering.DUPLICATE: len(copies)}
    by_sensor = sorted(uplinks, key=lambda each: each[1])
    assert aware.received(by_sensor, wait=200)[0].equals(expected)
    assert aware.received(by_sensor)[1][ordering.LATE] > 50


def test_a_reboot_or_a_running_device_is_not_taken_for_losses(aware, clean):
    (uplinks, expected), counts, renumbered = clean, {}, []
    for time, name, payload in uplinks:
        counts[name] = count = counts.get(name, 0) + 1
        renumbered.append((time, name, bytes([count + 100 if count < 15 else count - 14]) + payload[1:]))
    assert aware.received(renumbered)[0].equals(expected)


@pytest.mark.slow
def test_a_device_that_drifts_over_a_slots_edge_keeps_its_latest_reading(each):
    uplinks, slot = each.uplinks()[:120], each.design.slot_seconds
    rng = np.random.default_rng(0)
    jittered = sorted(
        (time + slot * rng.choice([0.99, 1.01]) * (k > 20), *rest) for k, (time, *rest) in enumerate(uplinks)
    )
    late = [(time + slot * (k > 20), *rest) for k, (time, *rest) in enumerate(uplinks)]
    rows, skipped = each.received(jittered)
    assert set(skipped) <= {listening.REPLACED, ordering.DUPLICATE}
    assert each.error(rows) < 1.1 * each.error(each.received(late)[0])


def test_outages_and_a_dead_sensor_get_rows_with_wider_intervals(aware, clean):
    uplinks, expected = clean
    start = uplinks[0][0]
    kept = [
        each for each in uplinks if not 20 < (slot := (each[0] - start) / SLOT) < 70 and (each[1], slot) < ("s3", 9)
    ]
    rows, skipped = aware.received(kept)
    widths = aware.by_slot(rows, "high") - aware.by_slot(rows, "low")
    assert not skipped and rows.time.equals(expected.time[: len(rows)]) and len(widths) > 110
    assert widths[65, 0] > 3 * widths[100, 0] and widths[100, 3] > 2 * widths[100, 0]


def test_a_start_years_later_trusts_no_stale_belief(aware, clean):
    uplinks = [(time + 800 * 86_400, name, payload) for time, name, payload in clean[0] if name != "s3"]
    rows, _ = aware.received(uplinks)
    assert rows.time[0].year == 2026 and np.abs(aware.by_slot(rows) - aware.by_slot(clean[1]))[:, :3].max() < 0.5
    assert rows.high[3] - rows.low[3] > 1


@pytest.mark.slow
def test_broken_lines_and_payloads_give_no_traceback(each):
    rng, lines = random.Random(7), []
    junk = [None, 1, -1.5, 1e400, "", "x", [], [{}], {}, True, "\ud800", "9" * 400, "0001-01-01T00:00:00+23:00"]
    for time, name, payload in each.uplinks()[:80]:
        line = rng.choice([things_stack, chirpstack, as_csv])(time, name, payload)
        at, event = rng.randrange(len(line)), json.loads(rng.choice([things_stack, chirpstack])(time, name, payload))
        part = rng.choice([event, *(value for value in event.values() if isinstance(value, dict))])
        part[rng.choice(list(part))] = rng.choice(junk)
        flipped = bytes(byte ^ rng.choice([0, 0, 1 << rng.randrange(8)]) for byte in payload)
        lines += [line, line[:at], line[at:], line[:at] + rng.choice('{}[],"\0\n-9') + line[at + 1 :], rng.randbytes(9)]
        lines += [event, json.dumps(event), *(as_csv(time + 1, name, x) for x in (flipped, rng.randbytes(at % 12)))]
    rows, skipped = fed(each, lines)
    assert skipped.total() > 300 and np.isfinite(rows.value).all()
    assert not rows.duplicated(["time", "sensor", "quantity"]).any() and 10 < rows.time.nunique() < 130


@pytest.mark.slow
def test_on_molene_real_uplinks_cost_little_accuracy(data, tmp_path):
    table = pd.read_csv(data / "molene/temperature.csv", index_col="time")
    method = AWARE | {"send": DELTA | {"threshold": 1.0, "heartbeat": 24}}
    deployed = Deployed(tmp_path, table, method, {"loss": 0.05, "precision": "float16"}, runs=3)
    before, after = deployed.uplinks(), deployed.uplinks(from_slot=150)
    rebooted, moment = table.columns[3], after[0][0]
    uplinks = [each for each in before if each[1] != rebooted or each[0] < moment]
    uplinks += [each for each in after if each[1] == rebooted]
    errors = [
        deployed.error(deployed.received(in_the_field(uplinks, 3600, np.random.default_rng(seed)))[0])
        for seed in range(3)
    ]
    assert np.mean(errors) < 1.1 * deployed.results.summary.rmse_per_state[0]
