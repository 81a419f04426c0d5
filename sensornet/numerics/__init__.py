"""The filters as a library: maths on arrays, with no scenario, network or Ray. See docs/library.md."""

from sensornet.numerics.covariance import Covariance, Dense, Diagonal, autoregressive
from sensornet.numerics.gaussian import Gaussian
from sensornet.numerics.kalman import correct, predict
from sensornet.numerics.sampling import censor, greedy
from sensornet.numerics.selection import select_updates
from sensornet.numerics.sketches import HadamardSketch
from sensornet.numerics.smoothing import Filtered, smooth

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
