"""Totals and remarks that a spreadsheet adds below or beside the data."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from sensornet.readers.cells import CellType, kind_of
from sensornet.readers.header import column_kinds, extent
from sensornet.readers.words import SUMMARY, TOTAL, is_only, words_of

_MAX_ROWS = 20


def find_footer(rows: list[list[str]]) -> int:
    """The index of the footer's first row; the number of rows if there is none."""
    kinds, end = column_kinds(rows), len(rows)
    while end > max(1, len(rows) - _MAX_ROWS) and _is_footer(rows[end - 1], kinds):
        end -= 1
    return end


def _is_footer(row: list[str], kinds: list[CellType]) -> bool:
    filled = list(filter(None, row))
    places = list(zip(row, kinds, strict=False))
    dated = [cell for cell, kind in places if kind == CellType.TIME]
    if dated and not any(map(str.isdigit, "".join(dated))):
        return True
    if not dated and any(is_only(cell, TOTAL) for cell, kind in places if kind == CellType.MISSING):
        return True
    if kind_of(filled[0]) != CellType.TEXT:
        return len(filled) == 1 and len(kinds) > 1 and words_of(filled[0])[1:] == ("rows",)
    words = set(words_of(filled[0]))
    if kinds[0] == CellType.TEXT:  # the first cell may be an id, so only the plainest signs count
        return (is_only(filled[0], TOTAL) and CellType.NUMBER in kinds) or (len(filled) == 1 and len(words) > 2)
    is_sentence = len(set(filled)) == len(filled) > 2 and all(map(str.isalpha, filled))  # split at its spaces
    if is_sentence or is_only(filled[0], SUMMARY):
        return True
    starts_with_word = not any(char.isdigit() for char in filled[0][:2])
    is_short = len(filled) == 1 or extent(row) != len(kinds)
    return starts_with_word and is_short and (len(words) > 1 or len(filled) < len(kinds))


def ends_with_sums(values: NDArray[np.float64]) -> bool:
    """Whether the last row holds the sum of each column, and is too large to do so by chance."""
    above, last = np.nan_to_num(values[:-1]), values[-1]
    if len(above) < 4 or not (np.abs(last) > 3 * np.abs(above).max(axis=0)).any():
        return False
    return bool((np.abs(above.sum(axis=0) - last) <= 2e-3 * np.abs(above).sum(axis=0)).all())


def sums_up(column: NDArray[np.float64], others: NDArray[np.float64]) -> bool:
    """Whether the column is the sum or the mean of each row of the others, to within rounding."""
    present = np.maximum((~np.isnan(others)).sum(axis=1), 1)
    total, slack = np.nansum(others, axis=1), 0.01 * np.nansum(np.abs(others), axis=1) / present
    return any(not (np.abs(column - summary) > slack).any() for summary in (total, total / present))
