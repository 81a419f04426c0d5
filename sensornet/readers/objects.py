"""Python objects as the contents of a file, which the readers take like any other.

An array or a DataFrame becomes an npy file and a graph becomes GraphML. Nothing is pickled, no number is rounded, and
equal objects give equal bytes.
"""

from __future__ import annotations

import io
import numbers
import sys
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sensornet.errors import InputError

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd


def is_instance(value: object, module: str, *classes: str) -> bool:
    """As `isinstance`, without importing a module that the caller has not used."""
    loaded = sys.modules.get(module)
    return loaded is not None and isinstance(value, tuple(getattr(loaded, name) for name in classes))


def is_frame(value: object) -> bool:
    return is_instance(value, "pandas", "DataFrame", "Series")


def is_graph(value: object) -> bool:
    return is_instance(value, "networkx", "Graph")


def to_bytes(value: Any) -> bytes:
    if is_graph(value):
        return _graphml(value)
    file = io.BytesIO()
    array = _records(value) if is_frame(value) else to_floats(value)
    np.lib.format.write_array(file, array, version=(3, 0) if array.dtype.names else None, allow_pickle=False)
    return file.getvalue()


def to_floats(value: Any) -> NDArray[np.float64]:
    """An array, a list of arrays, a sparse matrix or a DataFrame's cells. What is masked or None becomes NaN."""
    try:
        if is_frame(value):
            value = value.to_numpy(na_value=np.nan)
        elif is_instance(value, "scipy.sparse", "sparray", "spmatrix"):
            value = value.toarray()
        array = np.ma.asarray(value)
        if array.dtype.kind not in "biufO":
            raise ValueError(f"it holds {array.dtype}")
        return np.asarray(array.astype(float).filled(np.nan), order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"expected real numbers in rows of one length, but {error}.") from None


def _records(table: pd.DataFrame | pd.Series) -> NDArray[np.void]:
    """A field for each column, after those of the index if that says anything."""
    import pandas as pd

    frame = pd.DataFrame(table)
    columns = []
    for level, name in enumerate(frame.index.names):
        labels = frame.index.get_level_values(level)
        only_numbers_rows = name is None and frame.index.nlevels == 1 and pd.api.types.is_integer_dtype(labels)
        if not only_numbers_rows and name not in frame.columns:
            columns.append((name, labels.to_series()))
    columns += frame.items()
    arrays = [_typed(cells) for _, cells in columns]
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else name for name, _ in columns]
    # Fields must differ and cannot be empty, so each starts with its place.
    fields = [f"{place}:{'' if name is None else name}" for place, name in enumerate(names, 1)]
    records = np.empty(len(frame), [(field, array.dtype) for field, array in zip(fields, arrays, strict=True)])
    for field, array in zip(fields, arrays, strict=True):
        records[field] = array
    return records


def _typed(cells: pd.Series) -> NDArray[Any]:
    """Numbers, times in UTC, durations or text."""
    import pandas as pd

    if isinstance(cells.dtype, pd.PeriodDtype):
        cells = cells.dt.to_timestamp()
    if cells.dtype.kind == "M":
        return pd.to_datetime(cells, utc=True).dt.tz_localize(None).to_numpy("datetime64[ns]")
    if cells.dtype.kind == "m":
        return cells.to_numpy("timedelta64[ns]")
    if cells.dtype.kind in "iu" and not cells.hasnans:
        return cells.to_numpy(np.int64 if cells.dtype.kind == "i" else np.uint64)
    if cells.dtype.kind in "biuf":
        return cells.to_numpy(float, na_value=np.nan)
    codes, distinct = pd.factorize(cells)
    return np.array([*map(str, distinct), ""])[codes]


def _graphml(graph: nx.Graph) -> bytes:
    """With the nodes' names as text, and only those attributes of links that are numbers or text."""
    import networkx as nx

    plain = nx.MultiDiGraph() if graph.is_directed() else nx.MultiGraph()
    plain.add_nodes_from(map(str, graph))
    for start, end, attributes in graph.edges(data=True):
        kept: dict[str, float | str] = {}
        for name, value in attributes.items():
            if isinstance(value, numbers.Real | str):
                kept[str(name)] = value if isinstance(value, str) else float(value)
        plain.add_edges_from([(str(start), str(end), kept)])
    return "\n".join(nx.generate_graphml(plain)).encode()
