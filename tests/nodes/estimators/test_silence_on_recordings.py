"""`silence_aware` against `hold` on the same packets, where the model is fitted and may be wrong."""

import made_up
import numpy as np
import pandas as pd
import pytest
from studies import run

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


@pytest.mark.parametrize(
    ("table", "shares"),
    [
        ("molene/temperature.csv", {8.6: 0.53, 3.6: 0.54, 2.3: 0.64, 1.1: 0.8}),
        ("intel_lab/temperature.txt", {1.0: 0.81, 0.04: 0.86}),
        ("more/vlinder.csv.gz", {2.9: 0.92, 0.65: 0.89, 0.25: 0.92, 0.15: 0.94}),
        ("more/lake.csv.gz", {0.7: 0.87, 0.06: 0.94}),
        ("more/road_speeds.csv.gz", {23.0: 0.76, 9.5: 0.93, 6.5: 0.96, 3.5: 0.99}),
    ],
)
def test_the_published_gains_on_real_recordings(data, table, shares):
    """The shares are those of docs/explanation/recordings.md."""
    rows = against_hold({"data": data / table}, list(shares))
    assert list(rows.share) == pytest.approx(list(shares.values()), abs=0.015)
    assert rows.nees.between(0.3, 3).all(), rows.nees
