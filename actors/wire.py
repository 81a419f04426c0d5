"""Pickling for the calls of every round.

Ray passes a small object within the call, and anything over 100 kB through its object store, which costs a millisecond
more. Most of a large batch is addresses and counts, so those are made small.
"""

from __future__ import annotations

import io
from typing import Any

import numpy as np
from ray import cloudpickle

_LONG = 256


class _Pickler(cloudpickle.CloudPickler):
    def reducer_override(self, value: Any) -> Any:
        if type(value) is np.ndarray and value.dtype == np.int64 and value.ndim == 1 and len(value) > _LONG:
            step = int(value[1] - value[0])
            if value[-1] - value[0] == step * (len(value) - 1) and (value[1:] - value[:-1] == step).all():
                return _progression, (int(value[0]), step, len(value))
            narrow = np.min_scalar_type(-1 - max(int(value.max()), -int(value.min())))
            if narrow.itemsize < 8:
                return _widened, (value.astype(narrow),)
        if isinstance(value, type) and value.__module__.startswith(("sensornet.", "sensornet_actors.", "numpy")):
            return NotImplemented  # by name, without cloudpickle's slow search for a reason not to
        return super().reducer_override(value)


def _progression(start: int, step: int, length: int) -> np.ndarray:
    return np.arange(start, start + step * length, step) if step else np.full(length, start)


def _widened(array: np.ndarray) -> np.ndarray:
    return array.astype(np.int64)


def dumps(value: Any) -> bytes:
    """For `pickle.loads`, which gives arrays that may be written to."""
    _Pickler(buffer := io.BytesIO(), 5).dump(value)
    return buffer.getvalue()
