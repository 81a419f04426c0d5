"""The filters as a library: maths on arrays, with no scenario, network or Ray. See docs/how-to/library.md."""

from sensornet.numerics.covariance import Covariance, Dense, Diagonal, autoregressive
from sensornet.numerics.filters.kalman import correct, predict
from sensornet.numerics.filters.selection import select_updates
from sensornet.numerics.filters.smoothing import Filtered, smooth
from sensornet.numerics.gaussian import Gaussian
from sensornet.numerics.reduction.sampling import censor, greedy
from sensornet.numerics.reduction.sketches import HadamardSketch

__all__ = [
    "Covariance",
    "Dense",
    "Diagonal",
    "Filtered",
    "Gaussian",
    "HadamardSketch",
    "autoregressive",
    "censor",
    "correct",
    "greedy",
    "predict",
    "select_updates",
    "smooth",
]
