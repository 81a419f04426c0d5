"""Pickling what passes between the driver and the actors, most of which is small arrays and named tuples."""

from __future__ import annotations

import io
from types import FunctionType
from typing import Any

import numpy as np
from ray import cloudpickle

_LONG = 256
_INSTALLED = ("sensornet.", "sensornet_actors.", "numpy")


class _Pickler(cloudpickle.CloudPickler):
    def reducer_override(self, value: Any) -> Any:
        kind = type(value)
        if kind is np.ndarray:
            return _reduced(value)
        if kind is FunctionType or isinstance(value, type):
            if (value.__module__ or "").startswith(_INSTALLED) and "<" not in value.__qualname__:
                return NotImplemented  # by name, without cloudpickle's slow search for a reason not to
            return super().reducer_override(value)
        return NotImplemented


def _reduced(array: np.ndarray) -> Any:
    """Shrinks addresses and counts, since Ray passes over 100 kB through its object store, for a millisecond more."""
    if array.size <= _LONG:
        if array.dtype.kind in "biuf" and array.flags.c_contiguous:  # in a third of the time of NumPy's own way
            return np.ndarray, (array.shape, array.dtype.str, bytearray(array.tobytes()))
    elif array.dtype == np.int64 and array.ndim == 1:
        step = int(array[1] - array[0])
        if array[-1] - array[0] == step * (len(array) - 1) and (array[1:] - array[:-1] == step).all():
            return _progression, (int(array[0]), step, len(array))
        narrow = np.min_scalar_type(-1 - max(int(array.max()), -int(array.min())))
        if narrow.itemsize < 8:
            return _widened, (array.astype(narrow),)
    return NotImplemented


def _progression(start: int, step: int, length: int) -> np.ndarray:
    return np.arange(start, start + step * length, step) if step else np.full(length, start)


def _widened(array: np.ndarray) -> np.ndarray:
    return array.astype(np.int64)


def dumps(value: Any) -> bytes:
    """For `pickle.loads`, which gives arrays that may be written to."""
    _Pickler(buffer := io.BytesIO(), 5).dump(value)
    return buffer.getvalue()
