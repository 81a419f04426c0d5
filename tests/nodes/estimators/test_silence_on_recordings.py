"""`silence_aware` against `hold` on the same packets, where the model is fitted and may be wrong."""

from pathlib import Path

import made_up
import numpy as np
import pandas as pd
import pytest
from studies import beliefs, by_method, run

import sensornet_scenarios

pytestmark = pytest.mark.slow


def against_hold(world, thresholds):
    """The rows of `silence_aware`, with its RMSE as a `share` of `hold`'s."""
    methods = {
        f"{estimate} {index}": {"send": {"kind": "delta", "threshold": threshold}, "estimate": estimate}
        for estimate in ("hold", "silence_aware")
        for index, threshold in enumerate(thresholds)
    }
    summary = run({"kind": "recorded"} | world, methods, {"save_estimates": False}).summary
    hold, aware = summary[: len(thresholds)], summary[len(thresholds) :]
    assert list(hold.air_bytes) == list(aware.air_bytes)
    return aware.assign(share=aware.rmse.to_numpy() / hold.rmse.to_numpy())


@pytest.mark.parametrize(
    ("kind", "limit"),
    [
        ("weather", 0.7),
        ("drifting", 1.02),
        ("warming", 1.02),
        ("freezing", 0.95),
        ("bursting", 1.02),
        ("swelling", 1.02),
        ("raining", 1.02),
    ],
)
def test_it_stands_made_up_recordings(kind, limit):
    table = getattr(made_up, kind)(np.random.default_rng(0), 900, 8)
    frame = pd.DataFrame(table, pd.date_range("2024-01-01", periods=len(table), freq="30min")).add_prefix("s")
    thresholds = [made_up.threshold_that_sends(table, share) for share in (0.02, 0.06, 0.18)]
    rows = against_hold({"data": frame, "train": 0.3}, thresholds)
    assert (rows.share <= limit).all(), rows.share
    assert rows.nees.between(0.3, 3).all(), rows.nees


def test_a_column_that_was_quiet_in_training_may_spike_inside_the_threshold():
    rng = np.random.default_rng(0)
    table = made_up.bursting(rng, 400, 6)
    table[:, 0] = 0.01 * rng.normal(size=400)
    table[250::20, 0] += 2
    assert against_hold({"data": table}, [4.0]).nees.item() < 3


@pytest.mark.parametrize("loss", [0, 0.1])
def test_dead_sensors_cost_little_with_a_heartbeat_and_are_a_caveat_without(loss):
    methods = {
        "kalman": {"send": "delta"},
        "aware": {"send": "delta", "estimate": "silence_aware"},
        "beating": {"send": {"kind": "delta", "heartbeat": 24}, "estimate": "silence_aware"},
    }
    world = {"kind": "recorded", "data": Path(sensornet_scenarios.__file__).with_name("greenhouse.csv")}
    network = {"topology": "star", "loss": loss, "failures": [{"slot": 10, "share": 0.2}]}
    rows = by_method(run(world, methods, budget=0.3, runs=4, network=network))
    assert rows.rmse.beating < 1.1 * rows.rmse.kalman and rows.nees.beating < 2
    assert ["heartbeat" in str(flags) for flags in rows["flags"]] == [False, True, False]


@pytest.mark.parametrize("kind", ["bursting", "freezing"])
def test_a_smoother_keeps_jumps_in_their_slots_and_estimates_in_their_intervals(kind):
    table = getattr(made_up, kind)(np.random.default_rng(0), 500, 6)
    threshold = made_up.threshold_that_sends(table, 0.1)
    send = {"kind": "delta", "threshold": threshold}
    methods = {
        "hold": {"send": send, "estimate": "hold"},
        "lag": {"send": send, "estimate": "silence_aware", "smooth": {"kind": "fixed_lag", "lag": 5}},
    }
    results = run({"kind": "recorded", "data": table, "train": 0.3}, methods)
    rows = by_method(results)
    assert rows.rmse.lag < rows.rmse.hold and rows.nees.lag < 3
    assert np.abs(beliefs(results, "lag")[0] - beliefs(results, "hold")[0]).max() < 1.001 * threshold


def test_a_stuck_logger_is_believed_once_its_heartbeats_have_vouched_for_it():
    table = made_up.weather(np.random.default_rng(0), 900, 8)
    table[500:, 0] = table[500, 0]
    methods = {"all": {"send": {"kind": "delta", "threshold": 0.5, "heartbeat": 24}, "estimate": "silence_aware"}}
    means = beliefs(run({"kind": "recorded", "data": table}, methods))[0]
    assert np.mean(np.abs(means[-200:, 0] - table[500, 0]) > 0.501) < 0.1


def test_it_is_honest_on_the_router(data):
    assert (against_hold({"data": data / "more/router.csv.gz"}, [2000, 7000, 90000]).nees < 1.5).all()


@pytest.mark.parametrize(
    ("table", "shares"),
    [
        ("molene/temperature.csv", {8.6: 0.53, 3.6: 0.54, 2.3: 0.64, 1.1: 0.8}),
        ("intel_lab/temperature.txt", {1.0: 0.81, 0.04: 0.86}),
        ("more/vlinder.csv.gz", {2.9: 0.92, 0.65: 0.89, 0.25: 0.92, 0.15: 0.94}),
        ("more/lake.csv.gz", {0.7: 0.87, 0.06: 0.94}),
        ("more/road_speeds.csv.gz", {23.0: 0.76, 9.5: 0.93, 6.5: 0.96, 3.5: 0.99}),
        ("more/soil.csv.gz", {1.5: 0.70}),
    ],
)
def test_the_published_gains_on_real_recordings(data, table, shares):
    """The shares are those of docs/explanation/recordings.md."""
    rows = against_hold({"data": data / table}, list(shares))
    assert list(rows.share) == pytest.approx(list(shares.values()), abs=0.015)
    assert rows.nees.between(0.3, 3).all(), rows.nees
