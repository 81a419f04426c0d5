"""Smoothing when all slots are in."""

import numpy as np
import pytest
from studies import by_method, run

SMALL = {"kind": "cyclic_shift", "states": 10, "sensors": 8, "rows_per_sensor": 12}


@pytest.mark.slow
def test_budgeted_smoothing_lies_between_none_and_all():
    smoothers = {"none": None, "some": {"kind": "budgeted", "threshold": 300}, "all": "rts"}
    rows = by_method(run(SMALL, {name: {"send": "random", "smooth": each} for name, each in smoothers.items()}, runs=3))
    assert rows.rmse["all"] < rows.rmse["some"] < rows.rmse["none"]
    assert np.isnan(rows.smoothed_fraction["none"]) and 0 < rows.smoothed_fraction["some"] < 1
    assert rows.smoothed_fraction["all"] == 1
