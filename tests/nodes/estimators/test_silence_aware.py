"""The centre that learns from silence."""

import pytest
from studies import by_method, run


@pytest.mark.parametrize("loss", [0, 0.2])
def test_silence_is_worth_hearing(loss):
    methods = {
        f"{send} {estimate}": {"send": {"kind": send, "threshold": threshold}, "estimate": estimate}
        for send, threshold in {"censor": 4.5, "informative": 1.2, "delta": 1.0}.items()
        for estimate in ("kalman", "silence_aware")
    }
    world = {"kind": "diffusion", "sensors": 20, "process_std": 0.5, "measurement_std": 0.2}
    rows = by_method(run(world, methods, slots=150, runs=2, network={"topology": "star", "loss": loss}))
    for send in ("censor", "informative", "delta"):
        assert rows.rmse[f"{send} silence_aware"] < rows.rmse[f"{send} kalman"], send
        assert 0.05 < rows.sent_fraction[f"{send} silence_aware"] < 0.4, send
        assert 0.8 < rows.nees[f"{send} silence_aware"] < 1.25, send


@pytest.mark.parametrize(
    ("table", "limits"),
    [
        ("molene/temperature.csv", {5.7: 1, 3.6: 0.75, 2.3: 0.75, 1.1: 1}),
        ("intel_lab/temperature.txt", {0.54: 1, 0.22: 1, 0.11: 1, 0.04: 1}),
    ],
)
def test_silence_beats_holding_on_real_temperatures(data, table, limits):
    for threshold, limit in limits.items():
        send = {"kind": "delta", "threshold": threshold}
        methods = {estimate: {"send": send, "estimate": estimate} for estimate in ("hold", "silence_aware")}
        rows = by_method(run({"kind": "recorded", "data": data / table}, methods, {"save_estimates": False}))
        assert rows.air_bytes.nunique() == 1
        assert rows.rmse["silence_aware"] <= limit * rows.rmse["hold"], threshold
