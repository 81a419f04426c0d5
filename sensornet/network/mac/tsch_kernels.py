"""Messages take the cells of a TSCH schedule, compiled. Each takes the next free cells of every bundle on its way."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sensornet.network.mac.ideal_kernels import MERGE_BYTES
from sensornet.numerics.arrays import Ints
from sensornet.numerics.compiled import kernel

LOST, LATE = -1, -2
BUNDLE_USE = np.dtype(
    [
        # Given
        ("next", "i8"),
        ("start", "i8"),
        ("cells", "i8"),  # those that lie within the slot
        ("cut_short", "i8"),  # 1 if it has others
        ("merges", "i8"),
        ("forward", "f8"),  # the chance that a frame gets across
        ("back", "f8"),
        # The frame that is being filled
        ("room", "i8"),
        ("tries", "i8"),
        ("arrivals", "i8"),
        # Totals
        ("frames_sent", "i8"),
        ("frames_heard", "i8"),
        ("acks_heard", "i8"),
        ("payload_sent", "i8"),
        ("payload_heard", "i8"),
    ]
)


class CellRules(NamedTuple):
    payload: int
    retries: int
    key: int


@kernel
def fill_cells(bundles: NDArray[np.void], first_bundle: Ints, sizes: Ints, rules: CellRules, outcome: Ints) -> None:
    """For each message that has a bundle, `outcome` becomes the timeslots until it arrived, or `LOST` or `LATE`."""
    np.random.seed(rules.key & 0xFFFFFFFF)
    for m in range(len(sizes)):
        number = first_bundle[m]
        while number >= 0:
            bundle = bundles[number]
            outcome[m] = _cross(bundle, sizes[m] + MERGE_BYTES * bundle.merges, rules)
            number = bundle.next if outcome[m] >= 0 else -1


@kernel
def _cross(bundle: np.record, size: int, rules: CellRules) -> int:
    """A message needs every frame that it has bytes in. A sender that knows of a loss gives the rest up."""
    whole = True
    bundle.room *= bundle.merges
    while True:
        if not bundle.room:
            _send_frame(bundle, rules)
        part = min(size, bundle.room)
        size -= part
        bundle.room -= part
        bundle.payload_sent += bundle.tries * part
        bundle.payload_heard += bundle.arrivals * part
        if not bundle.arrivals:
            if whole and bundle.cut_short and bundle.tries <= rules.retries:
                return LATE
            if rules.retries:
                return LOST
            whole = False
        if not size:
            return bundle.start + bundle.frames_sent if whole else LOST


@kernel
def _send_frame(bundle: np.record, rules: CellRules) -> None:
    bundle.room, bundle.tries, bundle.arrivals = rules.payload, 0, 0
    while bundle.tries <= rules.retries and bundle.frames_sent < bundle.cells:
        bundle.tries += 1
        bundle.frames_sent += 1
        if np.random.random() < bundle.forward:
            bundle.arrivals += 1
            bundle.frames_heard += 1
            if rules.retries and np.random.random() < bundle.back:
                bundle.acks_heard += 1
                return
