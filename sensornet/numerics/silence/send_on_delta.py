"""What the silence of send-on-delta sensors says, from the receiver's side.

A silent sensor's reading is within the threshold of the last value that it sent, its reference. If that report was
lost, the receiver holds an older reference, and cannot tell. So each row carries a trust: the chance that the two
ends agree. A report restores it to 1, and it falls with every slot in which a report may have been sent and lost.
"""

from __future__ import annotations

import numpy as np

from sensornet.numerics.arrays import Floats
from sensornet.numerics.silence.corrections import Evidence, Silence

_RENEWAL = 40.0
"""A slot's silence is half news if the reading's fresh variance is threshold² over this. The value makes the
variance of a long-silent random walk settle near that of the exact law, a cosine between the interval's ends."""


class References:
    """The receiver's copy of every row's reference. In each slot call `hear`, then `silence`, then `learn`.

    A `fitted` model is only roughly right, and its own errors look like lost reports. With one, trust stays at least
    the chance that two reports in a row arrive, and silence counts in full, since the noise level is adapted anyway.
    """

    def __init__(self, rows: int, fitted: bool = False):
        self._fitted = fitted
        self.values = np.full(rows, np.nan)
        self.trust = np.zeros(rows)
        self._silent = np.zeros(0, dtype=np.int64)

    def hear(self, readings: Floats) -> None:
        """Take this slot's reports, with NaN for the rows that gave none."""
        heard = np.isfinite(readings)
        self.values[heard], self.trust[heard] = readings[heard], 1.0
        self._silent = np.flatnonzero(~heard & (self.trust > 0))

    def silence(self, thresholds: Floats, fresh: Floats, delivery: Floats, presence: Floats) -> Silence:
        """All are per row: `fresh` is the variance that a reading gains in a slot, `delivery` the chance that a report
        arrives, and `presence` the chance that there is a reading.
        """
        rows = self._silent
        # The belief is one Gaussian for both cases, and would be cut to the same doubtful interval slot after slot.
        # Squaring the trust offsets that: it is a rule of thumb, which the tests hold to an honest covariance.
        weights = (self.trust**2 * delivery * presence)[rows]
        width, gain = thresholds[rows] ** 2, _RENEWAL * fresh[rows]
        news = np.divide(gain, gain + width, out=np.ones(len(rows)), where=gain > 0)
        return Silence(
            rows, self.values[rows, None], thresholds[rows, None], weights[:, None], None if self._fitted else news
        )

    def learn(self, evidence: Evidence, delivery: Floats, presence: Floats) -> None:
        """Lower each silent row's trust by the chance that its silence hid a lost report."""
        rows = self._silent
        sent = presence[rows] * (1 - evidence.inside)
        lost = sent * (1 - delivery[rows])
        self.trust[rows] *= 1 - np.divide(lost, lost + (1 - sent), out=np.zeros(len(rows)), where=lost > 0)
        if self._fitted:
            self.trust[rows] = np.maximum(self.trust[rows], delivery[rows] ** 2)
