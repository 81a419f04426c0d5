"""Where the sensors stand, in metres on a plane."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sensornet.readers.cells import CellType, is_whole, kind_of
from sensornet.readers.ids import id_key
from sensornet.readers.matrix import NPY_MAGIC, load_npy
from sensornet.readers.numbers import read_numbers, require_all
from sensornet.readers.options import Source, count, quoted
from sensornet.readers.table import Table, read_table
from sensornet.readers.text import read_bytes
from sensornet.readers.words import EAST, LATITUDE, LONGITUDE, NORTH, SENSOR, says, words_of

EARTH_RADIUS = 6_371_008.8
_METRES_IN = {
    word: metres
    for words, metres in [
        ("m metres meters", 1.0),
        ("km kilometres kilometers", 1000.0),
        ("cm centimetres centimeters", 0.01),
        ("mm millimetres millimeters", 0.001),
        ("inch inches", 0.0254),
        ("ft feet", 0.3048),
        ("yd yards", 0.9144),
        ("mi miles", 1609.344),
    ]
    for word in words.split()
}
_PART = r"(\d+(?:[.,]\d+)?) ?"
_ANGLE = re.compile(rf"([NSEW]?) ?([-−]?){_PART}[°º]? ?(?:{_PART}['′’] ?)?(?:{_PART}(?:[\"″”]|'') ?)?([NSEW]?)")
_HEADER_ADVICE = "Use the header `id,x,y` for metres, or `id,latitude,longitude` for degrees."


@dataclass(frozen=True)
class Positions:
    ids: list[str] | None
    metres: NDArray[np.float64]  # (n, 2): east and north
    notes: list[str]


def read_positions(path: str | Path) -> Positions:
    """Rows of `id, x, y` or `x, y` in metres; or in degrees, under a header that says latitude and longitude."""
    source = Source(Path(path))
    data = read_bytes(source)
    if data.startswith(NPY_MAGIC):
        metres = load_npy(data, source, allow_missing=False)
        if metres.shape[1:] != (2,):
            raise source.error(f"the array has shape {metres.shape}. Save a row of x and y for each sensor.")
        return Positions(None, metres, [])
    table = read_table(data, source)
    if table.is_framed():
        table.drop_first_row()
    latitude, longitude = table.named(LATITUDE), table.named(LONGITUDE)
    if latitude and longitude and latitude[0] != longitude[0]:
        axes = [longitude[0], latitude[0]]
        metres = _project(_degrees(table, axes))
        source.note("Projected latitude and longitude to metres about their centre.")
    elif latitude or longitude:
        raise source.error(
            f"the header needs one column of latitude and one of longitude. {_HEADER_ADVICE}", table.lines[0] - 1
        )
    else:
        axes = _axes(table)
        metres = _metres(table, axes)
    column = _id_column(table, axes)
    if ignored := [c for c in range(len(table.columns)) if c not in (*axes, column)]:
        source.note(f"Ignored the columns {table.listed(ignored)}.")
    if column is None:
        return Positions(None, metres, source.notes)
    rows = _one_row_per_id(table, column, metres)
    return Positions([table.columns[column][row] for row in rows], metres[rows], source.notes)


def _axes(table: Table) -> list[int]:
    east, north = table.named(EAST), table.named(NORTH)
    if east and north and east[0] != north[0]:
        return [east[0], north[0]]
    numeric = [
        c for c in range(len(table.columns)) if table.kind(c) == CellType.NUMBER and c not in table.named(SENSOR)
    ]
    may_be_ids = all(is_whole(id_key(cell)) or kind_of(cell) == CellType.TEXT for cell in table.columns[0])
    if len(numeric) >= 3 and numeric[0] == 0 and may_be_ids:
        numeric = numeric[1:]
    if len(numeric) != 2 and (len(numeric) != 3 or table.names):  # without a header, a third is the height
        raise table.source.error(f"cannot tell which columns are the coordinates. {_HEADER_ADVICE}", table.lines[0])
    is_numbered = not table.names and len(table.lines) > 2 and [column[0] for column in table.columns] == ["0", "1"]
    if is_numbered and not any(is_whole(cell.lstrip("-")) for column in table.columns for cell in column[1:]):
        cause = "this row could number the columns or be a position."
        raise table.source.error(f"{cause} Use the header `x,y`.", table.lines[0])
    labels = " and ".join(map(table.label, numeric[:2]))
    table.source.note(f"Took {labels} as x and y in metres. Degrees need the header `id,latitude,longitude`.")
    return numeric[:2]


def _metres(table: Table, axes: list[int]) -> NDArray[np.float64]:
    values = read_numbers(table, axes)
    require_all(table, axes, values, "Give the position or remove the row.")
    units = [_unit(table, column) for column in axes]
    if not any(units) and _looks_like_degrees(values):
        advice = "Name the columns `longitude` and `latitude`, or `x (m)` and `y (m)` if they are metres."
        raise table.source.error(f"these coordinates look like degrees. {advice}", table.lines[0])
    for place, unit in enumerate(units):
        if unit and _METRES_IN[unit] != 1:
            values[:, place] *= _METRES_IN[unit]
            table.source.note(f"Converted {unit} to metres.")
    return values


def _unit(table: Table, column: int) -> str | None:
    """The unit of length that the header or the cells give."""
    cells = table.columns[column]
    text = re.sub(r"\bin\W*$", "inch", f"{table.name_and_unit(column)} {cells[0].lstrip('+-0123456789., ')}")
    if "°" in text or says(text, frozenset({"deg", "degrees"})):
        raise table.source.error(f"{table.label(column)} is in degrees. {_HEADER_ADVICE}", table.lines[0])
    unit = next((word for word in words_of(text) if word in _METRES_IN), None)
    for cell, line in zip(cells, table.lines, strict=True):
        if _METRES_IN.get(cell.rpartition(" ")[2], _METRES_IN[unit or "m"]) != _METRES_IN[unit or "m"]:
            raise table.source.error(f"{quoted(cell)} is not in the unit of its column. Use one unit.", line)
    return unit


def _looks_like_degrees(values: NDArray[np.float64]) -> bool:
    """Whether the points are finer than millimetres, and huddle far from the origin but within the range of angles."""
    spread, reach = np.ptp(values, axis=0).max(), np.abs(values).max(axis=0)
    is_fine = np.mean(np.abs(values - values.round(3)) > 1e-9) >= 0.5
    return bool(is_fine and reach.max() <= 180 and reach.min() <= 90 and 0 < spread < min(10, reach.max() / 5))


def _degrees(table: Table, axes: list[int]) -> NDArray[np.float64]:
    """(n, 2): longitude and latitude."""
    for column in axes:
        cells = table.columns[column] = [_decimal_degrees(cell) for cell in table.columns[column]]
        if unknown := next((cell for cell in cells if re.search(r"\d°? [^\W\d]$", cell)), None):  # O: Ost or Ouest
            cause = f"{quoted(unknown)} ends in an unknown direction. Use N, S, E and W, or a minus sign."
            raise table.source.error(cause, table.lines[cells.index(unknown)])
    table.source.format = table.source.format.model_copy(update={"decimal": "point"})
    values = read_numbers(table, axes)
    require_all(table, axes, values, "Give the position or remove the row.")
    if (outside := np.abs(values) > [360, 90]).any():
        row, place = np.argwhere(outside)[0]
        cause = f"{values[row, place]:g} is out of range for {table.label(axes[place])}. Are the columns swapped?"
        raise table.source.error(cause, table.lines[row])
    return values


def _decimal_degrees(cell: str) -> str:
    """`3°30'W` as `-3.5`. An angle has no thousands, so a comma is its decimal mark."""
    match = _ANGLE.fullmatch(cell)
    if match is None:
        return cell.replace(",", ".")
    degrees = sum(float((match[3 + part] or "0").replace(",", ".")) / 60**part for part in range(3))
    return repr(-degrees if match[2] or (match[1] or match[6]) in ("S", "W") else degrees)


def _project(degrees: NDArray[np.float64]) -> NDArray[np.float64]:
    """Azimuthal equidistant projection about the centre, which holds at the poles and across the date line."""
    lon, lat = np.radians(degrees).T
    points = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    x, y, z = np.unique(points, axis=0).mean(axis=0)
    lon0, lat0 = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
    east = np.cos(lat) * np.sin(lon - lon0)
    north = np.cos(lat0) * np.sin(lat) - np.sin(lat0) * np.cos(lat) * np.cos(lon - lon0)
    up = np.sin(lat0) * np.sin(lat) + np.cos(lat0) * np.cos(lat) * np.cos(lon - lon0)
    arc = np.arctan2(np.hypot(east, north), up)
    return EARTH_RADIUS * np.column_stack([east, north]) / np.sinc(arc / np.pi)[:, None]


def _id_column(table: Table, axes: list[int]) -> int | None:
    others = [column for column in range(len(table.columns)) if column not in axes]
    if named := [column for column in table.named(SENSOR) if column in others]:
        is_label = frozenset({"name", "label", "location", "site"})
        return min(named, key=lambda c: (says(table.name(c), is_label), len(set(table.columns[c])) < len(table.lines)))
    before = [column for column in others if column < min(axes)]
    texts = [column for column in others if table.kind(column) == CellType.TEXT]
    candidates = [column for column in before if table.name(column)] or before
    unique_texts = [c for c in texts if len(set(table.columns[c])) == len(table.lines)]
    numbered = [c for c in others if words_of(table.name(c)) in [("no",), ("nr",), ("number",)]]
    return next(iter(candidates + unique_texts + numbered), None)


def _one_row_per_id(table: Table, column: int, metres: NDArray[np.float64]) -> list[int]:
    rows: dict[str, int] = {}
    for row, cell in enumerate(table.columns[column]):
        if not cell:
            raise table.source.error(f"{table.label(column)} is empty. Give every position its id.", table.lines[row])
        first = rows.setdefault(id_key(cell), row)
        if first != row and (metres[first] != metres[row]).any():
            cause = f"{quoted(cell)} has another position on line {table.lines[first]}. Remove one."
            raise table.source.error(cause, table.lines[row])
    if len(rows) < len(metres):
        table.source.note(f"Dropped {count(len(metres) - len(rows), 'repeated row')}.")
    return list(rows.values())
