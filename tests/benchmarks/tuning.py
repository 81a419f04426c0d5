"""`tune` beside the sweep that it replaces, and the paired intervals beside the truth."""

import time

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
