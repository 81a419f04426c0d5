"""`send.alarm`: a reading that crosses a limit is sent in its own slot."""

import numpy as np
import pandas as pd
import pytest
from deployed import AWARE, DELTA, Deployed, boards, thermometers
from studies import run

from sensornet import InputError

LIMITS = [-0.5, 1.5]


def crossings(readings, low, high):
    """As (slot, row), from the sides of each row's readings with the gaps closed."""
    sides = pd.DataFrame(np.where(np.isnan(readings), np.nan, 1.0 * (readings > high) - (readings < low)))
    changes = np.diff(sides.ffill().fillna(0), axis=0, prepend=0)
    return {(slot + 1, row) for slot, row in zip(*changes.nonzero(), strict=True)}


def sent_at_once(deployed):
    return {
        (slot, row)
        for slot, _, _, message in deployed.sent()
        for row in (message.labels if message.ages is None else message.labels[message.ages == 0])
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    ("send", "network"),
    [
        ({"kind": "periodic", "every": 7}, {}),
        (DELTA | {"threshold": 2, "min_interval": 5, "batch": 6}, {}),
        ({"kind": "periodic", "every": 1, "batch": 30}, {"precision": "float16", "radio": {"frame_payload": 11}}),
    ],
    ids=["periodic", "resting and batched", "full frames"],
)
def test_every_crossing_is_sent_in_its_own_slot(tmp_path, send, network):
    deployed = Deployed(tmp_path, thermometers(), {"send": send | {"alarm": LIMITS}}, network)
    expected = crossings(deployed.readings, *LIMITS)
    assert len(expected) > 15 and expected <= sent_at_once(deployed)
    assert deployed.job.reads_every_slot


@pytest.mark.slow
def test_on_boards_only_the_named_quantity_adds_messages_and_they_are_whole(tmp_path):
    send = {"kind": "periodic", "every": 10**6, "alarm": {"damp": [None, 55]}}
    deployed = Deployed(tmp_path, boards(), {"send": send})
    owners = deployed.design.model.sensor_of_row
    limits = np.where(deployed.design.quantities.of_row == 1, 55, np.inf)
    speaking = {(slot, owners[row]) for slot, row in crossings(deployed.readings, -np.inf, limits)} | {(1, 0)}
    present = zip(*np.isfinite(deployed.readings).nonzero(), strict=True)
    assert len(speaking) > 10
    assert sent_at_once(deployed) == {(slot + 1, row) for slot, row in present if (slot + 1, owners[row]) in speaking}


@pytest.mark.parametrize(
    ("table", "alarm", "cause"),
    [
        (thermometers, [3, 1], "low limit comes first"),
        (thermometers, 0, r"expected \[low, high\]"),
        (thermometers, {"heat": [0, 1]}, "needs `world.quantities`"),
        (boards, [0, 1], "one for each quantity"),
        (boards, {"hat": [0, 1]}, "Did you mean 'heat'"),
    ],
)
def test_limits_that_make_no_sense_are_refused(tmp_path, table, alarm, cause):
    with pytest.raises(InputError, match=f"alarm.*{cause}"):
        Deployed(tmp_path, table(), {"send": {"kind": "periodic", "alarm": alarm}})


@pytest.mark.slow
def test_on_molene_every_frost_is_sent_and_the_filter_stays_consistent(data, tmp_path):
    table = pd.read_csv(data / "molene/temperature.csv", index_col="time")
    send = DELTA | {"threshold": 1.48, "heartbeat": 24}
    deployed = Deployed(tmp_path, table, AWARE | {"send": send | {"alarm": [0, None]}})
    expected = crossings(deployed.readings, 0, np.inf)
    assert len(expected) > 80 and expected <= sent_at_once(deployed)
    plain = run({"kind": "recorded", "data": str(tmp_path / "table.csv")}, {"m": AWARE | {"send": send}}).summary
    alarmed = deployed.results.summary
    assert 0.93 < alarmed.coverage95[0] < 0.98
    assert alarmed.rmse_per_state[0] < 1.01 * plain.rmse_per_state[0]
