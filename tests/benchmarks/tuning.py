"""`tune` beside the sweep that it replaces, and the paired intervals beside the truth."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from .bench import run, show, tuned

WORLDS = {
    "cyclic_shift": ({"kind": "cyclic_shift", "sensors": 200}, 0.075),
    "diffusion": ({"kind": "diffusion", "sensors": 40}, 0.19),
}
METHODS = {"random": {"send": "random"}, "censor": {"send": "censor"}, "delta": {"send": "delta"}}


def tune_against_sweep(scenario, fresh_runs):
    """The CPU times of both; for each method, the tuned error over the target and the tuned cost over the sweep's."""
    target = scenario["target_error"]
    start = time.process_time()
    found = tuned(scenario)
    middle = time.process_time()
    sweep = run(scenario | {"sweep": {"budget": np.geomspace(0.01, 1, 20).round(4)}}).summary
    end = time.process_time()
    fresh = run(found.folder / "tuned.yaml", overrides={"runs": fresh_runs}).summary.set_index("method")
    fresh = fresh[~fresh["flags"].astype(str).str.contains("rough")]
    best = sweep[sweep.rmse_per_state <= target].groupby("method").air_bytes.min()
    return middle - start, end - middle, fresh.rmse_per_state / target, fresh.air_bytes / best


def tune(runs=10, fresh_runs=200):
    """`tune` on three methods, against a sweep of 20 budgets. Its setting is judged on many runs that it never saw."""
    for name, (world, target) in WORLDS.items():
        scenario = {"seed": 1, "runs": runs, "target_error": target, "world": world, "methods": METHODS}
        run(scenario | {"runs": 1, "slots": 2})  # compiles
        tuning, sweeping, errors, costs = tune_against_sweep(scenario, fresh_runs)
        show(f"{name}: the time of tune over that of the sweep", tuning / sweeping, at_most=1)
        show(f"{name}: the highest error over the target", errors.max(), at_most=1.03)
        show(f"{name}: the highest cost over the sweep's best", costs.max(), at_most=1.15)


RELEASE = "d4aa6e6"
_TIMED_TUNE = """
import json, sys, time, warnings, sensornet
warnings.simplefilter("ignore")
scenario = json.loads(sys.argv[1])
sensornet.tune(scenario | {"slots": 30}, overrides={"world.train": 0.01})  # compiles
start = time.process_time()
summary = sensornet.tune(scenario).summary
print(time.process_time() - start, summary.lifetime_days[summary.chosen].item())
"""


def timed_tune(scenario, source):
    """The CPU seconds and the winner's lifetime, with the package that is in this folder."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "sensornet").symlink_to(source / "sensornet")
        Path(folder, "sensornet_scenarios").symlink_to(source / "scenarios")
        call = [sys.executable, "-c", _TIMED_TUNE, json.dumps(scenario)]
        return tuple(map(float, subprocess.check_output(call, cwd=folder).split()))


def lake_questions(table):
    """With the methods that the release's `init` wrote; and with today's, and a delay."""
    delta = {"kind": "delta", "heartbeat": 24}
    censor = {"kind": "censor", "heartbeat": 24, "feedback": {"kind": "on_drift", "every": 2}}
    methods = {
        "everything": {},
        "delta_hold": {"send": delta, "estimate": "hold"},
        "delta_aware": {"send": delta, "estimate": "silence_aware"},
        "censor_aware": {"send": censor, "estimate": "silence_aware"},
    }
    network = {"mac": "lorawan", "radio": {"sleep_mw": 0.03}, "precision": "float32"}
    shared = {"seed": 1, "target_error": 0.2, "objective": "lifetime", "world": {"kind": "recorded", "data": table}}
    board = {"sleep_mw": 0.03, "message_mj": 1, "reading_mj": 0.1}
    today = {"max_delay": 23, "network": network | {"radio": board, "precision": 16, "range": [-10, 40]}}
    return (
        shared | {"network": network, "methods": methods | {"random": {"send": "random"}}},
        shared | today | {"methods": methods | {"periodic": {"send": "periodic"}}},
    )


def lake():
    """`tune` on half a year of a lake's temperatures, beside the second release."""
    root, data = Path(__file__).parents[2], os.environ.get("SENSORNET_DATA")
    archive = subprocess.run(["git", "archive", RELEASE, "sensornet", "scenarios"], cwd=root, capture_output=True)
    if not data or archive.returncode:
        print("  skipped: it needs SENSORNET_DATA, and a clone with the release in its history")
        return
    earlier, with_delay = lake_questions(str(Path(data, "more/lake.csv.gz").resolve()))
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "x"], input=archive.stdout, cwd=folder, check=True)
        their_seconds, their_days = timed_tune(earlier, Path(folder))
    seconds, days = timed_tune(earlier, root)
    show("times as fast as the release", their_seconds / seconds, at_least=2.5)
    show("the winner's lifetime over that of the release's", days / their_days, at_least=0.99)
    show("with max_delay, its time over the release's", timed_tune(with_delay, root)[0] / their_seconds, at_most=1)


def intervals(repeats=200):
    """How often a small study's paired 95% interval covers the ratio over all repeats, each with a seed of its own."""
    methods = {"random": {"send": "random", "budget": 0.1}, "censor": {"send": {"kind": "censor", "threshold": 2}}}
    scenario = {"world": {"kind": "spiral", "sensors": 40}, "slots": 20, "runs": 5, "methods": methods}
    results = run(scenario | {"sweep": {"seed": list(range(repeats))}})
    long_run = results.summary.groupby("method")[["rmse", "air_bytes"]].mean()
    pairs = results.comparisons.query("method == 'censor'")
    for column, low, high in (("rmse", "ratio_low", "ratio_high"), ("air_bytes", "bytes_low", "bytes_high")):
        ratio = long_run[column]["censor"] / long_run[column]["random"]
        covered = ((pairs[low] <= ratio) & (ratio <= pairs[high])).mean()
        show(f"{column}: intervals that cover the long-run ratio", 100 * covered, "%", at_least=90)
        show(f"{column}: intervals that miss it", 100 * (1 - covered), "%", at_least=1)
