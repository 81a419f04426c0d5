"""Fixed-interval smoothing: Rauch-Tung-Striebel, on every slot or only where it is worth the work."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sensornet.numerics.arrays import Floats, Matrix
from sensornet.numerics.covariance import Covariance, Dense, as_covariance
from sensornet.numerics.filters.kalman import predict
from sensornet.numerics.gaussian import Gaussian


class Filtered(NamedTuple):
    """One slot of a filter's history: its belief after correcting, and the model that led into the slot."""

    belief: Gaussian
    transition: Matrix
    noise: Covariance | Floats
    control: Floats | None = None


def smooth(history: Sequence[Filtered], threshold: float | None = None) -> tuple[list[Gaussian], list[bool]]:
    """The belief in each slot given all slots, and whether each slot was smoothed. The last slot never needs it.

    With a `threshold`, a slot keeps its filtered belief if that predicts the next smoothed mean to within the
    threshold, in squared units of the process noise. The test costs O(p²) and the step that it saves O(p³).
    """
    beliefs = [entry.belief for entry in history]
    smoothed = [False] * len(history)
    for n in range(len(history) - 2, -1, -1):
        _, F, noise, control = history[n + 1]
        Q = as_covariance(noise)
        gap = beliefs[n + 1].mean - F @ beliefs[n].mean - (0 if control is None else control)
        if threshold is None or _surprise(gap, Q) > threshold:
            beliefs[n] = _step_back(beliefs[n], gap, beliefs[n + 1].covariance, F, Q)
            smoothed[n] = True
    return beliefs, smoothed


def _surprise(gap: Floats, Q: Covariance) -> float:
    white = Q.whiten(gap)
    return np.inf if Q.exact is not None and white[Q.exact].any() else float(white @ white)


def _step_back(belief: Gaussian, gap: Floats, later: Floats, F: Matrix, Q: Covariance) -> Gaussian:
    P = belief.covariance
    predicted = Dense(predict(belief, F, Q).covariance)
    T = predicted.whiten(np.eye(len(P)))
    if predicted.exact is not None:
        T = T[~predicted.exact]
    B = (T @ (F @ P)).T @ T
    keep = np.eye(len(P)) - B @ F
    # A sum of two covariances, where the textbook's difference could turn negative.
    covariance = keep @ P @ keep.T + B @ (Q.dense() + later) @ B.T
    return Gaussian(belief.mean + B @ gap, 0.5 * (covariance + covariance.T))
