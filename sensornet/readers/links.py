"""Edge lists: directed links between named nodes, with or without a measured delivery rate."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sensornet.readers.cells import CellType, is_whole
from sensornet.readers.ids import id_key
from sensornet.readers.numbers import read_numbers
from sensornet.readers.options import Source, count, quoted
from sensornet.readers.table import Table, read_table
from sensornet.readers.text import read_bytes
from sensornet.readers.words import SOURCE, TARGET, says, words_of

_DELIVERY = frozenset({"delivery", "prr", "pdr", "probability", "prob", "p", "success", "reception", "reliability"})
_LOSS = frozenset({"loss", "lost", "error", "drop"})
_OTHER = frozenset(
    {"weight", "cost", "distance", "length", "capacity", "bandwidth", "rssi", "lqi", "snr", "delay", "etx", "second"}
)
_ADVICE = "Write a row per link: sender, receiver and, if you have it, the delivery rate from 0 to 1."


@dataclass(frozen=True)
class Links:
    sources: list[str]
    targets: list[str]
    delivery: NDArray[np.float64] | None  # the chance that a frame arrives
    notes: list[str]


def read_links(path: str | Path) -> Links:
    """Each directed link once, in the file's order. Links from a node to itself are dropped."""
    source = Source(Path(path))
    table = read_table(read_bytes(source), source, pad_spaced_rows=True)
    sender, receiver = _ends(table)
    column = _rate_column(table, [c for c in range(len(table.columns)) if c not in (sender, receiver)])
    rates = np.ones(len(table.lines)) if column is None else _rates(table, column)
    senders, receivers = table.columns[sender], table.columns[receiver]
    keys = {cell: id_key(cell) for cell in {*senders, *receivers}}
    _check_for_header(table, [keys[cell] for ends in zip(senders, receivers, strict=True) for cell in ends])
    rows: dict[tuple[str, str], int] = {}
    dropped: dict[str, list[int]] = {"incomplete row": [], "self-link": [], "repeated link": []}
    for row, (start, end, line) in enumerate(zip(senders, receivers, table.lines, strict=True)):
        if not start or not end or np.isnan(rates[row]):
            dropped["incomplete row"].append(line)
        elif keys[start] == keys[end]:
            dropped["self-link"].append(line)
        elif (first := rows.setdefault((keys[start], keys[end]), row)) != row:
            if rates[first] != rates[row]:
                raise source.error(f"this link has another rate on line {table.lines[first]}. Remove one.", line)
            dropped["repeated link"].append(line)
    if len(dropped["incomplete row"]) > max(1, len(table.lines) / 10):
        raise source.error(f"this row and others are incomplete. {_ADVICE}", dropped["incomplete row"][0])
    if not rows:
        raise source.error(f"there is no link between two nodes. {_ADVICE}")
    for kind, lines in dropped.items():
        if lines:
            source.note(f"Dropped {count(len(lines), kind)}, first on line {lines[0]}.")
    kept = list(rows.values())
    delivery = None if column is None else rates[kept]
    return Links([senders[row] for row in kept], [receivers[row] for row in kept], delivery, source.notes)


def _ends(table: Table) -> tuple[int, int]:
    senders, receivers = table.named(SOURCE), table.named(TARGET)
    if senders and receivers and senders[0] != receivers[0]:
        return senders[0], receivers[0]
    first = int(bool(table.names) and (not table.name(0) or (len(table.columns) > 2 and _names_links(table.name(0)))))
    width = len(table.columns) - first
    if width < 2:
        raise table.source.error(f"there is only one column. {_ADVICE}", table.lines[0])
    if table.columns[first + 1][0] in ("->", "--", "<->", "→"):
        raise table.source.error(f"there is an arrow between the nodes. {_ADVICE}", table.lines[0])
    is_numeric = all(table.kind(column) == CellType.NUMBER for column in range(first, len(table.columns)))
    is_binary = {id_key(cell) for column in table.columns[first : first + 2] for cell in column} <= {"0", "1"}
    if width == len(table.lines) and is_numeric and (width > 3 or (width == 3 and is_binary)):
        raise table.source.error(f"this looks like an adjacency matrix. {_ADVICE}", table.lines[0])
    for column in (first, first + 1):
        cells = table.columns[column]
        if fraction := next((c for c in cells if c.startswith(("0.", "0,")) and not is_whole(id_key(c))), None):
            raise table.source.error(
                f"{quoted(fraction)} is not a node's id. {_ADVICE}", table.lines[cells.index(fraction)]
            )
    return first, first + 1


def _check_for_header(table: Table, ends: list[str]) -> None:
    """A header in unknown words looks like a link between two nodes that have no other."""
    if table.names or len(table.columns) > 2 or any(map(is_whole, ends[:2])):
        return
    others = set(ends[2:])
    if others.isdisjoint(ends[:2]) and len(others) < len(ends[2:]):
        cause = "this row could be a header or a link apart from all others."
        raise table.source.error(f"{cause} Use the header `sender,receiver`.", table.lines[0])


def _names_links(name: str) -> bool:
    return words_of(name) in [("id",), ("index",), ("link",), ("edge",), ("link", "id"), ("edge", "id")]


def _is_loss(name: str) -> bool:
    """`PER` is the packet error rate; `packets per second` is not."""
    return says(name, _LOSS) or words_of(name) == ("per",)


def _rate_column(table: Table, others: list[int]) -> int | None:
    named = [column for column in others if says(table.name(column), _DELIVERY) or _is_loss(table.name(column))]
    unnamed = [
        column
        for column in others
        if table.kind(column) == CellType.NUMBER
        and not (says(table.name(column), _OTHER) or _names_links(table.name(column)))
        and (table.names is None or table.name(column))
    ]
    if not named and len(unnamed) > 1:
        raise table.source.error("several columns could be the delivery rate. Name one `delivery` in a header.")
    column = next(iter(named + unnamed), None)
    if ignored := [other for other in others if other != column and (other or table.name(other))]:
        advice = "A column of delivery rates is named `delivery`." if column is None else ""
        table.source.note(f"Ignored the columns {table.listed(ignored)}. {advice}")
    return column


def _rates(table: Table, column: int) -> NDArray[np.float64]:
    table.columns[column] = [cell.replace(",", ".") for cell in table.columns[column]]  # a rate has no thousands
    table.source.format = table.source.format.model_copy(update={"decimal": "point"})
    rates, name = read_numbers(table, [column])[:, 0], table.name_and_unit(column)
    in_percent = "%" in name or says(name, frozenset({"percent", "pct"}))
    if in_percent and not any("%" in cell for cell in table.columns[column]):
        rates /= 100
    if (outside := (rates < 0) | (rates > 1)).any():
        row = int(np.argmax(outside))
        cause = f"{quoted(table.columns[column][row])} is not a delivery rate from 0 to 1."
        advice = "In a header, name the column `delivery %` if it is in percent, or `weight` to have it ignored."
        raise table.source.error(f"{cause} {advice}", table.lines[row])
    if _is_loss(table.name(column)):
        table.source.note(f"Took {table.label(column)} as the share of frames lost.")
        return 1 - rates
    return rates
