import made_up
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from studies import beliefs, by_method, run

from sensornet import InputError
from sensornet.catalogue import load_kinds
from sensornet.engine.job import Job
from sensornet.numerics.arrays import dense
from sensornet.scenario.study import load_study


def set_up(world, **keys):
    load_kinds()
    scenario = load_study({"world": world, "methods": {"all": {}}, **keys}).points[0].scenario
    return Job(scenario, scenario.methods["all"], "test").setup()


@pytest.mark.slow
@pytest.mark.parametrize(
    "world",
    [
        {"kind": "cyclic_shift", "states": 8, "sensors": 10},
        {"kind": "spiral", "sensors": 10},
        {"kind": "diffusion", "sensors": 12, "observed": 0.5, "correlation_length": 0.3},
        {"kind": "moving_target"},
        {"kind": "traffic_matrix", "flows": 12, "links": 8},
        {"kind": "link_costs", "flows": 12, "links": 8},
        {"kind": "sparse_changes", "states": 16, "sensors": 8, "changes": 2},
    ],
    ids=lambda world: world["kind"],
)
def test_each_world_follows_the_model_that_it_states(world):
    assert run(world, options={"save_estimates": False}, slots=10, runs=80).summary.nees[0] == pytest.approx(
        1, abs=0.15
    )


def test_the_shift_is_cyclic():
    F = dense(set_up({"kind": "cyclic_shift", "states": 5}).first_step.transition)
    assert (F @ np.arange(5)).tolist() == [1, 2, 3, 4, 0]


def test_diffusion_uses_metropolis_weights_on_the_radio_graph():
    F = dense(set_up({"kind": "diffusion", "sensors": 4}, network={"topology": "grid"}).first_step.transition)
    ring = np.array([[0, 1, 1, 0], [1, 0, 0, 1], [1, 0, 0, 1], [0, 1, 1, 0]])
    assert_allclose(F, 0.995 * (np.eye(4) - (2 * np.eye(4) - ring) / 3 / 2))


def test_the_network_worlds_have_the_papers_sizes():
    routing = dense(set_up("traffic_matrix").first_step.observation)
    assert routing.shape == (189, 689) and set(np.unique(routing)) == {0, 1}
    assert_allclose(dense(set_up("link_costs").first_step.observation), routing.T)


def test_flows_follow_shortest_paths_of_a_users_graph(tmp_path):
    (tmp_path / "path.csv").write_text("from,to\na,b\nb,c\nc,d\n")
    routing = dense(set_up({"kind": "traffic_matrix", "graph": tmp_path / "path.csv"}).first_step.observation)
    assert sorted(routing.sum(axis=0)) == [2, 2, 2, 2, 3, 3] and sorted(routing.sum(axis=1)) == [4, 4, 6]


def recording(path, values):
    np.savetxt(path, values, delimiter=",", header="a,b,c", comments="")
    return {"kind": "recorded", "data": path}


@pytest.mark.slow
def test_a_recording_is_fitted_and_tuned_on_its_training_share_alone(tmp_path):
    values = np.random.default_rng(0).standard_normal((120, 3)).cumsum(axis=0)
    later = np.vstack([values[:90], 50 * values[90:]])
    methods = {"all": {"send": "censor", "estimate": "silence_aware"}}
    first, second = (run(recording(tmp_path / "t.csv", table), methods, budget=0.3) for table in (values, later))
    assert len(first.slots) == 60 and first.summary.threshold[0] == second.summary.threshold[0]
    assert_allclose(beliefs(first)[0][:30], beliefs(second)[0][:30], rtol=0)
    assert_allclose(first.trace.query("name == 'b'").truth, values[60:, 1])


def test_gaps_in_a_recording_are_neither_sent_nor_scored(tmp_path):
    values = np.random.default_rng(0).standard_normal((40, 3)).cumsum(axis=0)
    values[25, 1] = values[30] = np.nan
    slots = run(recording(tmp_path / "t.csv", values)).slots
    assert slots.rows_sent[[4, 5, 10]].tolist() == [3, 2, 0]
    assert slots.squared_error.isna().tolist() == [slot == 11 for slot in slots.slot]
    assert slots.squared_error.max() < 1e-3


def test_positions_are_matched_by_id(tmp_path):
    (tmp_path / "places.csv").write_text("id,x,y\nc,30,0\nspare,9,9\na,10,0\nb,20,0\n")
    world = recording(tmp_path / "t.csv", np.random.default_rng(0).random((10, 3))) | {
        "positions": tmp_path / "places.csv"
    }
    assert run(world).nodes.set_index("node").x[["a", "b", "c"]].tolist() == [10, 20, 30]


DELTA = {name: {"send": "delta", "estimate": name} for name in ("hold", "silence_aware")}


@pytest.mark.slow
@pytest.mark.parametrize("training", [5.0, np.nan], ids=["stuck", "installed late"])
def test_a_sensor_that_moves_only_after_training_is_followed(tmp_path, training):
    values = np.random.default_rng(0).standard_normal((400, 3)).cumsum(axis=0)
    usual = by_method(run(recording(tmp_path / "t.csv", values), DELTA, budget=0.25))
    values[:200, 1] = training
    results = run(recording(tmp_path / "t.csv", values), DELTA | {"all": {}}, budget=0.25)
    rows = by_method(results)
    assert rows.rmse["all"] < 0.01 and (rows.rmse[list(DELTA)] < 1.3 * usual.rmse).all()
    assert any("no change at 'b'" in note for note in results.manifest["notes"])


@pytest.mark.slow
def test_silence_from_a_switch_means_no_change(tmp_path):
    switches = (np.random.default_rng(0).random((400, 3)) < 0.05).cumsum(axis=0) % 2
    methods = {"aware": {"send": {"kind": "delta", "threshold": 0.5}, "estimate": "silence_aware"}}
    assert run(recording(tmp_path / "t.csv", switches), methods).summary.rmse[0] < 0.01


def test_only_keeps_some_sensors_and_unlike_units_are_noted(tmp_path):
    world = recording(tmp_path / "t.csv", np.random.default_rng(0).random((20, 3)) * [1, 1000, 1])
    assert any("'b' moves" in note for note in run(world).manifest["notes"])
    assert run(world | {"only": ["c", "a"]}).nodes.node.tolist() == ["a", "c", "centre"]
    with pytest.raises(InputError, match="only: the table has no sensor 'd'"):
        run(world | {"only": ["d"]})


@pytest.mark.slow
def test_frozen_stretches_and_absurd_values_are_named(tmp_path):
    table = made_up.weather(np.random.default_rng(0), 200, 3)
    assert not any("replay takes" in note for note in run(recording(tmp_path / "t.csv", table)).manifest["notes"])
    table[120:160, 1], table[170, 2] = 14.5, 850
    notes = " ".join(run(recording(tmp_path / "faulty.csv", table)).manifest["notes"])
    assert "'b', which repeats 14.5 from slot 21 to 60" in notes
    assert "The worst is 850 at 'c' in slot 71" in notes


def test_directions_that_wrap_round_are_warned_of_and_a_switching_load_is_not():
    generator = np.random.default_rng(0)
    angles = np.cumsum(generator.normal(0, 4, 200)) / 3 + generator.normal(0, 6, 200)
    load = 350 * (np.arange(200) // 20 % 2) + generator.uniform(0, 2, 200)
    table = pd.DataFrame({"vane": angles % 360, "wind direction": (angles + 180) % 360, "pump": load})
    (warning,) = [text for text in run({"kind": "recorded", "data": table}).warnings if "wrap round" in text]
    assert "at 'vane' look like directions" in warning
