"""Puts a study's tables together from its parts, a few thousand rows at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sensornet.results import summary
from sensornet.results.record import TRAFFIC, Case, Parts
from sensornet.results.tables import CHUNK_ROWS, write_table

Piece = dict[str, Any]
"""Columns of one length, the first among them, and single values that stand in every row."""

_SLOTS = ("run", "slot", "squared_error", "nees", "rows_sent", "rounds", "converged", *TRAFFIC)
_DIAGNOSTICS = ("residual", "updates", "homotopy_steps", "fallbacks", "walk_radius")
_NODES = ("node", "role", "x", "y", "parent", "messages", "air_bytes", "heard_bytes", "energy_j", "death_slot")
_SLOT_TYPES = dict.fromkeys(("rows_sent", "rounds", "updates", "homotopy_steps", "fallbacks", *TRAFFIC[:-1]), "Int64")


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
    write("slots", (*_SLOTS, *_DIAGNOSTICS), _slots, converged="boolean", **_SLOT_TYPES)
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
        record = parts.load(case.job, run, only=("figures", "traffic"))
        yield {"slot": np.arange(1, len(record.arrays["traffic"]) + 1), "run": run} | summary.figures_of(record)


def _nodes(case: Case, parts: Parts) -> Iterator[Piece]:
    first = parts.load(case.job, 0, only=("nodes", "positions", "parents"))
    totals, counts = np.zeros((2, *first.arrays["nodes"].shape))
    for run in range(case.runs):
        books = parts.load(case.job, run, only=["nodes"]).arrays["nodes"]
        totals, counts = totals + np.nan_to_num(books), counts + ~np.isnan(books)
    means = np.divide(totals, counts, out=np.full(totals.shape, np.nan), where=counts > 0)
    names, parents = np.array([*first.facts["names"], None], dtype=object), np.maximum(first.arrays["parents"], -1)
    columns = names[:-1], np.array(first.facts["roles"], object), *first.arrays["positions"].T, names[parents], *means.T
    yield dict(zip(_NODES, columns, strict=True))


def _trace(case: Case, parts: Parts) -> Iterator[Piece]:
    record = parts.load(case.job, 0, only=["trace"])
    slots, states, _ = record.arrays["trace"].shape
    truth, mean, variance = record.arrays["trace"].reshape(-1, 3).T
    yield {
        "slot": np.repeat(np.arange(1, slots + 1), states),
        "state": np.tile(record.facts["traced"], slots),
        "name": np.tile(np.array(record.facts["traced_names"], dtype=object), slots),
        "truth": truth,
        "mean": mean,
        "std": np.sqrt(np.abs(variance)),
    }


def _estimates(case: Case, parts: Parts) -> Iterator[Piece]:
    for run in range(case.runs):
        estimates = parts.load(case.job, run, only=["estimates"]).arrays["estimates"]
        states, table = estimates.shape[1], estimates.reshape(-1, 2)
        for start in range(0, len(table), CHUNK_ROWS):
            mean, variance = table[start : start + CHUNK_ROWS].T
            slot, state = np.divmod(np.arange(start, start + len(mean)), states)
            yield {"slot": slot + 1, "run": run, "state": state, "mean": mean, "variance": variance}
