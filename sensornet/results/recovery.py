"""Recovers the uncertainties of a folder from before comparisons.csv, from its slots.csv."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from sensornet.results.tables import read_chunks, rows_of
from sensornet.results.uncertainty import SERIES, Uncertainty, over_runs, over_time
from sensornet.scenario.model import replays_data
from sensornet.scenario.yaml_text import load_yaml


def recovered_uncertainties(folder: Path) -> dict[tuple[str, int], Uncertainty]:
    """By method and point. There are none if the files that they need are gone."""
    if not (folder / "slots.csv").is_file() or not (folder / "scenario.yaml").is_file():
        return {}
    world = load_yaml(folder / "scenario.yaml").data["world"]
    replays = isinstance(world, dict) and replays_data(world)
    uncertainties = {}
    for slots in _cases(folder / "slots.csv"):
        case = slots["method"].iloc[0], int(slots["point"].iloc[0])
        if replays:
            sums = slots.groupby("slot")[list(SERIES.values())].sum(min_count=1)
            uncertainties[case] = over_time({column: sums[column].to_numpy(float) for column in SERIES.values()})
        else:
            means = slots.groupby("run")[list(SERIES.values())].mean()
            uncertainties[case] = over_runs(rows_of(means.assign(rmse=means["squared_error"] ** 0.5)))
    return uncertainties


def _cases(path: Path) -> Iterator[pd.DataFrame]:
    """The rows of one case after another. They stand together in the file."""
    held: list[pd.DataFrame] = []
    current = None
    for chunk in read_chunks(path, ["method", "point", "run", "slot", *SERIES.values()]):
        for case, rows in chunk.groupby(["method", "point"], sort=False):
            if held and case != current:
                yield pd.concat(held)
                held = []
            held.append(rows)
            current = case
    if held:
        yield pd.concat(held)
