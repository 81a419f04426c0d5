"""Ways to time sensornet, and to report a figure beside its target."""

import json
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import pandas as pd

import sensornet
from sensornet.catalogue import load_kinds
from sensornet.engine.job import Job
from sensornet.numerics.randomness import Keys
from sensornet.scenario.study import load_study

missed = []
# A child's peak memory starts at its parent's, so commands are started by a small process and not by this one.
_LAUNCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=sys.stderr, check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def show(what, value, unit="", at_least=None, at_most=None):
    target = f"at least {at_least:g}" if at_least is not None else f"at most {at_most:g}" if at_most is not None else ""
    holds = (at_least is None or value >= at_least) and (at_most is None or value <= at_most)
    verdict = target and f"  ({target}: {'holds' if holds else 'MISSED'})"
    print(f"  {what:62} {value:9.3g} {unit:2}{verdict}", flush=True)
    if not holds:
        missed.append(what)


def agree(what, gap, tolerance):
    """A slow machine may miss a target, but a wrong answer stops the benchmark."""
    show(what, gap, at_most=tolerance)
    assert gap <= tolerance, what


def run(scenario, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        results = sensornet.run(scenario, **options)
    assert not results.failures, results.failures
    return results


def tuned(scenario):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return sensornet.tune(scenario)


def seconds(scenario, repeats=3, **options):
    """The `seconds` column by method: the least of a few repeats, as for the peers."""
    return pd.concat(run(scenario, **options).summary for _ in range(repeats)).groupby("method").seconds.min()


def timed(function, repeats=3):
    """The least time of a few calls, and the last result."""
    times = []
    for _ in range(repeats):
        start, result = time.perf_counter(), function()
        times.append(time.perf_counter() - start)
    return min(times), result


def job_of(scenario):
    load_kinds()
    parsed = load_study(scenario).points[0].scenario
    return Job(parsed, next(iter(parsed.methods.values())), "bench")


def first_run(scenario):
    """The model and the slots that sensornet's first run sees, for a peer to work on."""
    job = job_of(scenario)
    world = job.setup().world
    return world.model, list(world.run(Keys(job.scenario.seed, 0), job.scenario.length))


class Command(NamedTuple):
    wall: float
    gigabytes: float
    """The peak resident memory of the largest process."""
    summary: pd.DataFrame


def command(scenario, *flags):
    """`sensornet run` in a process of its own, report included."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "s.yaml").write_text(json.dumps(scenario))
        call = [sys.executable, "-m", "sensornet", "run", "s.yaml", "--out", "out", *flags]
        start = time.perf_counter()
        done = subprocess.run(
            [sys.executable, "-S", "-c", _LAUNCHER, *call], cwd=folder, capture_output=True, text=True
        )
        wall = time.perf_counter() - start
        assert done.returncode == 0, done.stderr
        peak = int(done.stdout) * (1 if sys.platform == "darwin" else 1024) / 1e9
        return Command(wall, peak, pd.read_csv(Path(folder, "out/summary.csv")))
