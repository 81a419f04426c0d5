"""Studies of boards: one radio each, a target for each quantity, and no result that depends on a unit."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from studies import run

import sensornet
from sensornet import InputError
from sensornet.results.report import answer
from sensornet.scenario.yaml_text import load_yaml

FORTNIGHT = Path(__file__).parents[2] / "scenarios/rooms.csv"
ROOMS = pd.read_csv(FORTNIGHT, index_col=0, parse_dates=True)[:240]
PATTERNS = {"temperature": "{sensor} Temperature*", "humidity": "{sensor} Humidity*", "co2": "{sensor} CO2*"}
TARGETS = {"temperature": 0.2, "humidity": 1, "co2": 50}
THRESHOLDS = {"temperature": 0.35, "humidity": 1.25, "co2": 80.5}
OFFICE = Path(os.environ.get("SENSORNET_DATA", "absent"), "boards/office.csv.gz")


def boards(table=ROOMS, **keys):
    return {"kind": "recorded", "data": table, "quantities": PATTERNS, **keys}


def held(readings, thresholds, heartbeat=np.inf):
    """What one board has last sent in each slot, and whether it spoke."""
    last, silent, slots = np.full(len(thresholds), np.inf), 0, []
    for now in readings:
        speaks = (abs(now - last) > thresholds).any() or silent >= heartbeat
        last, silent = (now, 0) if speaks else (last, silent + 1)
        slots.append((last, speaks))
    return map(np.array, zip(*slots, strict=True))


def test_delta_on_boards_sends_and_scores_as_a_plain_loop():
    method = {"send": {"kind": "delta", "threshold": THRESHOLDS, "heartbeat": 6}, "estimate": "hold"}
    results = run(boards(), {"delta": method}, target_error=TARGETS)
    spoke, errors = {}, []
    for room in ("office", "meeting", "lab", "store"):
        readings = ROOMS.filter(like=room)[120:]
        last, spoke[room] = held(readings.to_numpy(), list(THRESHOLDS.values())[: readings.shape[1]], 6)
        errors.append(readings - last)
    errors = pd.concat(errors, axis=1)
    assert results.nodes.set_index("node").messages.to_dict() == {k: v.sum() for k, v in spoke.items()} | {"centre": 0}
    assert_array_equal(results.slots.payload_bytes, 8 * np.dot([3, 3, 3, 2], list(spoke.values())))
    typical = [np.sqrt((errors.filter(like=word) ** 2).mean(axis=None)) for word in ("Temp", "Hum", "CO2")]
    table = results.quantities
    assert table.quantity.tolist() == list(TARGETS) and table.unit.tolist() == ["°C", "%", "ppm"]
    assert_allclose(table[["error", "target", "threshold"]].T, [typical, [*TARGETS.values()], [*THRESHOLDS.values()]])
    assert results.summary.rmse_per_state[0] == pytest.approx((table.error / table.target).max())
    assert_allclose(results.estimates["mean"].to_numpy().reshape(120, -1), ROOMS[120:] - errors)


@pytest.mark.slow
@pytest.mark.skipif(not OFFICE.exists(), reason="needs SENSORNET_DATA")
def test_a_real_office_sends_as_a_plain_loop():
    thresholds = {"Temperature": 0.205, "Humidity": 0.505, "CO2": 30.005}
    method = {"send": {"kind": "delta", "threshold": thresholds}, "estimate": "hold"}
    results = run(boards(OFFICE, quantities={name: name for name in thresholds}), {"delta": method})
    _, spoke = held(pd.read_csv(OFFICE, index_col=0).to_numpy()[3000:], list(thresholds.values()))
    assert_array_equal(results.slots.messages, spoke)


@pytest.mark.usefixtures("brief_rehearsals")
@pytest.mark.slow
@pytest.mark.parametrize("precision", ["float16", 8])
def test_no_result_depends_on_a_unit(precision):
    """A threshold of 0.3 is a whole number of the readings' steps, so many changes tie with it."""

    def study(factor):
        table = ROOMS * np.where(ROOMS.columns.str.contains("Temp"), factor, 1)
        ties = {"kind": "delta", "threshold": THRESHOLDS | {"temperature": 0.3 * factor}}
        methods = {"ties": {"send": ties, "estimate": "hold"}, "random": {"send": "random"}}
        methods |= {rule: {"send": rule, "estimate": "silence_aware"} for rule in ("delta", "censor")}
        targets, network = TARGETS | {"temperature": 0.2 * factor}, {"mac": "csma", "precision": precision}
        return run(boards(table), methods, target_error=targets, budget=0.3, network=network)

    plain, scaled = study(1), study(1000)
    assert_array_equal(plain.slots[["messages", "air_bytes"]], scaled.slots[["messages", "air_bytes"]])
    assert_array_equal(plain.nodes.lifetime_days, scaled.nodes.lifetime_days)
    assert_allclose(plain.quantities.error * np.tile([1000, 1, 1], 4), scaled.quantities.error, rtol=1e-6)


def test_a_budget_is_the_share_of_slots_in_which_a_board_speaks():
    methods = {rule: {"send": rule, "estimate": "hold"} for rule in ("random", "delta")}
    results = run(boards(only=["office", "lab"]), methods, target_error=TARGETS, budget=0.25)
    assert_array_equal(results.slots.rows_sent, 3 * results.slots.messages)
    assert_allclose(results.summary.messages / 2, 0.25, rtol=0.15)


def test_each_quantity_is_quantised_over_its_own_range():
    ranges = {"temperature": [10, 30], "humidity": [20, 84], "co2": [0, 4000]}
    results = run(boards(), {"all": {"estimate": "hold"}}, network={"precision": 8, "range": ranges})
    assert_allclose(results.quantities.error, np.array([20, 64, 4000]) / 256 / 12**0.5, rtol=0.15)
    assert (results.slots.payload_bytes == 11).all()


def test_one_quantity_over_its_target_is_a_miss_that_the_answer_names():
    method = {"send": {"kind": "delta", "threshold": {"temperature": 0.1, "humidity": 9, "co2": 9}}, "estimate": "hold"}
    results = run(boards(), {"delta": method}, target_error={"temperature": 5, "humidity": 0.01, "co2": 500})
    assert results.verdicts[0].status == "missed"
    assert "% in humidity (target 0.01, missed by" in (headline := answer(results)[0]) and "humidity sets" in headline


def test_pooled_quantities_get_a_warning_that_says_what_to_write():
    [warning] = run({"kind": "recorded", "data": ROOMS[:20]}, {"all": {"estimate": "hold"}}).warnings
    assert 'quantities: {temperature: "{sensor} Temperature (°C)", humidity:' in warning


def delta(threshold):
    return {"methods": {"m": {"send": {"kind": "delta", "threshold": threshold}}}}


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"target_error": 0.3}, r"target_error: give one for each quantity, as in `target_error: \{temperature"),
        ({"target_rmse": 0.3}, "each quantity has its own target"),
        ({"target_error": {"temperature": 1, "humidity": 1}}, "has none for 'co2'"),
        ({"target_error": TARGETS | {"co2": -1}}, "target_error.co2: expected greater than 0"),
        ({"unit": {"humidty": "%"}}, "Did you mean 'humidity'"),
        ({"network": {"range": dict.fromkeys(TARGETS, (1, 0))}}, "the lowest reading, then the highest"),
        (delta(0.5), "threshold: give one for each quantity"),
        (delta(THRESHOLDS) | {"world": boards(quantities=None)}, "needs `world.quantities`"),
        ({"world": boards(rows_per_sensor=3)}, "does not go with `quantities`"),
        ({"world": boards(ROOMS.rename(columns={"lab Temperature (°C)": "lab Temperature (°F)"}))}, "'°C', '°F'"),
    ],
)
def test_a_mapping_that_does_not_fit_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        sensornet.run({"world": boards(), "methods": {"m": {}}} | keys)


@pytest.mark.parametrize(("unit", "first"), [("%", 55.3), ("% RH", 55.3), (None, 0.553)])
def test_per_cent_cells_keep_their_number_under_that_unit(save, unit, first):
    results = run({"kind": "recorded", "data": save("a\n54.1%\n54.9%\n55.3%\n56.0%\n")}, unit=unit)
    assert results.trace.truth[0] == pytest.approx(first)
    assert any("divided by 100" in note for note in results.manifest["notes"]) == (unit is None)


@pytest.mark.slow
def test_waiting_keeps_boards_whole_and_each_quantity_on_its_range():
    rules = {
        "at_once": {"kind": "delta", "threshold": THRESHOLDS},
        "batched": {"kind": "delta", "threshold": THRESHOLDS, "batch": 4},
        "spaced": {"kind": "delta", "threshold": THRESHOLDS, "min_interval": 3},
        "periodic": {"kind": "periodic", "every": 3},
    }
    methods = {name: {"send": rule, "estimate": "hold"} for name, rule in rules.items()}
    results = run(boards(only=["lab"]), methods, target_error=TARGETS, network={"precision": 6})
    errors = results.quantities.groupby("method").error
    assert_allclose(errors.get_group("batched"), errors.get_group("at_once"))
    slots = results.slots.query("method != 'batched'")
    assert_array_equal(slots.rows_sent, 3 * slots.messages)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*outside the quantiser")
def test_tune_gives_thresholds_and_ranges_in_each_unit(tmp_path):
    methods = {"delta": {"send": "delta", "estimate": "hold"}}
    scenario = {"world": boards(FORTNIGHT), "methods": methods, "target_error": TARGETS, "network": {"precision": 12}}
    results = sensornet.tune(scenario, out=tmp_path / "out")
    table = results.quantities.set_index("quantity")
    assert 0.6 < (table.error / table.target).max() <= 1
    tuned = load_yaml(tmp_path / "out/tuned.yaml").data
    assert tuned["methods"]["delta"]["send"]["threshold"] == table.threshold.to_dict()
    low, high = tuned["network"]["range"]["co2"]
    assert 0 < low < 425 and 1000 < high < 3000
    firmware = {value.name: value for value in results.tuned[0].firmware}
    assert firmware["threshold of co2"][1:] == (table.threshold.co2, "ppm")
    assert firmware["range of co2"].value == f"{low:g} to {high:g}"
