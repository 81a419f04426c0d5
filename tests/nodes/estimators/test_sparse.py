"""The ℓ1 filter in a fusion centre."""

import pytest
from studies import by_method, run


@pytest.mark.slow
def test_the_sparse_filter_beats_a_matched_kalman_filter_by_10_db():
    rows = by_method(run("sparse_changes", {"sparse": {"estimate": "sparse"}, "kalman": {}}, slots=60))
    assert rows.ser_db["sparse"] > rows.ser_db["kalman"] + 10
    assert rows.converged["sparse"] == 1 and rows.homotopy_steps["sparse"] > 0


@pytest.mark.slow
def test_the_sparse_filter_follows_each_rule():
    world = {"kind": "sparse_changes", "states": 32, "sensors": 4, "rows_per_sensor": 8, "changes": 1}
    sparse = {"kind": "sparse", "window": 3}
    methods = {send: {"send": send, "estimate": sparse} for send in ("random", "projection", "censor")}
    rows = by_method(run(world, methods | {"kalman": {"send": "random"}}, slots=30, budget=0.5))
    assert (rows.rmse[list(methods)] < rows.rmse["kalman"]).all()
