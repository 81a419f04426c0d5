"""Whether a run lost its target."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sensornet.numerics.arrays import Floats

_FAR = 0.25
"""As a share of the field's size. It is about the error of knowing nothing but the middle of the field."""
_SLOTS = 10
"""A filter that is only thrown by a few bad readings is back sooner."""


def lost_track(squared_errors: Floats, size: float) -> bool:
    """Whether the estimate was far off in many scored slots in a row."""
    far = squared_errors[~np.isnan(squared_errors)] > (_FAR * size) ** 2
    return bool(len(far) and sliding_window_view(far, min(_SLOTS, len(far))).all(axis=1).any())
