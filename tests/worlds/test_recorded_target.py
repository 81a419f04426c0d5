"""Recordings of a target: made-up ones whose sensors are known, and real ones."""

import re

import numpy as np
import pandas as pd
import pytest
from studies import beliefs, by_method, run

import sensornet
from sensornet.readers import read_recording
from sensornet.readers.contents.positions import EARTH_RADIUS
from sensornet.readers.contents.true_path import read_true_path
from sensornet.readers.options import Track

PLACES = pd.DataFrame({"id": list("abcde"), "x": [0.0, 40, 40, 0, 22], "y": [0.0, 0, 30, 30, 16]})
BIASES = np.array([0.5, -1, 0, 2, 1])


def path_at(times):
    return np.column_stack([20 + 14 * np.cos(times / 9), 15 + 10 * np.sin(times / 7)])


def ranges(x, y):
    return 1.07 * np.hypot(x, y)


def recording(reads="range", reading=ranges, noise=0.2, biases=BIASES, slots=120, reach=np.inf, **keys):
    """Sensors read one at a time, and the truth has its own times. The clock starts at 1,000."""
    sensors = np.tile(np.arange(5), slots)
    times = 1000 + np.arange(5 * slots) // 5 + 0.02 * sensors
    offsets = path_at(times) - PLACES[["x", "y"]].to_numpy()[sensors]
    values = reading(*offsets.T) + biases[sensors] + noise * np.random.default_rng(0).standard_normal(len(times))
    data = pd.DataFrame({"time": times, "sensor": PLACES.id[sensors].to_numpy(), "value": values})
    moments = np.arange(990, 1005 + slots, 0.3)
    truth = pd.DataFrame(path_at(moments), columns=["x", "y"]).assign(time=moments)
    tables = {"data": data[np.hypot(*offsets.T) < reach], "positions": PLACES[::-1], "truth": truth}
    return {"kind": "recorded_target", "reads": reads, "format": {"period": 1}} | tables | keys


def notes(results):
    return " ".join(results.manifest["notes"])


def number_after(words, results):
    return float(re.search(rf"{words} (-?[\d.]*\d)", notes(results))[1])


def test_ranges_are_calibrated_on_the_true_path():
    results = run(recording())
    assert number_after("gain of", results) == pytest.approx(1.07, abs=0.01)
    assert number_after("biases from", results) == pytest.approx(-1, abs=0.15)
    assert number_after("noise of", results) == pytest.approx(0.2, rel=0.15)
    assert results.summary.rmse[0] < 0.2 and 0.5 < results.summary.nees[0] < 1.5
    np.testing.assert_allclose(
        results.trace.truth.to_numpy().reshape(-1, 2), path_at(1060.04 + np.arange(60)), atol=0.01
    )


@pytest.mark.slow
def test_the_replays_truth_reaches_no_estimate():
    world = recording()
    moved = world["truth"].assign(x=lambda rows: rows.x + 50 * (rows.time > 1059.1))
    np.testing.assert_array_equal(beliefs(run(world)), beliefs(run(world | {"truth": moved})))


@pytest.mark.slow
def test_later_readings_reach_no_estimate():
    world = recording()
    changed = world["data"].assign(value=lambda rows: rows.value + 5 * (rows.time > 1080))
    np.testing.assert_array_equal(*(beliefs(run(each))[0][:20] for each in (world, world | {"data": changed})))


@pytest.mark.parametrize(
    ("reading", "noise", "found"),
    [
        (lambda x, y: np.degrees(np.arctan2(x, y)) % 360, 1, "degrees, clockwise"),
        (lambda x, y: np.arctan2(y, x), 0.02, "radians, anticlockwise"),
    ],
)
def test_a_bearings_unit_and_direction_are_found_and_stated(reading, noise, found):
    results = run(recording("bearing", reading, noise, noise * BIASES))
    assert found in notes(results) and results.summary.rmse[0] < 0.4


def test_strengths_and_their_reach():
    world = recording("rssi", lambda x, y: -50 - 15 * np.log10(x * x + y * y + 4), 0.3, reach=28, slots=200)
    results = run(world | {"format": {"period": 1, "time_format": "s"}})
    assert number_after("gain of", results) == pytest.approx(1.5, rel=0.1)
    assert number_after("reach of about", results) == pytest.approx(28, rel=0.05)
    assert results.summary.rmse[0] < 0.6


@pytest.mark.usefixtures("only_svg")
@pytest.mark.slow
def test_without_truth_all_readings_are_the_reference(tmp_path):
    world = recording(biases=np.zeros(5), truth=None)
    results = run(world, {"all": {}, "few": {"send": "random"}}, {"out": tmp_path / "out"}, budget=0.4)
    assert by_method(results).rmse["all"] < 1e-9 < by_method(results).rmse.few
    assert np.abs(beliefs(results)[0] - path_at(1060.04 + np.arange(60))).mean() < 0.3
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "distance from the estimate from all readings" in page and "Typical error" not in page
    assert (tmp_path / "out/figures/track.svg").exists()


@pytest.mark.slow
def test_degrees_give_the_same_track_as_metres():
    def in_degrees(table):
        latitude, east = 50 + np.degrees(table.y / EARTH_RADIUS), np.degrees(table.x / EARTH_RADIUS)
        return table.drop(columns=["x", "y"]).assign(lat=latitude, lon=4 + east / np.cos(np.radians(50)))

    world = recording()
    on_the_globe = world | {key: in_degrees(world[key]) for key in ("positions", "truth")}
    assert run(on_the_globe).summary.rmse[0] == pytest.approx(run(world).summary.rmse[0], rel=0.01)
    with pytest.raises(sensornet.InputError, match="both in degrees"):
        run(on_the_globe | {"truth": world["truth"]})


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda world: {"truth": world["truth"].assign(time=world["truth"].time - 990)[:100]}, "one clock"),
        (lambda world: {"truth": world["truth"][["x", "y"]]}, "no column gives the time"),
        (lambda world: {"reads": "rssi"}, "rise where `rssi` would fall"),
        (lambda world: {"truth": None, "data": world["data"].eval("value = 1000 * value")}, "in metres"),
        (lambda world: {"train": 0.1}, "too few to calibrate"),
        (lambda world: {"positions": PLACES[:4]}, "no position for 'e'"),
        (lambda world: {"positions": PLACES.assign(x=1.0, y=1.0)}, "two places"),
    ],
)
def test_bad_input_names_its_cause(change, cause):
    world = recording()
    with pytest.raises(sensornet.InputError, match=cause):
        run(world | change(world))


def test_a_path_that_does_not_explain_the_readings_is_doubted():
    world = recording()
    assert not run(world).warnings
    assert "explains only" in run(world | {"reads": "bearing"}).warnings[0]


def fault_of(world):
    row = run(world).summary.iloc[0]
    assert "calibration" in row["flags"].split() and row.calibration_fault in row.caveats
    return row.calibration_fault


def short(**keys):
    """With no truth, and as few slots as the search for the calibration can do with."""
    return recording(**{"biases": np.zeros(5), "truth": None, "slots": 60} | keys)


def bearings(x, y):
    return np.degrees(np.arctan2(y, x))


@pytest.mark.usefixtures("only_svg")
@pytest.mark.slow
def test_swapped_sensors_are_named_in_the_warnings_and_the_report(tmp_path):
    world = recording(positions=PLACES.assign(id=list("adcbe")))
    results = run(world, options={"out": tmp_path / "out"})
    assert "'b', 'd' fit each other's positions" in results.warnings[0]
    assert "calibration" in results.summary["flags"][0] and "'b', 'd'" in results.summary.caveats[0]
    assert "so those are likely swapped" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(("offset", "said"), [(3, "3 s late"), (-1.5, "1.5 s early")])
def test_the_offset_of_the_true_paths_clock_is_named(offset, said):
    world = recording(format={"period": 1, "time_format": "s"})
    assert said in fault_of(world | {"truth": world["truth"].eval(f"time = time + {offset}")})


def test_a_misplaced_sensor_is_named():
    assert "readings of 'e' stay off" in fault_of(recording(positions=PLACES.assign(x=[0, 40, 40, 0, 27.0])))


def test_a_sensor_that_changes_in_the_replay_is_named():
    world = recording()
    moved = world["data"].assign(value=lambda rows: rows.value + 4 * (rows.time > 1062) * (rows.sensor == "c"))
    assert re.match("in the replay the readings of.* 'c'", fault_of(world | {"data": moved}))


@pytest.mark.slow
def test_sensors_that_face_their_own_ways_need_their_headings():
    headings = np.array([40.0, 135, -100, 0, 170])
    world = short(reads={"kind": "bearing", "direction": "anticlockwise"}, reading=bearings, noise=1, biases=-headings)
    assert "`heading`" in fault_of(world)
    results = run(world | {"positions": PLACES.assign(**{"heading (rad)": np.radians(headings)})})
    assert results.summary["flags"].isna().all()
    assert np.abs(beliefs(results)[0] - path_at(1030.04 + np.arange(30))).mean() < 0.3


def wide(places, path, **keys):
    ranges = np.linalg.norm(path[:, None] - places, axis=2)
    ranges += np.random.default_rng(0).normal(0, 0.1, ranges.shape)
    return {"kind": "recorded_target", "data": ranges, "positions": places} | keys


@pytest.mark.slow
def test_what_the_readings_cannot_tell_apart_is_flagged():
    path = path_at(np.arange(50.0))
    assert "one line" in fault_of(wide(np.array([[0.0, -10], [20, -5], [40, 0]]), path))
    path[:30] = path[30]
    assert "hardly moves" in fault_of(wide(np.array([[0.0, 0], [40, 0], [20, 35]]), path))


@pytest.mark.slow
def test_a_target_that_was_parked_in_training_is_followed_when_it_sets_off():
    times = np.arange(120.0)
    path = path_at(np.maximum(times, 62) / 2)
    truth = pd.DataFrame({"time": times, "x": path[:, 0], "y": path[:, 1]})
    world = wide(PLACES[["x", "y"]].to_numpy(), path, truth=truth)
    results = run(world | {"data": pd.DataFrame(world["data"], columns=PLACES.id).assign(time=times)})
    assert results.summary.rmse[0] < 0.15 and "its speed is a guess" in notes(results)


def test_a_target_is_not_tied_to_the_corner_that_it_trained_in():
    """Signal strengths say little, so the motion's model decides."""
    times = np.arange(160.0)
    path = np.column_stack([np.interp(times, [0, 40, 80, 160], axis) for axis in ([38, 28, 28, 2], [2, 2, 12, 28])])
    places = np.array([(x, y) for x in (0.0, 13, 27, 40) for y in (0, 15, 30)])
    levels = -50 - 10 * np.log10(((path[:, None] - places) ** 2).sum(axis=2) + 1)
    data = pd.DataFrame(levels + np.random.default_rng(0).normal(0, 4, levels.shape)).add_prefix("s").assign(time=times)
    truth = pd.DataFrame({"time": times, "x": path[:, 0], "y": path[:, 1]})
    results = run({"kind": "recorded_target", "reads": "rssi", "data": data, "positions": places, "truth": truth})
    assert results.summary.rmse[0] < 3


@pytest.mark.slow
@pytest.mark.parametrize("level", [None, 1.5])
def test_each_sensors_height_is_used(level):
    """The target's own level comes from the true path, or is fitted."""
    heights = np.array([0.5, 12, 3, 9, 7])
    above = np.tile(heights - 1.5, 120)
    world = recording(reading=lambda x, y: np.sqrt(x * x + y * y + above**2), noise=0.05)
    world["positions"] = PLACES.assign(**{"z (cm)": 100 * heights})
    if level:
        world["truth"] = world["truth"].assign(z=level)
    results = run(world)
    assert number_after("sensors", results) == pytest.approx(-1, abs=0.3)
    assert number_after("noise of", results) < 0.1


@pytest.mark.parametrize(
    ("header", "cells", "track", "expected"),
    [
        ("a (ft),b [cm]", "10,200", Track(False, "m"), [3.048, 2]),
        ("a （ft）,b (m)\n-,-,-", "10,2", Track(False, "m"), [3.048, 2]),
        ("a_mm,b_mm", "1500,200", Track(False, "m"), [1.5, 0.2]),
        ("a,b", "1500 mm,2 m", Track(False, "m"), [1.5, 2]),
        ("hall_ft,porch", "10,20", Track(False, "m"), [10, 20]),
        ("a (rad),b (deg)", "2,3", Track(True, "degrees"), [np.degrees(2), 3]),
        ("a (rad),b (°)", "2,90", Track(True), [2, np.pi / 2]),
        ("a (m),b (m)", "0,-1", Track(False, "m", positive=True), [np.nan, np.nan]),
    ],
)
def test_units_are_converted_and_impossible_ranges_are_missing(save, header, cells, track, expected):
    table = read_recording(save(f"time,{header}\n0,{cells}\n1,7,8\n2,9,8\n"), track=track)
    np.testing.assert_allclose(table.values[0], expected)


@pytest.mark.parametrize(("header", "cause"), [("a (deg),b (deg)", "unit of length"), ("a (ft),b", "no unit")])
def test_units_that_do_not_fit_are_refused(save, header, cause):
    with pytest.raises(sensornet.InputError, match=cause):
        read_recording(save(f"time,{header}\n0,1,2\n1,7,8\n2,9,8\n"), track=Track(False, "m"))


@pytest.mark.slow
def test_a_long_table_in_feet_and_a_wide_one_with_units_give_the_same_track():
    world = recording()
    data = world["data"]
    feet = data.assign(range_ft=data.value / 0.3048).drop(columns="value")
    assert run(world | {"data": feet}).summary.rmse[0] == pytest.approx(run(world).summary.rmse[0])
    table = data.assign(time=data.time.round()).pivot(index="time", columns="sensor", values="value")
    assert run(world | {"data": table.add_suffix(" (m)").reset_index()}).summary.rmse[0] < 0.25


def test_a_gap_with_no_readings_is_noted_and_not_scored():
    world = recording(slots=180)
    results = run(world | {"data": world["data"].query("not 1110 <= time < 1150")})
    assert "50 slots of the replay, from slot 21, are not scored" in notes(results)
    assert results.summary.rmse[0] < 0.25 and results.summary.lost_share[0] == 0


@pytest.mark.slow
def test_censoring_is_not_starved_after_a_gap():
    world = recording(slots=400, train=0.25)
    world["data"] = world["data"].query("not 1120 <= time < 1340")
    slots = run(world, {"it": {"send": "censor", "estimate": "silence_aware"}}, budget=0.3).slots
    assert slots.rows_sent[250:].mean() >= 0.3 * 5


def test_a_true_path_that_comes_in_bursts_is_interpolated(save):
    times = (3 * np.arange(20)[:, None] + 0.01 * np.arange(5)).ravel()
    path = read_true_path(save("t,x,y\n" + "".join(f"{time},{2 * time},0.5\n" for time in times)))
    np.testing.assert_allclose(path.at(np.arange(0, 57, 0.5))[:, 0], np.arange(114))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_tune_searches_on_the_training_share():
    scenario = {"world": recording(), "target_rmse": 0.6, "methods": {"it": {"send": "censor"}}}
    row = sensornet.tune(scenario).summary.iloc[0]
    assert row.rmse < 0.75 and row.sent_fraction < 0.6


def test_the_radios_stand_where_the_sensors_do():
    with pytest.raises(sensornet.InputError, match="elsewhere"):
        run(recording(), network={"topology": "grid"})


def test_rounds_stay_together_and_angles_average_the_short_way(save):
    rows = "time,sensor,value\n0,a,10\n0.01,b,20\n0.99,a,359\n1.01,a,3\n1.02,b,21\n1.98,a,11\n2.03,b,22\n"
    table = read_recording(save(rows), None, sensornet.readers.TableFormat(period=1), track=Track(angles=True))
    np.testing.assert_allclose(table.values, [[10, 20], [1, 21], [11, 22]])


def test_a_true_path_is_unknown_across_a_gap(save):
    rows = "t,x,y\n" + "".join(f"{time},{2 * time},0.5\n" for time in (13, 10, 11, 12, 30, 31)) + "20,,\n"
    path = read_true_path(save(rows)).at(np.array([9, 10.5, 13, 20, 30.5, 32]))
    np.testing.assert_allclose(path[:, 0], [np.nan, 21, 26, np.nan, 61, np.nan])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "reads", "period", "most"),
    [("plaza2", "range", 0.85, 0.833), ("labyrinth", "range", 0.512, 0.111), ("ble_rssi", "rssi", 0.45, 2.266)],
)
def test_real_recordings(data, name, reads, period, most):
    files = {key: data / "tracks" / name / f"{key}.csv" for key in ("positions", "truth")}
    world = {"kind": "recorded_target", "reads": reads, "data": data / "tracks" / name / "readings.csv"} | files
    methods = {"all": {}, "random": {"send": "random"}, "aware": {"send": "censor", "estimate": "silence_aware"}}
    rows = by_method(run(world | {"format": {"period": period}}, methods, budget=0.1))
    errors = rows.rmse
    assert rows.calibration_fault.isna().all()
    assert errors["all"] < most and errors.aware < errors.random
