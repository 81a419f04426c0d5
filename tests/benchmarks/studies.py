"""The studies that people run most: long series on a constant model, and sweeps."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from .bench import agree, run, show, timed
from .filters import LEAN

BUDGETS = {"budget": [0.02, 0.05, 0.1, 0.24]}
_TIMED_RUN = """
import json, sys, time, warnings
import sensornet
warnings.simplefilter("ignore")
scenario = json.loads(sys.argv[1])
sensornet.run(scenario, overrides={"slots": 3, "runs": 1, "budget": 0.1})
start = time.perf_counter()
summary = sensornet.run(scenario).summary
print(json.dumps([time.perf_counter() - start, summary.rmse.tolist()]))
"""


def settled():
    """A constant model given as arrays, beside statsmodels at its best settings."""
    for (states, rows, slots), target in {(4, 2, 20_000): 10, (50, 50, 5000): 1.5, (200, 200, 1000): 0.5}.items():
        world, size = _constant_world(states, rows, slots), f"{states} states, {rows} rows, {slots:,} slots"
        scenario = {"world": world, "methods": {"all": {}}}
        modes = [{}, {"filter_univariate": True}, *[{"filter_collapsed": True}] * (rows > states)]
        peers = [timed(_statsmodels(world, mode | storage), 2) for mode in modes for storage in ({}, LEAN)]
        theirs, means = min(peers, key=lambda peer: peer[0])
        ours = run(scenario, save_estimates=True).estimates["mean"].to_numpy().reshape(slots, states)
        agree(f"{size}: largest difference of the means", np.abs(ours - means).max(), 1e-6)
        calls = [timed(lambda scenario=scenario: run(scenario).summary.seconds[0], 1) for _ in range(3)]
        show(f"{size}: statsmodels", theirs, "s")
        show(f"{size}: `seconds` over that", min(seconds for _, seconds in calls) / theirs, at_most=target)
        show(f"{size}: rest of the call", min(wall - seconds for wall, seconds in calls), "s", at_most=1.5)


def _constant_world(states, rows, slots):
    rng = np.random.default_rng(states)
    F, X = 0.95 * np.linalg.qr(rng.standard_normal((states, states)))[0], rng.standard_normal((rows, states))
    truth = np.zeros((slots + 1, states))
    for slot in range(slots):
        truth[slot + 1] = F @ truth[slot] + np.sqrt(0.1) * rng.standard_normal(states)
    readings = truth[1:] @ X.T + rng.standard_normal((slots, rows))
    model = {"transition": F, "process_noise": 0.1, "observation": X}
    return {"kind": "linear", **model, "readings": readings, "truth": truth[1:]}


def _statsmodels(world, flags):
    from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

    F, X = world["transition"], world["observation"]
    peer, Q = KalmanFilter(*X.shape, **flags), world["process_noise"] * np.eye(len(F))
    peer.bind(world["readings"].copy())
    peer["design"], peer["obs_cov"] = X, np.eye(len(X))
    peer["transition"], peer["state_cov"], peer["selection"] = F, Q, np.eye(len(F))
    peer.initialize_known(np.zeros(len(F)), F @ F.T + Q)
    return lambda: peer.filter().filtered_state.T


def sweeps():
    """Two sweeps by the wall clock, beside the sensornet of the Python that SENSORNET_BASELINE names."""
    baseline = os.environ.get("SENSORNET_BASELINE")
    if not baseline:
        print("  skipped: set SENSORNET_BASELINE to the Python of an environment with release 0.1.0")
        return
    methods = {send: {"send": send} for send in ("random", "projection", "censor")}
    methods["aware"] = {"send": "informative", "estimate": "silence_aware"}
    methods["selection"] = {"estimate": "update_selection"}
    synthetic = {"world": "cyclic_shift", "runs": 20, "methods": methods, "sweep": BUDGETS}
    _beside(baseline, "5 methods, 4 budgets, 20 runs", synthetic, slice(None))
    with tempfile.TemporaryDirectory() as folder:
        _write_recording(table := Path(folder, "readings.csv"))
        methods = {estimate: {"send": "delta", "estimate": estimate} for estimate in ("hold", "silence_aware")}
        world = {"kind": "recorded", "data": str(table)}
        recorded = {"world": world, "methods": methods | {"random": {"send": "random"}}, "sweep": BUDGETS}
        _beside(baseline, "a recording of 10,000 slots", recorded, slice(4))  # a fit may improve; `hold` uses none


def _beside(baseline, what, scenario, comparable):
    def wall_and_errors(python):
        with tempfile.TemporaryDirectory() as folder:
            printed = subprocess.check_output([python, "-c", _TIMED_RUN, json.dumps(scenario)], cwd=folder)
        wall, errors = json.loads(printed)
        return wall, np.array(errors)[comparable]

    (theirs, expected), (ours, errors) = wall_and_errors(baseline), wall_and_errors(sys.executable)
    agree(f"{what}: largest relative difference of RMSE", np.abs(errors / expected - 1).max(), 1e-9)
    show(f"{what}: seconds", ours, "s")
    show(f"{what}: times as fast as the baseline", theirs / ours, at_least=2.5)


def _write_recording(path, slots=10_000, sensors=30):
    """Temperatures every five minutes: a daily cycle, shared weather, and each sensor's own wander."""
    rng = np.random.default_rng(0)
    day = 3 * np.sin(2 * np.pi * np.arange(slots) / 288)[:, None] * rng.uniform(0.7, 1.3, sensors)
    steps = 0.04 * rng.standard_normal((slots, 1)) + 0.02 * rng.standard_normal((slots, sensors))
    times = pd.date_range("2024-03-01", periods=slots, freq="5min", name="time")
    pd.DataFrame(15 + day + steps.cumsum(axis=0), times).add_prefix("s").round(2).to_csv(path)
