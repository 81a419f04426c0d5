"""What worked with each release still works, and gives the same numbers. Never record these again."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import sensornet
from sensornet.catalogue import shipped_scenarios
from sensornet.extend import ESTIMATORS, RULES, Estimate, GaussianCentre, Kind, RowRule
from sensornet.numerics import correct
from sensornet.results.report import answer, write_report

from . import observe

TRAFFIC = "messages|delivered|bytes|energy_j|lifetime_slots|rounds|residual"
MAY_CHANGE = {
    ("d385688", "field", "gabp"): TRAFFIC,  # it may send less
    ("d385688", "deaths", "all"): "lifetime_slots|busiest_energy_j",  # it extrapolated from dead nodes too
    ("d385688", "recording", "hold"): "nees|variance",  # they follow the fitted model
    ("d4aa6e6", "lorawan_confirmed", "all"): "lifetime",  # it took the unluckiest node's drain for a lasting one
    (
        "d4aa6e6",
        "tsch",
        "all",
    ): "lifetime|(?:air|peer|heard)_bytes|_j$|(?<!latency)(?<!p95)_s$",  # keep-alives
    ("d4aa6e6", "csma", "all"): "lifetime|(?:air|uplink|heard)_bytes|_j$|_s$|transmissions|collisions",  # its window
}
"""By release, scenario and method, a pattern for the columns that need not be the release's."""

TIES = {
    ("d385688", "field"): {"methods.gabp.estimate.partition": [0, 1, 2, 1, 0, 2, 1, 0, 2]},
    ("d4aa6e6", "steady"): {"methods.gabp_steady.estimate.partition": [0, 0, 1, 2, 0, 2, 1, 2, 1]},
}
"""Where rounding chose among equally good partitions, the one that was recorded."""

TUNED = observe.HERE / "d4aa6e6/recorded/tuned"
each_release = pytest.mark.parametrize("release", observe.RELEASES)


def recorded(release, topic):
    return json.loads((observe.HERE / release / f"recorded/{topic}.json").read_text())


def accepts_the_same_calls(old, new):
    """Positional parameters keep their places, all keep their names and defaults, and new ones are optional."""
    if old is None or new is None:
        return old is None
    positional = old[: old.index("*")] if "*" in old else old
    names = [each.partition("=")[0] for each in new]
    in_place = names[: len(positional)] == [each.partition("=")[0] for each in positional]
    kept = all(each in new or each in names for each in old if each != "*")
    optional = all(each in old or "=" in each or each.startswith("*") for each in new)
    return in_place and kept and optional


@pytest.mark.parametrize(
    ("new", "accepted"),
    [
        ("a b=1 * c=2", True),
        ("a=0 b=1 c=2 d=3", True),
        ("a b=2 * c=2", False),
        ("a d=3 b=1 * c=2", False),
        ("a * b=1 c=2", False),
        ("a b=1 * c=2 d", False),
        ("a b=1", False),
    ],
)
def test_the_comparison_of_parameters(new, accepted):
    assert accepts_the_same_calls(["a", "b=1", "*", "c=2"], new.split()) == accepted


@each_release
def test_public_names_and_their_parameters(release):
    old, new = recorded(release, "names"), observe.public_names()
    assert not old.keys() - new.keys()
    assert not {name: new[name] for name in old if not accepts_the_same_calls(old[name], new[name])}


@each_release
def test_commands_and_flags(release):
    new = observe.flags()
    for command, flags in recorded(release, "flags").items():
        assert set(flags) <= set(new[command]), command


@pytest.mark.slow
@each_release
def test_scenario_keys_and_their_defaults(release):
    old, new = recorded(release, "keys"), observe.scenario_keys()
    assert not old.keys() - new.keys()
    assert not {key: new[key] for key in old if old[key] not in (new[key], "required")}
    groups = {key.rpartition(".")[0] for key in old}
    demanded = {key for key in new if new[key] == "required" and key.rpartition(".")[0] in groups}
    assert demanded <= {key for key in old if old[key] == "required"}


@each_release
def test_shipped_scenarios_keep_their_names(release):
    assert recorded(release, "scenarios").keys() <= shipped_scenarios().keys()


@pytest.mark.slow
@each_release
def test_a_result_folder_only_gains_files_and_columns_at_the_end(release):
    results, files = observe.run(release, observe.SWEPT[release]), recorded(release, "files")
    assert set(files["folder"]) <= {path.name for path in results.folder.iterdir()}
    assert set(files["manifest"]) <= set(results.manifest)
    for name, columns in recorded(release, "columns").items():
        assert list(getattr(results, name))[: len(columns)] == columns, name


@pytest.mark.slow
@pytest.mark.parametrize(
    ("release", "scenario"), [(release, name) for release, names in observe.SCENARIOS.items() for name in names]
)
def test_the_numbers(release, scenario):
    old = pd.read_csv(observe.HERE / release / f"recorded/{scenario}.csv", index_col=["method", "point"])
    new = observe.figures(observe.run(release, scenario, TIES.get((release, scenario))))
    assert list(new.index) == list(old.index)
    changed = {}
    for (method, point), expected in old.iterrows():
        found = new.loc[(method, point), expected.index].astype(float)
        if pattern := MAY_CHANGE.get((release, scenario, method)):
            assert method != "gabp" or found["summary.air_bytes"] <= expected["summary.air_bytes"]
            held = ~expected.index.str.contains(pattern)
            found, expected = found[held], expected[held]
        if method == "gabp":  # it iterates to a tolerance
            same = np.isclose(found, expected, rtol=1e-5, atol=1e-6, equal_nan=True)
        else:
            same = np.isclose(found, expected, rtol=1e-7, atol=1e-11, equal_nan=True)
        for column in expected.index[~same]:
            changed[method, point, column] = f"{expected[column]:.9g} became {found[column]:.9g}"
    assert not changed, "\n".join(f"{where}: {change}" for where, change in changed.items())


@pytest.mark.slow
@pytest.mark.parametrize("question", observe.TUNES)
def test_tune_finds_answers_as_cheap_and_they_hold(question):
    old = pd.read_csv(observe.HERE / f"99ba139/recorded/tune_{question}_answer.csv")
    new = observe.tune(question).summary
    target = observe.TUNES[question]["target_error"]
    assert list(new.method) == list(old.method)
    assert list(new.air_bytes) == pytest.approx(list(old.air_bytes), rel=0.02)
    assert (new.rmse_per_state[old.rmse_per_state <= target] <= target).all()


@pytest.mark.slow
def test_a_folder_from_tune_opens_and_gets_its_report(tmp_path):
    results = sensornet.Results(shutil.copytree(TUNED, tmp_path / "old"))
    assert [len(getattr(results, name)) for name in ("summary", "slots", "nodes")] == [2, 160, 10]
    assert "1.226" in str(results.tuned)
    write_report(results)
    assert "hold" in answer(results)[0] and "1.226" in (results.folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_folder_from_tune_only_gains_files_and_columns_at_the_end():
    results = sensornet.tune(observe.HERE / "d4aa6e6/tune.yaml")
    assert {path.name for path in TUNED.iterdir()} <= {path.name for path in results.folder.iterdir()}
    for table in TUNED.glob("*.csv"):
        old, new = (list(pd.read_csv(folder / table.name)) for folder in (TUNED, results.folder))
        assert new[: len(old)] == old, table.name
    manifest = sensornet.Results(TUNED).manifest
    assert manifest.keys() <= results.manifest.keys()
    assert manifest["tuned"][0].keys() <= results.manifest["tuned"][0].keys()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_scenario_that_tune_wrote_still_runs():
    assert list(sensornet.run(TUNED / "tuned.yaml").summary.threshold) == [1.226, 1.212]


def test_a_plug_in_is_given_all_that_the_manual_promised(own_kinds):
    class CoinOptions(Kind):
        purpose: str = "coin"

    @RULES.register("coin", CoinOptions)
    class Coin(RowRule):
        def choose(self, now):
            step = now.step
            assert step.observation.shape == (len(now.readings), 3) == (len(step.noise.diagonal()), 3)
            assert step.transition.shape == step.process_noise.dense().shape == (3, 3) and step.control is None
            assert list(self.owners) == list(np.arange(len(now.readings)) // 2)
            draws = self.deployment.keys.generator(self.options.purpose, step.slot).random(12)
            return draws[self.rows] < self.deployment.budget

    @ESTIMATORS.register("plain")
    class Plain(GaussianCentre):
        def correct(self, now, received):
            self.belief = correct(self.belief, received.observation, received.values, received.noise)
            return Estimate(self.belief.mean, self.belief.covariance)

    scenario = {
        "slots": 20,
        "budget": 0.5,
        "world": {"kind": "spiral", "sensors": 6, "rows_per_sensor": 2},
        "methods": {"theirs": {"send": "coin", "estimate": "plain"}, "ours": {"send": "coin"}},
    }
    summary = sensornet.run(scenario, sensors_per_actor=4).summary
    assert list(summary.sent_fraction) == pytest.approx([0.5, 0.5], abs=0.1)
    assert summary.rmse[0] == pytest.approx(summary.rmse[1])
