"""The rivals from the literature, against plain NumPy twins."""

import ast
from pathlib import Path

import numpy as np
import pytest
from by_hand import TWINS, Problem
from numpy.testing import assert_allclose
from studies import assert_same_tables, by_method, linear, run

import sensornet.extend
import sensornet.rivals

RIVALS = ("local_kalman", "kalman_consensus", "diffusion_kalman", "covariance_intersection")
LINKS = [(0, 1), (1, 2), (2, 3), (3, 4), (1, 3), (0, 2)]


@pytest.fixture
def topology(save):
    return {"kind": "file", "links": str(save("from,to\n" + "".join(f"{a},{b}\n" for a, b in LINKS)))}


def given_problem(rows_per_sensor, missing):
    rng = np.random.default_rng(3)
    rows = sum(rows_per_sensor)
    readings = np.where(rng.random((6, rows)) < missing, np.nan, rng.normal(size=(6, rows)))
    adjacency = np.zeros((5, 5))
    adjacency[tuple(np.transpose(LINKS))] = 1
    matrices = np.eye(3) + 0.2 * rng.normal(size=(3, 3)), 0.1 * np.eye(3), rng.normal(size=(rows, 3))
    owners = np.repeat(np.arange(5), rows_per_sensor)
    return Problem(
        *matrices, rng.uniform(0.5, 2, rows), owners, adjacency + adjacency.T, np.ones(3), 4 * np.eye(3)
    ), readings


def as_world(problem, readings):
    return linear(
        transition=problem.F,
        process_noise=problem.Q,
        observation=problem.X,
        measurement_noise=np.diag(problem.variances),
        rows_per_sensor=np.bincount(problem.owners, minlength=5).tolist(),
        initial_mean=problem.mean,
        initial_covariance=problem.covariance,
        readings=np.where(np.isnan(readings), None, readings),
    )


def node_means(results):
    return results.estimates["mean"].to_numpy().reshape(-1, 5, 3)


@pytest.mark.parametrize(("rows_per_sensor", "missing"), [([1] * 5, 0), ([2, 0, 3, 1, 1], 0.25)])
@pytest.mark.parametrize("kind", [*RIVALS, "consensus"])
def test_each_equals_its_twin(kind, rows_per_sensor, missing, topology):
    problem, readings = given_problem(rows_per_sensor, missing)
    estimate = {"kind": kind, "rounds": 5} if kind == "consensus" else kind
    results = run(as_world(problem, readings), {kind: {"estimate": estimate}}, network={"topology": topology})
    assert_allclose(node_means(results), TWINS[kind](problem, readings), rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("kind", RIVALS)
def test_a_sensor_is_not_moved_by_what_it_cannot_have_heard(kind, topology):
    problem, readings = given_problem([1] * 5, 0)
    changed = readings.copy()
    changed[-1, 4] += 9  # three hops from sensor 0
    first, second = (
        node_means(run(as_world(problem, each), {kind: {"estimate": kind}}, network={"topology": topology}))
        for each in (readings, changed)
    )
    assert (first[-1, 0] == second[-1, 0]).all() and (first[-1, 3] != second[-1, 3]).all()


@pytest.mark.slow
def test_under_loss_each_is_worse_than_without_and_far_better_than_alone():
    methods = {kind: {"estimate": kind} for kind in (*RIVALS, "alone")}
    summary = run(
        "moving_target", methods, {"save_estimates": False}, slots=50, sweep={"network.loss": [0, 0.3]}
    ).summary
    rmse = summary.pivot(index="method", columns="point", values="rmse")
    rivals = rmse.drop("alone")
    assert (rivals[0] < rivals[1]).all() and (rivals[1] < 0.2 * rmse[1]["alone"]).all()
    assert summary.query("method != 'alone'").nees.between(0.4, 1.3).all()


@pytest.mark.slow
@pytest.mark.parametrize("send", ["all", {"kind": "censor", "threshold": 1, "heartbeat": 3}, "periodic"])
def test_any_grouping_gives_the_same_tables(send):
    methods = {kind: {"send": send, "estimate": kind} for kind in ("kalman_consensus", "diffusion_kalman", "consensus")}
    network = {"loss": 0.2, "precision": 12, "failures": [{"slot": 3, "nodes": [1]}]}
    world = {"kind": "tracked_target", "sensors": 5}
    together, apart = (
        run(world, methods, {"sensors_per_actor": n}, slots=4, budget=0.5, network=network) for n in (5, 2)
    )
    assert_same_tables(together, apart, 1e-9)


@pytest.mark.slow
def test_consensus_under_a_rule_sends_less_and_is_not_overconfident():
    sends = {"all": "all", "each": {"kind": "periodic", "every": 1}, "fifth": {"kind": "periodic", "every": 5}}
    methods = {name: {"send": send, "estimate": "consensus"} for name, send in sends.items()}
    rows = by_method(run("moving_target", methods, {"save_estimates": False}, slots=60))
    assert rows.rmse["each"] == pytest.approx(rows.rmse["all"])
    assert rows.air_bytes["fifth"] == pytest.approx(0.2 * rows.air_bytes["all"]) and rows.nees["fifth"] < 1.5


@pytest.mark.slow
@pytest.mark.parametrize("loss", [0, 0.2])
def test_the_stochastic_trigger_and_the_sign_are_consistent(loss):
    methods = {"stochastic": {"send": {"kind": "stochastic", "threshold": 2}}, "sign": {"send": "sign"}}
    results = run("moving_target", methods, {"save_estimates": False}, slots=150, runs=2, network={"loss": loss})
    rows = by_method(results)
    assert rows.nees.between(0.8, 1.3).all()
    assert rows.payload_bytes["sign"] == 30 + 4 * 8  # a byte from each sensor, and the feedback


def test_a_stochastic_silence_is_a_reading_of_the_forecast_with_more_noise():
    world = linear(observation=[[1]], process_noise=1, measurement_noise=0.5, initial_covariance=2, readings=[[0.0]])
    results = run(world, {"all": {"send": {"kind": "stochastic", "threshold": 3}}})
    assert results.estimates.variance[0] == pytest.approx(1 / (1 / 3 + 1 / (0.5 * (1 + 3**2))))


@pytest.mark.parametrize("path", sorted(Path(sensornet.rivals.__file__).parent.glob("[a-z]*.py")), ids=lambda p: p.stem)
def test_each_uses_only_public_names(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("sensornet"):
            assert node.module == "sensornet.extend"
            assert {alias.name for alias in node.names} <= set(sensornet.extend.__all__)
        if isinstance(node, ast.Attribute):
            assert not node.attr.startswith("_") or node.attr == "_replace"
