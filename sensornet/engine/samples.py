"""A run's samples, generated once for all the jobs that share them, and handed out in stretches.

One run is kept at a time, or the runs of one rehearsal, and only if it is small: memory does not grow with the slots.
"""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterable, Iterator

import numpy as np

from sensornet.numerics.randomness import Keys
from sensornet.worlds.base import Sample, World

_KEPT_BYTES, _KEPT_SLOTS = 128_000_000, 10_000
_LONGEST_STRETCH = 64  # longer ones gain nothing, and keep the garbage collector busy
_SAMPLE_BYTES = 1000
"""What the Python objects of one sample take."""


class SampleCache:
    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self._subject: Hashable = None
        self._runs: dict[Keys, list[Sample]] = {}
        self._bytes = 0

    def samples(self, subject: Hashable, world: World, keys: Keys, slots: int) -> Iterable[Sample]:
        """Runs of one `subject` are kept side by side. A new subject takes their place."""
        if (subject, slots) != self._subject:
            self.clear()
            self._subject = subject, slots
        if keys in self._runs:
            return self._runs[keys]
        size, samples = _measured(world.run(keys, slots))
        if slots > _KEPT_SLOTS or self._bytes + slots * size > _KEPT_BYTES:
            return samples
        self._runs[keys] = list(samples)
        self._bytes += slots * size
        return self._runs[keys]


shared = SampleCache()
"""This process's."""


def stretches(samples: Iterable[Sample], room: int, more_per_slot: int) -> Iterator[list[Sample]]:
    """As many slots at a time as fit into `room` bytes. Each kind of work is faster when done for several in a row."""
    size, rest = _measured(samples)
    length = max(1, min(room // (size + more_per_slot), _LONGEST_STRETCH))
    while stretch := list(itertools.islice(rest, length)):
        yield stretch


def _measured(samples: Iterable[Sample]) -> tuple[int, Iterator[Sample]]:
    """The bytes that each further sample takes, judged by the first two; and all the samples."""
    rest = iter(samples)
    start = list(itertools.islice(rest, 2))
    first, second = start[0], start[-1]
    fresh = [part for part, before in zip(second.step, first.step, strict=True) if part is not before]
    size = sum(array.nbytes for array in (*fresh, second.readings, second.truth) if isinstance(array, np.ndarray))
    return _SAMPLE_BYTES + size, _joined(start, rest)


def _joined(start: list[Sample], rest: Iterator[Sample]) -> Iterator[Sample]:
    """Unlike `itertools.chain`, this lets go of each sample that it has handed out."""
    while start:
        yield start.pop(0)
    yield from rest
