"""A Gaussian belief in moment form."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sensornet.numerics.arrays import Floats
from sensornet.numerics.covariance import Covariance


class Gaussian(NamedTuple):
    """A mean of shape (p,) and a covariance of shape (p, p), which may be singular."""

    mean: Floats
    covariance: Floats

    @property
    def variances(self) -> Floats:
        return self.covariance.diagonal()


def normalised_error(error: Floats, covariance: Covariance) -> float:
    """errorᵀ C⁻¹ error per uncertain direction (the NEES), which averages 1 if C is honest; NaN if C is zero."""
    white = covariance.whiten(error)
    if covariance.exact is not None:
        white = white[~covariance.exact]
    return float(white @ white) / len(white) if len(white) else np.nan
