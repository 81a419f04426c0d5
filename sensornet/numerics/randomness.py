"""Keyed randomness: every draw is named by seed, run, purpose and slot, so no draw depends on another."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, cast

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence


@dataclass(frozen=True)
class Keys:
    """The source of all randomness in one run."""

    seed: int
    run: int

    def integer(self, purpose: str, slot: int = 0) -> int:
        """63 random bits."""
        name = f"{self.seed}/{self.run}/{purpose}/{slot}".encode()
        return int.from_bytes(hashlib.blake2b(name, digest_size=8).digest(), "little") >> 1

    def generator(self, purpose: str, slot: int = 0) -> np.random.Generator:
        seed = cast(np.random.SeedSequence, _Seed(self.integer(purpose, slot)))
        return np.random.Generator(np.random.SFC64(seed))


class _Seed(ISpawnableSeedSequence):
    """A `SeedSequence` that is scrambled only once, although both ends of a link and every budget ask for it."""

    def __init__(self, entropy: int):
        self.entropy = entropy

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        return _scrambled(self.entropy, n_words, dtype).copy()

    def spawn(self, n_children: int) -> Any:
        return self._sequence.spawn(n_children)

    @cached_property
    def _sequence(self) -> np.random.SeedSequence:
        return np.random.SeedSequence(self.entropy)


@lru_cache(maxsize=2048)
def _scrambled(entropy: int, words: int, dtype: Any) -> np.ndarray:
    return np.random.SeedSequence(entropy).generate_state(words, dtype)
