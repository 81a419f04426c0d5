"""`sensornet.tune` on simulated worlds and on recordings."""

import warnings

import numpy as np
import pandas as pd
import pytest
from pydantic import Field, create_model
from studies import assert_same_tables, by_method

import sensornet
from sensornet.extend import RULES, Kind, RowRule
from sensornet.scenario.study import load_study
from sensornet.scenario.yaml_text import load_yaml
from sensornet.study import scheduling
from sensornet.study.plan import make_plan
from sensornet.study.tune.knobs import knob_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SIMULATED = {"world": {"kind": "cyclic_shift", "sensors": 60, "states": 10}, "slots": 20, "runs": 4, "seed": 3}
RANDOM = {"random": {"send": "random"}}


def walks(slots=200, seed=0):
    return np.random.default_rng(seed).standard_normal((slots, 5)).cumsum(axis=0)


def tune_recording(data, methods, **keys):
    return sensornet.tune({"world": {"kind": "recorded", "data": data}, "methods": methods, "target_error": 1} | keys)


def firmware(results, method):
    return {value.name: value.value for tuned in results.tuned if tuned.method == method for value in tuned.firmware}


@pytest.mark.slow
def test_the_settings_are_fixed_rerun_and_hold_on_new_runs(monkeypatch):
    methods = RANDOM | {"all": {}, "censor": {"send": "censor", "estimate": {"kind": "update_selection", "step": 0}}}
    scenario = SIMULATED | {"methods": methods, "target_error": 0.09, "sweep": {"budget": [0.1, 0.2]}}
    keys, perform = [], scheduling.perform
    monkeypatch.setattr(scheduling, "perform", lambda run, host: keys.append(run.keys) or perform(run, host))
    results = sensornet.tune(scenario, save_estimates=True)
    searched, confirmed = keys[:-12], keys[-12:]
    assert {each.run for each in confirmed} == {0, 1, 2, 3} and not set(searched) & set(confirmed)
    assert {each.seed for each in keys} == {3}

    assert results.summary.method.tolist() == list(methods) and "budget" not in results.summary
    assert [tuned.knob for tuned in results.tuned] == ["budget", None, "threshold"]
    written = load_yaml(results.folder / "tuned.yaml").data["methods"]
    assert written["random"]["budget"] == firmware(results, "random")["budget"]
    assert written["censor"]["send"]["threshold"] == firmware(results, "censor")["threshold"]
    assert written["censor"]["estimate"]["threshold"] == 0
    assert_same_tables(results, sensornet.run(results.folder / "tuned.yaml", save_estimates=True))
    errors = by_method(sensornet.run(results.folder / "tuned.yaml", overrides={"runs": 30})).rmse_per_state
    assert errors[["random", "censor"]].between(0.88 * 0.09, 1.03 * 0.09).all()


@pytest.mark.slow
def test_a_target_out_of_reach_is_said_plainly():
    with pytest.warns(UserWarning, match="No setting of 'random' meets the target"):
        results = sensornet.tune(SIMULATED | {"methods": RANDOM, "target_error": 1e-3, "runs": 1})
    assert not results.tuned[0].reached and firmware(results, "random")["budget"] == 1
    assert results.verdicts[0].status == "missed" and not results.summary.chosen.any()


@pytest.mark.slow
def test_under_contention_it_sends_less_to_be_more_accurate():
    network = {"mac": {"kind": "csma", "window_seconds": 0.01}}
    scenario = SIMULATED | {"methods": RANDOM | {"all": {}}, "network": network, "target_error": 0.1, "runs": 3}
    scenario["world"] = scenario["world"] | {"sensors": 1000}  # the error is lowest, about 0.09, at a budget of 0.07
    summary = by_method(sensornet.tune(scenario))
    assert summary.rmse_per_state["all"] > 0.1 and summary.sent_fraction["random"] < 0.1
    assert summary.rmse_per_state["random"] < 0.1


@pytest.mark.slow
def test_a_recording_is_searched_without_its_replay_and_a_miss_is_told():
    calm, methods = walks(), {"delta": {"send": "delta", "estimate": "hold"}, "censor": {"send": "censor"}} | RANDOM
    stormy = np.vstack([calm[:100], calm[99] + 3 * (calm[100:] - calm[99])])
    first = tune_recording(calm, methods)
    rows = by_method(first)
    assert rows.rmse_per_state.between(0.7, 1.1).all()
    assert rows["flags"].fillna("").to_dict() == {"delta": "", "censor": "rough", "random": "rough"}
    assert "could not win" in rows.caveats["censor"]
    with pytest.warns(UserWarning) as caught:
        second = tune_recording(stormy, methods)
    pd.testing.assert_frame_equal(first.search, second.search)
    excess = by_method(second).rmse_per_state["random"] - 1
    assert excess > 1 and any(f"missed it by {100 * excess:.1f}%" in str(each.message) for each in caught)
    assert sensornet.run(second.folder / "tuned.yaml").summary.rmse.tolist() == second.summary.rmse.tolist()


@pytest.mark.slow
def test_a_threshold_in_noise_units_means_the_same_in_trials_as_when_deployed():
    data = walks(400)
    data[:100] *= 0.2  # the trials' model is fitted to these slots alone, and so assumes less noise
    results = tune_recording(data, {"censor": {"send": "censor"}}, target_error=2)
    assert results.summary.rmse_per_state[0] == pytest.approx(results.tuned[0].search_error, rel=0.3)


@pytest.mark.slow
def test_the_firmware_lists_the_bytes_that_a_lossy_link_adds():
    aware = {"send": "delta", "estimate": "silence_aware"}
    results = tune_recording(walks(40), {"aware": aware, "plain": {"send": "delta"}}, network={"loss": 0.1})
    assert firmware(results, "aware")["sequence number"] == 1 and "sequence number" not in firmware(results, "plain")


@pytest.mark.slow
def test_swept_choices_are_searched_too_and_the_range_is_fixed():
    sweep = {"network.precision": ["float64", 8], "methods.delta.send.heartbeat": [1, 50], "network.merge": [False]}
    results = tune_recording(walks(80), {"delta": {"send": "delta"}, "all": {}}, sweep=sweep)
    values, network = firmware(results, "delta"), load_yaml(results.folder / "tuned.yaml").data["network"]
    assert (values["bits"], values["heartbeat"], network["precision"]) == (8, 50, 8)
    assert (values["send"], values["estimate"], values["merge"]) == ("delta", "kalman", "False")
    assert values["range"] == "{:g} to {:g}".format(*network["range"])
    assert len(results.summary) == 2 and len(results.search.query("method == 'all'")) == 2


@pytest.mark.slow
def test_a_failure_that_names_another_methods_node():
    methods = RANDOM | {"gabp": {"estimate": {"kind": "gabp", "nodes": 2}}}
    scenario = SIMULATED | {"methods": methods, "target_error": 1, "slots": 2, "runs": 1}
    node = sensornet.run(scenario).nodes.query("role == 'centre'").node.iloc[0]
    results = sensornet.tune(scenario | {"network": {"failures": [{"slot": 9, "nodes": [node]}]}})
    assert len(results.summary) == 2


def test_a_method_that_fails_in_its_search_leaves_the_others(own_kinds):
    @RULES.register("frail")
    class Frail(RowRule):
        def choose(self, now):
            assert self.deployment.budget == 0.05, "only the scenario's own budget works"
            return now.readings > 0

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        methods = {"frail": {"send": "frail"}, "all": {}}
        results = sensornet.tune(SIMULATED | {"methods": methods, "target_error": 1, "runs": 1})
    assert results.summary.method.tolist() == ["all"] == [tuned.method for tuned in results.tuned]
    assert any("'frail' failed" in str(each.message) for each in caught) and not results.manifest["complete"]


class Changes(RowRule):
    """Send-on-delta, as a user might write it."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.last = np.full(len(self.owners), np.inf)

    def choose(self, now):
        moved = np.abs(now.readings - self.last) > self.options.threshold
        self.last[moved] = now.readings[moved]
        return moved


@pytest.mark.slow
def test_a_users_threshold_is_searched_as_that_of_delta_is(own_kinds):
    class Options(Kind):
        threshold: float = 0.05

    RULES.register("mine", Options)(Changes)
    results = tune_recording(walks(), {rule: {"send": rule, "estimate": "hold"} for rule in ("mine", "delta")})
    rows = by_method(results)
    assert rows.air_bytes["mine"] == pytest.approx(rows.air_bytes["delta"], rel=0.1) and rows["flags"].isna().all()
    assert rows.threshold["mine"] == firmware(results, "mine")["threshold"]


@pytest.mark.parametrize(
    ("field", "lowest", "highest"),
    [((float, Field(0.5, gt=0.1, le=0.9)), 0.1, 0.9), ((int, Field(3, le=7)), 1, 7), ((float | None, None), 1e-4, 1e4)],
)
def test_a_users_threshold_keeps_to_the_values_that_it_takes(own_kinds, field, lowest, highest):
    RULES.register("mine", create_model("Options", __base__=Kind, threshold=field))(Changes)
    (job,) = make_plan(load_study(SIMULATED | {"methods": {"mine": {"send": "mine"}}})).jobs.values()
    knob = knob_of(job, job)
    ends = [knob.applied(job.method, effort).send for effort in (knob.bounds.most, knob.bounds.least)]
    assert [type(end).model_validate(dict(end)).threshold for end in ends] == pytest.approx([lowest, highest], rel=0.05)


@pytest.mark.slow
def test_a_tree_is_tuned_with_its_heartbeat_and_needs_no_feedback():
    methods = {"tree": {"send": "censor", "estimate": "gabp_tree"}}
    scenario = {"world": {"kind": "moving_target", "sensors": 4}, "methods": methods, "slots": 20, "target_error": 1}
    results = sensornet.tune(scenario | {"sweep": {"methods.*.send.heartbeat": [5]}})
    values = firmware(results, "tree")
    assert results.tuned[0].reached and results.summary.sent_fraction[0] < 0.7
    assert values["heartbeat"] == 5 and "feedback" not in values
