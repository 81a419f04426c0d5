"""Keyed randomness: every draw is named by seed, run, purpose and slot, so no draw depends on another."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass

import numpy as np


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
        return np.random.Generator(np.random.SFC64(self.integer(purpose, slot)))
