"""Telling a header of numbers, such as station ids, from a first row of readings."""

from __future__ import annotations

import numpy as np

from sensornet.readers.cells import CellType, counts_rows, is_whole, kind_of
from sensornet.readers.numbers import to_number
from sensornet.readers.table import Table
from sensornet.readers.words import is_unit

_COMPARED_ROWS = 200


def take_numbers_as_header(table: Table) -> None:
    """Make the first row the header if it holds ids. Refuses if it could be either."""
    source = table.source
    if source.format.header is not None or len(table.lines) < 3:
        return
    if not (_is_beside_a_corner(table) or _stands_out(table)):
        return
    source.note(f"Took the numbers on line {table.lines[0]} as ids. Are they readings? {source.mend('header: false')}")
    table.drop_first_row()
    if _are_units([column[0] for column in table.columns]):
        source.note(f"Skipped the units on line {table.lines[0]}.")
        table.keep_rows(range(1, len(table.lines)))


def _are_units(row: list[str]) -> bool:
    return all(map(is_unit, filter(None, row))) and kind_of(row[-1]) == CellType.TEXT


def _is_beside_a_corner(table: Table) -> bool:
    """pandas leaves the name of its index empty."""
    corner, *ids = (column[0] for column in table.columns)
    if table.names or corner or not ids or len(set(ids)) < len(ids):
        return False
    index = list(filter(None, table.columns[0][:5]))
    return table.kind(0) == CellType.TIME or (all(map(is_whole, ids)) and len(index) > 2 and counts_rows(index))


def _stands_out(table: Table) -> bool:
    """Whether the first row is of whole numbers that are plainly unlike the rows below."""
    ids, rows = [column[0] for column in table.columns], len(table.lines)
    if not all(map(is_whole, ids)) or len(set(ids)) < len(ids):
        return False
    below = [column[1:_COMPARED_ROWS] for column in table.columns]
    numbers = np.array([[to_number(cell.replace(",", "."), ".") for cell in column] for column in below], dtype=float)
    low, high = np.fmin.reduce(numbers, axis=1), np.fmax.reduce(numbers, axis=1)
    own = np.array(ids, dtype=float)
    beyond, span = np.maximum(low - own, own - high), high - low
    fractional = np.mean([not is_whole(cell.lstrip("-")) for column in below for cell in column]) > 0.8
    alone_whole = fractional and not any(all(map(is_whole, row)) for row in zip(*below, strict=True))
    is_run = len(ids) >= 3 and bool((np.diff(own) == 1).all())
    is_far = rows > 5 and bool((beyond > 2 * span).all())
    if table.names:
        if alone_whole and is_far and own.min() > 0:
            cause = "this row looks like a second header. Remove it, or the row above it."
            advice = table.source.mend("header: true")
            raise table.source.error(f"{cause} Or does it hold readings? {advice}", table.lines[0])
        return False
    if (is_run and own[0] <= 1 and fractional) or (is_far and len(ids) > 1 and (own.min() > 0 or ids == ["0", "1"])):
        return True
    if rows > 10 and (alone_whole or (beyond > span).mean() > 0.5 or (is_run and (beyond > 0).all())):
        advice = f"{table.source.mend('header: true')} Or set it false."
        raise table.source.error(
            f"this row could be the sensors' ids or their first readings. {advice}", table.lines[0]
        )
    return False
