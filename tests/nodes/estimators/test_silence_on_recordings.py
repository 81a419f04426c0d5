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
    [("molene/temperature.csv", {2.3: 0.63})],
)
def test_the_published_gains_on_real_recordings(data, table, shares):
    """The shares are those of docs/explanation/recordings.md."""
    rows = against_hold({"data": data / table}, list(shares))
    assert list(rows.share) == pytest.approx(list(shares.values()), abs=0.015)
    assert rows.nees.between(0.3, 3).all(), rows.nees
