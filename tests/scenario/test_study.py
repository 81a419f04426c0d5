"""Overrides of a scenario's target."""

import pytest

from sensornet import InputError
from sensornet.catalogue import load_kinds
from sensornet.scenario.study import load_study


def targets(overrides):
    load_kinds()
    study = load_study({"world": "spiral", "methods": {"all": {}}, "target_error": 0.3}, overrides)
    return study.points[0].scenario.target_rmse, study.points[0].scenario.target_error


def test_a_target_that_is_set_replaces_the_scenarios_own_of_either_kind():
    assert targets({"target_rmse": 1}) == (1, None)
    assert targets({"target_error": 0.5}) == (None, 0.5)
    assert targets({"target_rmse": None}) == (None, 0.3)


def test_two_targets_cannot_be_set_at_once():
    with pytest.raises(InputError, match="not both"):
        targets({"target_rmse": 1, "target_error": 0.5})
