"""How single series move: a pull towards their mean, and momentum from their recent changes.

With c a series' distance from its mean and s an exponential average of its past changes,

    change = -pull * c + momentum * s + noise,        s <- memory * s + (1 - memory) * change.

Positive momentum is a trend. Negative momentum is fast noise around a slow level. The parameters are those that
forecast best from 1 to 32 slots ahead, since a frugal sensor is heard that seldom. Each forecast uses only the
slots before it, the mean included, so that a random walk does not seem to be pulled.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sensornet.numerics.arrays import Bools, Floats
from sensornet.numerics.fitting.robust import capped

_HORIZONS = (1, 2, 4, 8, 16, 32)
_MEMORIES = (0.5, 0.8, 0.9, 0.96)  # averages over 2, 5, 10 and 25 slots, which span the horizons
_PULLS = np.concatenate([[0.0], np.geomspace(0.002, 1.0, 22)])  # a return to the mean in 500 slots, down to 1
_GAINS = np.linspace(-1.0, 1.0, 41)
"""Momentum times (1 - memory) where negative, and momentum itself where positive: both ends are limits of stability."""
_POOLED_SLOTS = 300
"""What all the series have in common weighs as much as this many slots of a series' own evidence."""
_COST = 2.0
"""A parameter must cut the loss by this multiple of what chance gives, about horizon / slots, to be used at all."""


@dataclass(frozen=True)
class Dynamics:
    """`pull` and `momentum` have one entry per series. `loss` is the forecast error as a share of a random walk's."""

    pull: Floats
    momentum: Floats
    memory: float
    loss: float


def horizons(slots: int) -> list[int]:
    """How far ahead a table of this length can test forecasts."""
    return [horizon for horizon in _HORIZONS if 10 * horizon <= slots]


def averaged(values: Floats, memory: float) -> Floats:
    """The exponential average down each column, starting from zero."""
    average = (1 - memory) * values
    shift, weight = 1, memory
    while shift < len(values) and weight > 1e-12:  # each pass doubles the number of past slots that are summed
        average[shift:] += weight * average[:-shift]
        shift, weight = 2 * shift, weight * weight
    return average


def recent_changes(series: Floats, memory: float) -> Floats:
    """s in every slot, for (slots, series) with no gaps."""
    return averaged(np.diff(series, axis=0, prepend=series[:1]), memory)


def trending(series: Floats) -> Bools:
    """The series that a straight line mostly explains. Their mean is only a level that they once passed."""
    time, centred = np.arange(len(series)) - (len(series) - 1) / 2, series - series.mean(axis=0)
    return (time @ centred) ** 2 > 0.5 * (time @ time) * (centred**2).sum(axis=0)


def fit_dynamics(series: Floats, changes: dict[int, Floats], free: Bools) -> tuple[Dynamics, Dynamics]:
    """The best dynamics without momentum, and the best with it.

    `series` is (slots, series) with gaps held. `changes[h]` is (slots - h, series): the change over the next h
    slots, NaN where it was not seen. The `free` series get no pull.
    """
    slots, count = series.shape
    if not changes:
        still = Dynamics(np.zeros(count), np.zeros(count), _MEMORIES[0], 1.0)
        return still, still
    distance = series - np.cumsum(series, axis=0) / np.arange(1, slots + 1)[:, None]
    weights = _calm_weights(series)
    targets = {h: (np.nan_to_num(capped(change)), weights[:-h] * np.isfinite(change)) for h, change in changes.items()}
    cost = _COST * float(np.mean(list(changes))) / slots
    fits = []
    for memory in _MEMORIES:
        pull, gain = (grid.ravel() for grid in np.meshgrid(_PULLS, _GAINS))
        momentum = np.where(gain < 0, gain * memory / (1 - memory), 0.98 * gain)
        losses = _losses(distance, recent_changes(series, memory), targets, pull, momentum, memory)
        losses[pull - (1 - memory) * momentum > 1] = np.inf  # these would overshoot, and swing from slot to slot
        losses[np.ix_(pull > 0, free)] += 1  # a random walk's loss, so that no gain can outweigh it
        fits.append(_choose(losses, pull, momentum, memory, slots, cost))
    plain = momentum == 0
    return _choose(losses[plain], pull[plain], momentum[plain], memory, slots, cost), min(
        fits, key=lambda fit: fit.loss
    )


def _calm_weights(series: Floats) -> Floats:
    """Weights that fall in restless spells, so that a few storms do not decide the fit."""
    unrest = averaged(np.diff(series, axis=0, prepend=series[:1]) ** 2, 0.9)
    usual = np.median(unrest, axis=0) + 0.05 * unrest.mean(axis=0)
    return np.divide(usual, usual + unrest, out=np.ones_like(unrest), where=usual > 0)


def _losses(
    c: Floats, s: Floats, targets: dict[int, tuple[Floats, Floats]], pull: Floats, momentum: Floats, memory: float
) -> Floats:
    """(candidates, series): the weighted squared forecast error over a random walk's, averaged over horizons."""
    step = np.array([[1 - pull, momentum], [-(1 - memory) * pull, memory + (1 - memory) * momentum]]).transpose(2, 0, 1)
    excess = np.zeros((len(pull), c.shape[1]))
    for h, (y, w) in targets.items():
        u, v = (np.linalg.matrix_power(step, h)[:, 0] - [1.0, 0.0]).T  # the forecast change is u c + v s
        pairs = ((c, c), (s, s), (c, s), (c, y), (s, y), (y, y))
        moments = np.array([np.einsum("ti,ti,ti->i", w, a[: len(y)], b[: len(y)]) for a, b in pairs])
        shares = np.divide(moments[:-1], moments[-1], out=np.zeros_like(moments[:-1]), where=moments[-1] > 0)
        excess += np.stack([u * u, v * v, 2 * u * v, -2 * u, -2 * v], axis=1) @ shares
    return 1 + excess / len(targets)


def _choose(losses: Floats, pull: Floats, momentum: Floats, memory: float, slots: int, cost: float) -> Dynamics:
    """One choice for all the series, from which each departs only as far as its own evidence is strong."""
    count = losses.shape[1]
    pooled = losses.mean(axis=1) + cost / np.sqrt(count) * ((pull != 0).astype(float) + (momentum != 0))
    common = pooled.argmin()
    own_share = slots / (slots + _POOLED_SLOTS)
    departures = (pull != pull[common]).astype(float) + (momentum != momentum[common])
    best = (own_share * (losses + cost * departures[:, None]) + (1 - own_share) * pooled[:, None]).argmin(axis=0)
    return Dynamics(pull[best], momentum[best], memory, float(losses[best, np.arange(count)].mean()))
