"""The worst sensor and the largest error, which a pooled error hides."""

import numpy as np
import pytest

import sensornet
from sensornet.results.report import answer


def test_the_extremes_are_those_of_the_saved_estimates_and_are_told():
    data = (np.random.default_rng(0).standard_normal((80, 3)).cumsum(axis=0) * [1, 1, 4]).round()
    data[50:55, 2] = np.nan
    scenario = {"world": {"kind": "recorded", "data": data}, "runs": 2, "budget": 0.3, "target_error": 9}
    results = sensornet.run(scenario | {"methods": {"random": {"send": "random"}}}, save_estimates=True)
    errors = results.estimates["mean"].to_numpy().reshape(2, 40, 3) - data[40:]
    worst, largest = np.sqrt(np.nanmean(errors**2, axis=(0, 1))).max(), np.nanmax(np.abs(errors))
    assert results.summary.worst_state_rmse[0] == pytest.approx(worst)
    assert results.summary.largest_error[0] == pytest.approx(largest)
    headline, *remarks = answer(results)
    assert f"({worst:.3g} at the worst sensor)" in headline and f"error was {largest:.3g}." in " ".join(remarks)
    assert "steps of" not in " ".join(remarks)

    finer = sensornet.run(scenario | {"methods": {"all": {"estimate": "hold"}}, "target_error": 0.01})
    assert "its readings move in steps of 1." in " ".join(answer(finer))
