"""`needed_at: sensors`: every scheme pays to tell the sensors, and is scored on what they hold."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from studies import assert_same_tables, beliefs, by_method, linear, run

import sensornet

CENSOR = {"send": {"kind": "censor", "threshold": 1.5}, "estimate": "silence_aware"}
TARGET = {"kind": "moving_target", "sensors": 9}
FIELD = {"kind": "diffusion", "sensors": 9}


def both_services(world, methods, **keys):
    return (run(world, methods, **{"slots": 6} | keys, needed_at=place) for place in ("anywhere", "sensors"))


@pytest.mark.slow
@pytest.mark.parametrize("world", [TARGET, FIELD, {"kind": "tracked_target", "sensors": 9}])
def test_on_perfect_links_telling_costs_bytes_and_no_accuracy(world):
    methods = {"all": {}, "late": {"send": {"kind": "periodic", "every": 2, "batch": 3}}}
    if world["kind"] != "tracked_target":
        methods |= {kind: {"estimate": {"kind": kind, "nodes": 2}} for kind in ("gabp", "gabp_steady")}
    anywhere, sensors = map(by_method, both_services(world, methods, slots=4))
    assert_allclose(sensors.rmse, anywhere.rmse, rtol=1e-9)
    assert (anywhere.downlink_bytes == 0).all() and (sensors.downlink_bytes > 0).all()


def test_each_sensor_passes_on_only_the_states_below_it():
    network = {"topology": "grid", "radio": {"frame_overhead": 0}}
    summary = run(
        linear(observation=np.eye(16), process_noise=1), slots=2, needed_at="sensors", network=network
    ).summary
    assert summary.downlink_bytes[0] == summary.uplink_bytes[0] > 8 * 16  # down the way that each reading came up


def test_a_told_mean_serves_as_the_forecast_and_a_quiet_slot_is_free():
    anywhere, sensors = both_services(TARGET, {"all": CENSOR}, slots=25)
    assert_allclose(beliefs(sensors), beliefs(anywhere), rtol=1e-9)
    slots = sensors.slots
    assert (slots.rows_sent == 0).any() and ((slots.air_bytes == 0) == (slots.rows_sent == 0)).all()


def test_a_sensor_that_misses_the_estimate_carries_its_last_one_forward():
    anywhere, sensors = both_services(TARGET, {"all": {}}, slots=12, network={"loss": 0.3})
    centre = beliefs(anywhere)[0]
    held = sensors.estimates["mean"].to_numpy().reshape(12, 9, 4)
    carried = held[:-1] @ np.kron([[1, 1], [0, 1]], np.eye(2)).T
    told = np.isclose(held[1:], centre[1:, None]).all(axis=2)
    assert told.any() and not told.all()
    assert_allclose(held[1:][~told], carried[~told])


def test_on_a_field_a_whole_state_filter_is_scored_on_each_sensors_own_state():
    anywhere, sensors = both_services(FIELD, {"all": {"estimate": "local_kalman"}})
    own = anywhere.estimates["mean"].to_numpy().reshape(6, 9, 9).diagonal(0, 1, 2)
    assert_allclose(beliefs(sensors)[0], own)
    assert sensors.summary.air_bytes[0] == anywhere.summary.air_bytes[0]


def test_four_sensors_of_a_target_with_four_states_still_need_the_whole():
    _, sensors = both_services(TARGET | {"sensors": 4}, {"all": {}})
    assert sensors.estimates.node.nunique() == 4


@pytest.mark.slow
@pytest.mark.parametrize("world", [TARGET, FIELD])
def test_any_grouping_gives_the_same_tables(world):
    methods = {"all": CENSOR, "steady": {"estimate": {"kind": "gabp_steady", "nodes": 2}}}
    keys = {"slots": 6, "needed_at": "sensors", "network": {"loss": 0.2, "failures": [{"slot": 3, "nodes": [4]}]}}
    assert_same_tables(*(run(world, methods, {"sensors_per_actor": n}, **keys) for n in (9, 2)), 1e-9)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"methods": {"all": {"smooth": "rts"}}}, "too late to tell"),
        ({"network": {"mac": "lorawan"}}, "cannot be told"),
    ],
)
def test_what_cannot_tell_the_sensors_is_refused(keys, cause):
    with pytest.raises(sensornet.InputError, match=cause):
        sensornet.run({"world": FIELD, "needed_at": "sensors", "methods": {"all": {}}} | keys)
