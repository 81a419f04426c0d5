"""Reading a recording of a million rows, beside `pandas.read_csv` with its dates parsed."""

import tempfile
import time
import timeit
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import sensornet

from .bench import agree, show


def tables(rows):
    """Each with the format of its times, and the readings that it holds."""
    walks = np.cumsum(np.random.default_rng(0).normal(0, 0.01, (rows, 4)), axis=0)
    times = pd.date_range("2022-01-01", periods=rows, freq="min", name="time")
    wide = pd.DataFrame((20 + walks).round(2), times, list("abcd"))
    yield "a column for each sensor", wide.reset_index(), "%Y-%m-%d %H:%M:%S", wide
    yield "the same with the day first", wide.reset_index(), "%d/%m/%Y %H:%M", wide
    many = pd.DataFrame(wide.a.to_numpy().reshape(20, -1).T, times[: rows // 20], [f"s{n}" for n in range(20)])
    long = many.rename_axis(columns="sensor").stack().reset_index(name="value")
    yield "a row for each reading", long, "%Y-%m-%dT%H:%M:%SZ", many


def processor_seconds(function):
    """Summed over the cores, since pandas may use several. The least of three calls."""
    return min(timeit.repeat(function, timer=time.process_time, repeat=3, number=1))


def recordings(rows=1_000_000):
    """A million rows of CSV into slots and sensors."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for what, table, spelling, readings in tables(rows):
            table.to_csv(path, index=False, date_format=spelling)
            told = None if spelling.startswith("%Y-%m-%d") else spelling  # pandas reads ISO times faster untold
            peer = processor_seconds(partial(pd.read_csv, path, parse_dates=["time"], date_format=told))
            ours = processor_seconds(partial(sensornet.read_recording, path))
            frame = sensornet.read_recording(path)
            agree(f"{what}: largest difference", np.abs(frame.to_numpy() - readings.to_numpy()).max(), 0)
            show(f"{what}: CPU time beside pandas", ours / peer, "x", at_most=3)
