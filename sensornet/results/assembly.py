"""Puts a study's tables together from its parts, a few thousand rows at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sensornet.results import summary
from sensornet.results.parts import Parts
from sensornet.results.record import Case
from sensornet.results.tables import CHUNK_ROWS, write_table
from sensornet.results.traffic import COUNTS, LATER_COUNTS, LATER_TRAFFIC, NODE_TRAFFIC, TRAFFIC

Piece = dict[str, Any]
"""Columns of one length, the first among them, and single values that stand in every row."""

_SLOTS = ("run", "slot", "squared_error", "nees", "rows_sent", "rounds", "converged", *TRAFFIC)
_DIAGNOSTICS = ("residual", "updates", "homotopy_steps", "fallbacks", "walk_radius")
_NODES = ("node", "role", "x", "y", "parent", *NODE_TRAFFIC)
_WHOLE = ("rows_sent", "rounds", "updates", "homotopy_steps", "fallbacks", *COUNTS, *LATER_COUNTS)
_SLOT_TYPES = dict.fromkeys(_WHOLE, "Int64")


def write_tables(folder: Path, cases: Sequence[Case], swept: list[str], parts: Parts, estimates: bool) -> list[str]:
    """Returns the warnings that the runs call for, one for each method and topic."""
    keys, warnings = ["method", *swept, "point"], dict[tuple[str, str], list[str]]()

    def write(
        name: str, columns: Sequence[str], pieces: Callable[[Case, Parts], Iterable[Piece]], **types: str
    ) -> None:
        keyed = (piece | case.key for case in cases for piece in pieces(case, parts))
        write_table(folder / f"{name}.csv", (frame.astype(types) for frame in _frames(keyed, keys, columns)))

    def summarised(case: Case, parts: Parts) -> Iterator[Piece]:
        row, doubts = summary.summarise(case, parts)
        at = ", ".join(f"{path} = {value}" for path, value in case.values.items())
        for topic, text in doubts.items():
            warnings.setdefault((case.method, topic), []).append(f"'{case.method}'{at and f' at {at}'}: {text}")
        yield {"runs": np.array([row.pop("runs")])} | row

    write("summary", summary.COLUMNS, summarised)
    write("slots", (*_SLOTS, *_DIAGNOSTICS, "coverage95", *LATER_TRAFFIC), _slots, converged="boolean", **_SLOT_TYPES)
    write("nodes", _NODES, _nodes)
    write("trace", ("slot", "state", "name", "truth", "mean", "std"), _trace)
    if estimates:
        write("estimates", ("run", "slot", "state", "mean", "variance"), _estimates)
    more = " The same holds at {} more of the sweep's points."
    return [texts[0] + (more.format(len(texts) - 1) if texts[1:] else "") for texts in warnings.values()]


def _frames(pieces: Iterable[Piece], keys: Sequence[str], columns: Sequence[str]) -> Iterator[pd.DataFrame]:
    """Small pieces are joined and large ones cut. There is always a frame, so that every table has its header."""
    held: dict[str, list[Any]] = {name: [] for name in (*keys, *columns)}
    rows, started = 0, False
    for piece in pieces:
        length = len(next(iter(piece.values())))
        for start in range(0, length, CHUNK_ROWS):
            size = min(CHUNK_ROWS, length - start)
            for name, arrays in held.items():
                value = piece.get(name, np.nan)
                whole = isinstance(value, np.ndarray)
                arrays.append(
                    value[start : start + size] if whole else np.full(size, value, object if name in keys else None)
                )
            if (rows := rows + size) >= CHUNK_ROWS:
                yield pd.DataFrame({name: np.concatenate(arrays) for name, arrays in held.items()})
                held, rows, started = {name: [] for name in held}, 0, True
    if rows or not started:
        yield pd.DataFrame({name: np.concatenate(arrays or [[]]) for name, arrays in held.items()})


def _slots(case: Case, parts: Parts) -> Iterator[Piece]:
    for run in range(case.runs):
        columns = parts.load_run(case.job, run, "slots").slots
        yield {"slot": np.arange(1, len(columns["messages"]) + 1), "run": run} | columns


def _nodes(case: Case, parts: Parts) -> Iterator[Piece]:
    """The ledger's figures are means over the runs in which they apply."""
    layout = parts.load_run(case.job, 0, "layout").layout
    totals, counts = np.zeros((2, len(NODE_TRAFFIC), len(layout["node"])))
    for run in range(case.runs):
        nodes = parts.load_run(case.job, run, "nodes").nodes
        figures = np.array([nodes[name] for name in NODE_TRAFFIC])
        totals += np.nan_to_num(figures)
        counts += ~np.isnan(figures)
    means = np.divide(totals, counts, out=np.full(totals.shape, np.nan), where=counts > 0)
    names = np.array([*layout["node"].tolist(), None], dtype=object)
    words = {"node": names[:-1], "role": layout["role"].astype(object), "parent": names[layout["parent"]]}
    yield layout | words | dict(zip(NODE_TRAFFIC, means, strict=True))


def _trace(case: Case, parts: Parts) -> Iterator[Piece]:
    trace = parts.load_run(case.job, 0, "trace").trace
    yield trace | {"name": trace["name"].astype(object)}


def _estimates(case: Case, parts: Parts) -> Iterator[Piece]:
    for run in range(case.runs):
        estimates = parts.load_run(case.job, run, "estimates").estimates
        states = estimates["mean"].shape[1]
        means, variances = estimates["mean"].ravel(), estimates["variance"].ravel()
        for start in range(0, len(means), CHUNK_ROWS):
            chunk = slice(start, start + CHUNK_ROWS)
            slot, state = np.divmod(start + np.arange(len(means[chunk])), states)
            yield {"slot": slot + 1, "run": run, "state": state, "mean": means[chunk], "variance": variances[chunk]}
