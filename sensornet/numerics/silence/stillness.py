"""The chance that a silent send-on-delta sensor reads exactly what it last sent, which no Gaussian allows for.

That is so of a stuck logger, and of a quantity at rest, such as a dry rain gauge. Each row reads its own state.
"""

from __future__ import annotations

import numpy as np

from sensornet.numerics.arrays import Floats, Ints
from sensornet.numerics.gaussian import Gaussian

_STUCK_ODDS, _STUCK_GROWTH = 0.02, 1.5
"""The odds of a stuck logger start from the first, and their logarithm grows by the second for each report owed."""
_MOST_STUCK = 0.7
"""The model may be at fault instead, however long the silence lasts."""
_MOST_OWED = 20.0


class Stillness:
    """`levels` is each row's resting level, and `shares` the share of its readings that were at that level."""

    def __init__(self, levels: Floats, shares: Floats):
        self._levels, self._shares = levels, shares
        self._owed = np.zeros(len(levels))
        """For each row, how many reports the filter has firmly expected since the row was last heard."""

    def learn(self, heard: Ints, expected: Floats) -> None:
        """`expected` is each row's chance of a report. Small ones mostly come of moment matching, so it is cubed."""
        self._owed = np.minimum(self._owed + expected * expected * expected, _MOST_OWED)
        self._owed[heard] = 0

    def allowed_for(self, estimate: Gaussian, references: Floats, certainty: Floats) -> Gaussian:
        """The estimate mixed with the `references`, as far as there is this `certainty` that the sensors hold them.

        A resting level changes only the covariance, so that the neighbours' word on a shower still moves the mean.
        """
        odds = _STUCK_ODDS * np.expm1(_STUCK_GROWTH * self._owed)
        stuck = _MOST_STUCK * certainty * odds / (1 + odds)
        still = np.maximum(stuck, certainty * self._shares * (references == self._levels))
        leans = estimate.mean - references
        moves, roots = stuck * leans, np.sqrt(1 - still)
        covariance = estimate.covariance * (roots * roots[:, None])
        covariance.flat[:: len(leans) + 1] += still * (leans - moves) ** 2 + (1 - still) * moves**2
        return Gaussian(estimate.mean - moves, covariance)
