"""The receiver in the field: faults get their status and cost the others nothing, and times are filed steadily."""

import io
import json
import pickle
import shutil
import struct
import time

import numpy as np
import pandas as pd
import pytest
from deployed import AWARE, DELTA, NUMBERED, Deployed, as_csv, thermometers
from typer.testing import CliRunner

import sensornet
from sensornet.cli import app
from sensornet.deploy import ordering

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("health")]
SLOT, DAY = 1800, 86_400


@pytest.fixture(scope="module")
def aware(tmp_path_factory):
    return Deployed(tmp_path_factory.mktemp("aware"), thermometers(sensors=8, gaps=0), AWARE, NUMBERED)


@pytest.fixture(scope="module")
def periodic(tmp_path_factory):
    method = {"send": {"kind": "periodic", "every": 2}}
    return Deployed(tmp_path_factory.mktemp("periodic"), thermometers(sensors=8, gaps=0), method)


class Heard:
    """The rows as (slots, sensors) arrays, and the lines that were said. It restarts before each uplink in `stops`."""

    def __init__(self, deployed, uplinks, folder=None, stops=(), state=None):
        self.lines, self.rows = [], []
        receiver = sensornet.Receiver(folder or deployed.folder, say=self.lines.append)
        for count, uplink in enumerate(uplinks):
            if count in stops:
                receiver.save(state)
                receiver = sensornet.Receiver(folder or deployed.folder, state=state, say=self.lines.append)
            self.rows += receiver.add(*uplink)
        self.rows += receiver.finish()
        self.skipped = receiver.skipped
        self.table = pd.DataFrame(self.rows).assign(status=[row.status for row in self.rows])
        modelled = self.table[self.table.status != "new"]
        self.value, self.low, self.high, self.status = (
            deployed.by_slot(modelled, column) for column in ("value", "low", "high", "status")
        )
        self.changes = [line.split(" ", 1)[1].partition(".")[0] for line in self.lines]


def slot_of(deployed, uplink):
    return round((uplink[0] - deployed.design.first_slot) / deployed.design.slot_seconds)


def changed(deployed, change, slots, sensors=("s2",)):
    """With these sensors' values changed in these slots, or left out where `change` is None."""
    uplinks = []
    for uplink in deployed.uplinks():
        moment, name, payload = uplink
        if slot_of(deployed, uplink) not in slots or (sensors and name not in sensors):
            uplinks.append(uplink)
        elif change:
            uplinks.append((moment, name, struct.pack(">d", change(*struct.unpack(">d", payload)))))
    return uplinks


def test_a_healthy_fleet_is_ok_and_rows_keep_their_seven_fields(aware, periodic):
    for deployed in (aware, periodic):
        heard = Heard(deployed, deployed.uplinks())
        assert (heard.status == "ok").all() and not heard.lines
    row = Heard(periodic, changed(periodic, None, range(120))).rows[-6]
    assert len(row) == 7 and pickle.loads(pickle.dumps(row)).status == "overdue"


@pytest.mark.parametrize("live", [False, True])
def test_an_outage_is_not_taken_for_calm(aware, live):
    down, lines, rows = range(40, 70), [], []
    receiver = sensornet.Receiver(aware.folder, say=lines.append)
    uplinks = changed(aware, None, down, sensors=None)
    for slot in range(120):
        rows += [row for each in uplinks if slot_of(aware, each) == slot for row in receiver.add(*each)]
        if live:
            rows += receiver.advance(aware.design.first_slot + (slot + 1) * SLOT)
    table = pd.DataFrame(rows).assign(status=[row.status for row in rows])
    status, low, high = (aware.by_slot(table, column) for column in ("status", "low", "high"))
    assert (status[43:70] == "outage").all() and (status[:39] == "ok").all() and (status[80:] == "ok").all()
    assert ((low[40:80] <= aware.readings[40:80] + 0.01) & (aware.readings[40:80] - 0.01 <= high[40:80])).mean() > 0.95
    assert [line.split(" ", 1)[1].partition(".")[0] for line in lines] == ["the fleet: outage", "the fleet: ok again"]


def test_a_large_fleets_usual_lulls_are_no_outages_and_hide_none(tmp_path):
    """Its sensors share their weather, so in a few slots of each hundred none has anything to say."""
    method = AWARE | {"send": DELTA | {"threshold": 0.8, "heartbeat": 24}}
    deployed = Deployed(tmp_path, thermometers(900, 60, gaps=0), method, NUMBERED, world={"train": 0.25})
    uplinks = deployed.uplinks()
    lulls = sorted(set(range(len(deployed.readings) - 24)) - {slot_of(deployed, each) for each in uplinks})
    down = range(500, 506)
    status = Heard(deployed, [each for each in uplinks if slot_of(deployed, each) not in down]).status[:, 0]
    assert len(lulls) > 20 and (status[lulls] == "outage").mean() < 0.4
    assert (status[down] == "outage").all()


@pytest.mark.parametrize("code", [-127, 85])
def test_a_faults_code_is_shown_and_moves_no_other_sensor(periodic, code):
    heard = Heard(periodic, changed(periodic, lambda _: code, range(40, 80)))
    absent = Heard(periodic, changed(periodic, None, range(40, 80)))
    others = np.arange(8) != 2
    np.testing.assert_allclose(heard.value[:, others], absent.value[:, others], atol=1e-9)
    assert (heard.status[41:80, 2] == "implausible").all() and (heard.status[:, others] == "ok").all()
    assert (heard.value[40:80:2, 2] == code).all() and heard.changes == ["s2: implausible", "s2: ok again"]


@pytest.mark.parametrize("sensors", [("s2",), None], ids=["of one", "of all"])
def test_a_true_step_is_followed(periodic, sensors):
    heard = Heard(periodic, changed(periodic, lambda value: value + 25, range(40, 120), sensors))
    assert np.abs(heard.value[42:, 2] - 25 - periodic.readings[42:, 2]).max() < 5
    assert "implausible" not in heard.status[44:]


def test_a_dead_device_is_overdue_and_a_frozen_one_is_stuck(aware, periodic):
    for deployed in (aware, periodic):
        heard = Heard(deployed, changed(deployed, None, range(40, 120)))
        assert (heard.status[60:, 2] == "overdue").all() and heard.changes == ["s2: overdue"]
    frozen = periodic.readings[40, 2]
    heard = Heard(periodic, changed(periodic, lambda _: frozen, range(40, 120)))
    assert (heard.status[75:, 2] == "stuck").all() and heard.changes == ["s2: stuck"]
    truth = periodic.readings[75:, 2]
    assert ((heard.low[75:, 2] <= truth) & (truth <= heard.high[75:, 2])).mean() > 0.9


def test_a_model_that_no_longer_fits_is_stale_and_its_intervals_widen(periodic):
    rng = np.random.default_rng(0)
    heard = Heard(periodic, changed(periodic, lambda value: value + rng.normal(0, 1.2), range(120), sensors=None))
    usual = Heard(periodic, periodic.uplinks())
    assert (heard.status[30:] == "stale").mean() > 0.95 and "Tune again" in heard.lines[0]
    assert ((heard.high - heard.low)[60:] > 1.5 * (usual.high - usual.low)[60:]).all()


def test_doubts_outlast_a_restart(aware, periodic, tmp_path):
    faulty = [each for each in changed(periodic, lambda _: 85, range(20, 50)) if not 60 < slot_of(periodic, each) < 70]
    for deployed, uplinks in [(periodic, faulty), (aware, changed(aware, None, range(40, 70), sensors=None))]:
        whole = Heard(deployed, uplinks)
        pieces = Heard(deployed, uplinks, stops=range(0, len(uplinks), 13), state=tmp_path / "state")
        pd.testing.assert_frame_equal(pieces.table, whole.table, atol=1e-9)
        assert pieces.lines == whole.lines


@pytest.mark.parametrize("phase", [0, -0.4, 0.4, 0.5])
def test_jitter_moves_no_reading_to_another_slot(periodic, phase):
    rng, uplinks = np.random.default_rng(1), periodic.uplinks()
    jittered = sorted((moment + phase * SLOT + rng.uniform(-9, 9), *rest) for moment, *rest in uplinks)
    assert Heard(periodic, jittered).table.equals(Heard(periodic, uplinks).table)


def test_a_device_on_the_edge_stays_on_its_side(periodic):
    rng, uplinks = np.random.default_rng(1), periodic.uplinks()
    jitter = [-0.05] * 8 + list(rng.uniform(-0.1, 0.1, len(uplinks) - 8))
    jittered = sorted((moment + (0.5 + by) * SLOT, *rest) for (moment, *rest), by in zip(uplinks, jitter, strict=True))
    assert Heard(periodic, jittered).table.equals(Heard(periodic, uplinks).table)


@pytest.mark.parametrize(
    ("place", "days", "is_live"), [(50, 30, False), (50, 30, True), (0, 30, True), (0, 36_500, False)]
)
def test_six_times_far_ahead_are_skipped(periodic, monkeypatch, tmp_path, place, days, is_live):
    uplinks = periodic.uplinks()[:100]
    monkeypatch.setattr(time, "time", lambda: uplinks[-1][0] + (0 if is_live else 400 * DAY))
    wrong = [(moment + days * DAY, *rest) for moment, *rest in uplinks[place : place + 6]]
    heard = Heard(periodic, uplinks[:place] + wrong + uplinks[place:], stops=[place + 6], state=tmp_path / "state")
    assert heard.table.equals(Heard(periodic, uplinks).table)
    assert Heard(periodic, uplinks + wrong).skipped == {ordering.FUTURE: 6}


def test_a_leap_from_1970_leaves_the_slots_between_out(tmp_path):
    undated = Deployed(tmp_path, thermometers().reset_index(drop=True), {}, {"slot_seconds": 60})
    uplinks = [(moment - 3e8, *rest) for moment, *rest in undated.uplinks()]
    wrong = [(moment - 1.5e9, *rest) for moment, *rest in uplinks[:6]]
    for true in (uplinks[:10], uplinks[:100]):
        heard = Heard(undated, wrong + true)
        assert heard.table[8:].reset_index(drop=True).equals(Heard(undated, true).table)
        assert sum("left out" in line for line in heard.lines) == 1


def test_an_added_sensor_is_given_as_heard_and_a_device_may_have_its_own_name(periodic, tmp_path):
    folder = shutil.copytree(periodic.folder, tmp_path / "exported")
    settings = json.loads((folder / "receiver.json").read_text())
    settings |= {"sensors": [*settings["sensors"], "Shed"], "devices": {"north-wall": "s1"}}
    (folder / "receiver.json").write_text(json.dumps(settings))
    uplinks = periodic.uplinks()[:80]
    added = [(moment, "shed", payload) for moment, name, payload in uplinks if name == "s0"]
    both = sorted([(moment, name.replace("s1", "north-wall"), payload) for moment, name, payload in uplinks] + added)
    heard = Heard(periodic, both, folder, stops=[40], state=tmp_path / "state")
    new = heard.table[heard.table.sensor == "Shed"]
    assert list(new.value) == list(periodic.readings[:20:2, 0]) and set(new.status) == {"new"}
    assert heard.changes == ["Shed: new"] and (heard.value == Heard(periodic, uplinks).value).all()
    done = CliRunner().invoke(app, ["receive", str(folder), "-"], input="\n".join(as_csv(*each) for each in both))
    table = pd.read_csv(io.StringIO(done.stdout))
    assert table.status.equals(heard.table.status) and np.allclose(table.value, heard.table.value)
    assert "Shed: new" in done.stderr


def test_an_alarm_is_said_once_and_before_its_row_is_due(tmp_path):
    method = {"send": DELTA | {"batch": 6, "alarm": [0.05, None]}, "estimate": "hold"}
    deployed, lines = Deployed(tmp_path, thermometers(gaps=0), method), []
    below = np.vstack([np.zeros(4, dtype=bool), deployed.readings < 0.05])
    crossings = (below[1:] != below[:-1]).cumsum(axis=0)
    receiver = sensornet.Receiver(deployed.folder, say=lines.append)
    for uplink in deployed.uplinks():
        receiver.add(*uplink)
        receiver.add(*uplink)
        said = [line for line in lines if f"alarm: {uplink[1]} " in line]
        assert len(said) == crossings[slot_of(deployed, uplink), int(uplink[1][1])]
    assert crossings[-1].sum() > 8 and any("below its limit of 0.05" in line for line in lines)


def test_on_molene_outages_keep_their_intervals_and_an_early_clock_keeps_the_promise(data, tmp_path):
    table = pd.read_csv(data / "molene/temperature.csv", index_col="time")
    deployed = Deployed(tmp_path, table, AWARE | {"send": DELTA | {"threshold": 1.48, "heartbeat": 24}}, NUMBERED)
    uplinks, rng = deployed.uplinks(), np.random.default_rng(0)
    heard = Heard(deployed, sorted((moment + rng.uniform(-3, 3), *rest) for moment, *rest in uplinks))
    assert deployed.error(heard.table) < 1.02 * deployed.results.summary.rmse_per_state[0]
    assert (heard.status != "ok").mean() < 0.03
    outages = range(50, 56), range(150, 174), range(270, 276)
    heard = Heard(deployed, [each for each in uplinks if not any(slot_of(deployed, each) in down for down in outages)])
    for down in outages:
        truth = deployed.readings[down]
        assert ((heard.low[down] <= truth) & (truth <= heard.high[down])).mean() > 0.88
        assert (heard.status[down] == "outage").mean() > 0.6
