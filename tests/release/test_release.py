"""What worked with the first release still works, and gives the same numbers. Never record these again."""

import json

import numpy as np
import pandas as pd
import pytest

import sensornet
from sensornet.catalogue import shipped_scenarios
from sensornet.extend import ESTIMATORS, RULES, Estimate, GaussianCentre, Kind, RowRule
from sensornet.numerics import correct

from . import observe

TRAFFIC = "messages|delivered|bytes|energy_j|lifetime_slots|rounds|residual"
MAY_CHANGE = {
    ("field", "gabp"): TRAFFIC,  # it may send less
    ("deaths", "all"): "lifetime_slots|busiest_energy_j",  # the release extrapolated from dead nodes too
    ("recording", "hold"): "nees|variance",  # they follow the fitted model
}
"""By scenario and method, a pattern for the columns that need not be the release's."""


def recorded(topic):
    return json.loads((observe.RECORDED / f"{topic}.json").read_text())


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


def test_public_names_and_their_parameters():
    old, new = recorded("names"), observe.public_names()
    assert not old.keys() - new.keys()
    assert not {name: new[name] for name in old if not accepts_the_same_calls(old[name], new[name])}


def test_commands_and_flags():
    new = observe.flags()
    for command, flags in recorded("flags").items():
        assert set(flags) <= set(new[command]), command


def test_scenario_keys_and_their_defaults():
    old, new = recorded("keys"), observe.scenario_keys()
    assert not old.keys() - new.keys()
    assert not {key: new[key] for key in old if old[key] not in (new[key], "required")}
    groups = {key.rpartition(".")[0] for key in old}
    demanded = {key for key in new if new[key] == "required" and key.rpartition(".")[0] in groups}
    assert demanded <= {key for key in old if old[key] == "required"}


def test_shipped_scenarios_keep_their_names():
    assert recorded("scenarios").keys() <= shipped_scenarios().keys()


def test_a_result_folder_only_gains_files_and_columns_at_the_end():
    results, files = observe.run("radio"), recorded("files")
    assert set(files["folder"]) <= {path.name for path in results.folder.iterdir()}
    assert set(files["manifest"]) <= set(results.manifest)
    for name, columns in recorded("columns").items():
        assert list(getattr(results, name))[: len(columns)] == columns, name


@pytest.mark.parametrize("scenario", observe.SCENARIOS)
def test_the_numbers(scenario):
    old = pd.read_csv(observe.RECORDED / f"{scenario}.csv", index_col=["method", "point"])
    new = observe.figures(observe.run(scenario))
    assert list(new.index) == list(old.index)
    changed = {}
    for (method, point), expected in old.iterrows():
        found = new.loc[(method, point), expected.index].astype(float)
        if pattern := MAY_CHANGE.get((scenario, method)):
            assert found["summary.air_bytes"] <= expected["summary.air_bytes"]
            held = ~expected.index.str.contains(pattern)
            found, expected = found[held], expected[held]
        if method == "gabp":  # it iterates to a tolerance
            same = np.isclose(found, expected, rtol=1e-5, atol=1e-6, equal_nan=True)
        else:
            same = np.isclose(found, expected, rtol=1e-7, atol=1e-11, equal_nan=True)
        for column in expected.index[~same]:
            changed[method, point, column] = f"{expected[column]:.9g} became {found[column]:.9g}"
    assert not changed, "\n".join(f"{where}: {change}" for where, change in changed.items())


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
