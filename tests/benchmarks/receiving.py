"""`sensornet receive` on a year of uplinks, beside the simulation of that year."""

import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1]))
from deployed import AWARE, DELTA, NUMBERED, Deployed, as_csv, thermometers, things_stack

from .bench import _LAUNCHER, agree, show

TRAINING = 720
METHODS = {"delta + silence_aware": AWARE | {"send": DELTA | {"threshold": 0.8, "heartbeat": 24}}, "all + kalman": {}}


def cost(*arguments):
    """The CPU seconds and peak memory of a command."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    call = [sys.executable, "-S", "-c", _LAUNCHER, sys.executable, "-m", "sensornet", *map(str, arguments)]
    done = subprocess.run(call, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, int(done.stdout)


def received(deployed, uplinks, form, name):
    source, out, state = (deployed.folder.with_name(f"{name}.{suffix}") for suffix in ("txt", "csv", "state"))
    with source.open("w") as file:
        file.writelines(form(*uplink, counter) + "\n" for counter, uplink in enumerate(uplinks))
    return *cost("receive", deployed.folder, source, "--out", out, "--state", state), out


def receive(slots=8760, sensors=100):
    """A year of hourly uplinks from 100 sensors. Both commands read their input and write their tables."""
    table = thermometers(TRAINING + slots, sensors, gaps=0)
    table.index = pd.date_range("2024-01-01", periods=len(table), freq="h", name="time")
    for what, method in METHODS.items():
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            deployed = Deployed(folder, table, method, NUMBERED, world={"train": TRAINING / len(table)})
            simulating, _ = cost("run", folder / "run/scenario.yaml", "--out", folder / "again", "--no-report")
            uplinks = deployed.uplinks()
            show(f"{what}: uplinks", len(uplinks))
            for form, label in ((as_csv, "CSV"), (things_stack, "The Things Stack's JSON")):
                seconds, memory, out = received(deployed, uplinks, form, form.__name__)
                show(f"{what}: CPU time from {label}", seconds / simulating, "x", at_most=2)
            values = pd.read_csv(out).value
            gap = np.abs(values - deployed.results.estimates["mean"][: len(values)]).max()
            agree(f"{what}: largest difference", gap, 1e-9)
            tenth = received(deployed, uplinks[: len(uplinks) // 10], things_stack, "tenth")[1]
            show(f"{what}: memory beside that of a tenth as long", memory / tenth, "x", at_most=1.05)
