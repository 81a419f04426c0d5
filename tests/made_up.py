"""Made-up recordings with the faults of real ones, as tables of (slots, sensors). The first 30% train the model."""

import numpy as np
from scipy.signal import lfilter

SLOTS_A_DAY = 48


def weather(rng, slots, sensors):
    """A daily cycle, fronts that all sensors share, and a little weather of each one's own."""
    day = 2 * np.pi * np.arange(slots)[:, None] / SLOTS_A_DAY
    cycle = rng.uniform(2, 4, sensors) * np.sin(day + rng.normal(0, 0.15, sensors))
    fronts = lfilter([0.25], [1, -0.98], rng.normal(size=(slots, 1)), axis=0)
    own = lfilter([0.15], [1, -0.9], rng.normal(size=(slots, sensors)), axis=0)
    return rng.normal(15, 1, sensors) + cycle + fronts + own


def drifting(rng, slots, sensors):
    """Levels that keep to their means while the model is trained, and then leave them, each at its own pace."""
    steady = lfilter([1], [1, -0.9], rng.normal(size=(slots, sensors)) + 0.5 * rng.normal(size=(slots, 1)), axis=0)
    since = np.maximum(np.arange(slots) / slots - 0.3, 0)[:, None]
    return steady + since * rng.normal(0, 40, sensors)


def warming(rng, slots, sensors):
    """Soil: a smooth swing that is not a day long, on a level that climbs through the training slots and then stays."""
    time = np.arange(slots)[:, None]
    shared = 0.5 * np.sin(time / 3.1) + 2.5 * np.minimum(time / slots / 0.3, 1)
    return rng.uniform(0.7, 1.3, sensors) * shared + rng.normal(0, 0.02, (slots, sensors)).cumsum(axis=0)


def freezing(rng, slots, sensors):
    """All loggers repeat their value for a sixth of the time, and later the first one does so for good."""
    table = weather(rng, slots, sensors)
    table[slots // 2 : 2 * slots // 3] = table[slots // 2]
    table[4 * slots // 5 :, 0] = table[4 * slots // 5, 0]
    return table


def bursting(rng, slots, sensors):
    """Traffic: a quiet level, and bursts of very unequal size that soon die away."""
    bursts = (rng.random((slots, sensors)) < 0.02) * rng.lognormal(2, 0.8, (slots, sensors))
    return 10 + lfilter([1], [1, -0.6], bursts + rng.normal(0, 0.4, (slots, sensors)), axis=0)


def swelling(rng, slots, sensors):
    """Traffic that moves in proportion to its level, so that it is calm when low and wild when high."""
    logs = lfilter([0.35], [1, -0.93], rng.normal(size=(slots, sensors)) + 0.5 * rng.normal(size=(slots, 1)), axis=0)
    return rng.uniform(5, 30, sensors) * np.exp(logs)


def raining(rng, slots, sensors):
    """Gauges that read exactly zero, except in showers that most of them share."""
    clouds = lfilter([0.3], [1, -0.95], rng.normal(size=(slots, 1)) + 0.5 * rng.normal(size=(slots, sensors)), axis=0)
    wet = np.maximum(clouds - np.quantile(clouds, 0.75), 0)
    return np.round(3 * wet * rng.gamma(2, 0.5, (slots, sensors)), 1)


def threshold_that_sends(table, share, train=0.3):
    """The threshold at which send-on-delta sends about this share of what follows the training slots."""
    replay = table[int(train * len(table)) :]
    thresholds = np.nanstd(replay, axis=0).mean() * np.geomspace(0.002, 12, 120)[:, None]
    last, sent = np.full((len(thresholds), replay.shape[1]), np.inf), 0
    readings_in_all = np.isfinite(replay).sum()
    for readings in replay:
        moved = np.abs(readings - last) > thresholds
        last, sent = np.where(moved, readings, last), sent + moved.sum(axis=1) / readings_in_all
    return float(thresholds[np.abs(np.log(sent / share)).argmin(), 0])
