"""What each rule buys with its budget."""

import pytest
from numpy.testing import assert_allclose
from studies import beliefs, by_method, run

SMALL = {"kind": "cyclic_shift", "states": 10, "sensors": 8, "rows_per_sensor": 12}
RULES = ("random", "projection", "censor", "adaptive_censor", "block_censor", "greedy", "informative", "bottleneck")


@pytest.mark.slow
def test_the_reference_accuracies_with_500_sensors():
    reference = {"all": 0.120, "random": 0.387, "censor": 0.247, "selection": 0.216, "aware": 0.211}
    methods = {name: {"send": name} for name in ("all", "random", "censor")} | {
        "selection": {"estimate": "update_selection"},
        "aware": {"send": "informative", "estimate": "silence_aware"},
    }
    rows = by_method(run("cyclic_shift", methods, {"save_estimates": False}, runs=10))
    for name, rmse in reference.items():
        assert rows.rmse[name] < (1.05 if name in ("all", "random") else 1.08) * rmse, name
    assert (rows.rmse[["all", "random"]] > [0.95 * 0.120, 0.95 * 0.387]).all()
    assert_allclose([*rows.sent_fraction[["random", "censor", "aware"]], rows.update_fraction["selection"]], 0.05, 0.1)
    assert_allclose(rows.nees[["all", "random", "aware"]], 1, atol=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("budget", [0.03, 0.3])
def test_every_rule_lands_on_its_budget(budget):
    methods = {send: {"send": send} for send in (*RULES, "delta")}
    rows = by_method(run(SMALL, methods, budget=budget, slots=60, runs=2))
    assert_allclose(rows.sent_fraction, budget, rtol=0.1)
    assert (rows.downlink_bytes > 0).tolist() == [send not in ("random", "projection", "delta") for send in methods]
    assert rows.rmse["greedy"] < rows.rmse["random"] and rows.rmse["censor"] < rows.rmse["random"]
    assert rows.rmse["bottleneck"] < rows.rmse["projection"]


@pytest.mark.slow
def test_a_full_budget_loses_nothing():
    methods = {send: {"send": send} for send in ("all", *RULES)}
    results = run(SMALL | {"rows_per_sensor": 4}, methods, budget=1, slots=5)
    for method in RULES:
        assert_allclose(beliefs(results, method), beliefs(results), rtol=1e-8, err_msg=method)
