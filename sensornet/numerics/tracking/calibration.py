"""What the training share of a recording says of its sensors and its target.

Readings are (slots, sensors) and paths (slots, 2), with NaN where nothing is known.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sensornet.numerics.arrays import Bools, Floats, Ints
from sensornet.numerics.covariance import Diagonal
from sensornet.numerics.filters import kalman
from sensornet.numerics.filters.huber import huber_weights, robust_noise
from sensornet.numerics.gaussian import Gaussian
from sensornet.numerics.sensing import Reach, Sensing, SensorKind, field_size
from sensornet.numerics.tracking.motion import Motion

FEWEST_READINGS = 5
"""From which a sensor gets a bias of its own."""
_MAD = 1.4826
"""A Gaussian's standard deviation over its median absolute deviation."""
_WILD = 5.0
"""A residual counts towards the noise as at most so many robust standard deviations."""
_FINEST = 1e-4
"""The least noise, as a share of the readings' spread. Made-up readings may have none."""
_STRIDE = 3
"""Velocities are taken over so many slots, or a true path's own jitter would pass for turns."""
_DAMPING = 0.005, 2.0
"""The least and the most. Beyond them, a velocity is as good as constant, or is forgotten within a slot."""
_SEARCHED_SLOTS, _SEARCH_STEPS = 300, 120
"""Each step of the search filters all of these slots, so together they bound it to a few seconds."""
_EVEN = 1 / math.sqrt(12)
"""The spread of a target that is equally often anywhere in the field, as a share of its size."""
_EXPLAINED = 0.8
"""A reach must bring the gaps' entropy below this share of what the sensors' own rates leave."""


class Fit(NamedTuple):
    sensing: Sensing
    noise: float
    """The standard deviation of a reading."""
    motion: Motion

    def follow(self, readings: Floats, belief: Gaussian, robust: bool) -> Iterator[tuple[Gaussian, Gaussian]]:
        """Each slot's prediction and estimate, by the extended Kalman filter."""
        motion = self.motion.matrices()
        for slot, heard in zip(readings, ~np.isnan(readings), strict=True):
            prediction, rows = kalman.predict(belief, *motion), heard.nonzero()[0]
            tangent = self.sensing.tangent(*prediction)
            linear = tangent.observation[rows], tangent.straightened(slot[rows], rows)
            noise = Diagonal(self.noise**2 + tangent.left_out[rows])
            belief = kalman.correct(prediction, *linear, robust_noise(prediction, *linear, noise) if robust else noise)
            yield prediction, belief

    def path(self, readings: Floats) -> list[Gaussian]:
        """The estimates from a start that may be anywhere in the field."""
        return [belief for _, belief in self.follow(readings, self.motion.start(self.sensing.size / 2), True)]


def fit_to_path(kind: SensorKind, places: Floats, readings: Floats, path: Floats) -> Fit:
    """By least squares against the true path, with Huber's weights."""
    slots, sensors = np.nonzero(~np.isnan(readings + path[:, :1]))
    pairs = sensors, path[slots], readings[slots, sensors]
    fits = [_regress(each, places, *pairs) for each in kind.alternatives(field_size(places), readings)]
    sensing, noise = min(fits, key=lambda fit: fit[1])
    return Fit(sensing, max(noise, _FINEST * np.nanstd(readings)), _motion_along(path, places))


def _regress(kind: SensorKind, places: Floats, sensors: Ints, targets: Floats, values: Floats) -> tuple[Sensing, float]:
    """Returns the sensing and its noise."""
    ideal, count = kind.reading(targets - places[sensors]), len(places)
    own = np.bincount(sensors, minlength=count) >= FEWEST_READINGS
    gain, biases, weights = 1.0, np.zeros(count), np.ones(len(values))
    if kind.wraps:  # a mean of angles must start on the right side of the circle
        for sensor in np.unique(sensors):
            gaps = kind.residual(values, ideal)[sensors == sensor][:200]
            biases[sensor] = gaps[np.abs(kind.residual(gaps[:, None], gaps)).sum(axis=0).argmin()]

    def by_sensor(numbers: Floats) -> Floats:
        totals = np.bincount(sensors, weights, count)
        return np.bincount(sensors, weights * numbers, count) / np.where(totals > 0, totals, 1)

    for _ in range(10):
        if not kind.wraps:
            # The gain shows in how each sensor's readings change or, if the target hardly moves, in how they differ.
            within, overall = ideal - by_sensor(ideal)[sensors], ideal - np.average(ideal, weights=weights)
            lever = weights * (within if within @ within > 0.05 * (overall @ overall) else overall)
            gain = float(lever @ values / (lever @ ideal)) if lever.any() else 1.0
        biases += by_sensor(kind.residual(values, gain * ideal + biases[sensors]))
        residuals = kind.residual(values, gain * ideal + biases[sensors])
        scale = _MAD * float(np.median(np.abs(residuals))) or float(residuals.std()) or 1e-300
        weights[:] = huber_weights(residuals / scale)
    biases[~own] = np.median(biases[own] if own.any() else biases[sensors])
    noise = math.sqrt(np.mean(np.minimum(residuals**2, (_WILD * scale) ** 2)))
    return Sensing(kind, places, biases, gain), noise


def explained_share(sensing: Sensing, readings: Floats, path: Floats) -> float:
    """Of the readings' scatter, by the path beside a target that stands still. Sizes are summed, to bear outliers."""
    slots, sensors = np.nonzero(~np.isnan(readings + path[:, :1]))
    sizes = []
    for targets in (path[slots], path[slots].mean(axis=0)):
        residuals = sensing.kind.residual(readings[slots, sensors], sensing.of(sensors).readings(targets))
        own = [residuals[sensors == sensor] for sensor in np.unique(sensors)]
        sizes.append(sum(np.abs(each - np.median(each)).sum() for each in own))
    return 1 - (sizes[0] / sizes[1]) ** 2 if sizes[1] else 0.0


def _motion_along(path: Floats, places: Floats) -> Motion:
    size = field_size(places)
    known = np.flatnonzero(~np.isnan(path[:, 0]))
    stride = max(_STRIDE, int(np.median(np.diff(known))))
    joined = np.column_stack([np.interp(np.arange(known[0], known[-1] + 1), known, axis) for axis in path[known].T])
    stride = max(min(stride, (len(joined) - 1) // 2), 1)
    velocities = (joined[stride:] - joined[:-stride]) / stride
    square = np.mean(velocities**2)
    alike = np.mean(velocities[stride:] * velocities[:-stride]) / square if square else 0.0
    damping = -1.5 * math.log(max(alike, 0.05)) / stride  # the means over two strides lose 2/3 of a stride's damping
    speed = max(math.sqrt(2 * square), size / len(path) / 2)  # a target that stood still may yet set off
    spread = max(math.sqrt(joined.var(axis=0).mean()), _EVEN * size / 2)  # and may leave its corner
    return Motion(joined.mean(axis=0), spread, speed, float(np.clip(damping, *_DAMPING)))


def fit_to_readings(kind: SensorKind, places: Floats, readings: Floats) -> Fit:
    """With no true path, by the likelihood of the filter's innovations. All sensors share one bias."""
    kinds = kind.alternatives(field_size(places), readings) if kind.wraps else [kind]  # a height needs a true path
    readings = readings[: np.flatnonzero(~np.isnan(readings).all(axis=1))[-1] + 1][-_SEARCHED_SLOTS:]
    return min((_search(each, places, readings) for each in kinds), key=lambda fit: _surprise(fit, readings))


def _search(kind: SensorKind, places: Floats, readings: Floats) -> Fit:
    from scipy.optimize import minimize

    size = field_size(places)
    plain, centre = Sensing(kind, places, np.zeros(len(places))), places.mean(axis=0)
    columns = [column[~np.isnan(column)] for column in readings.T]
    changes = np.concatenate([kind.residual(column[1:], column[:-1]) for column in columns])
    rough = float(np.sqrt(np.mean(changes**2) / 2)) if changes.any() else kind.noise
    typical = np.nanmean(readings - plain.readings(centre))
    level = 0.0 if kind.wraps or kind.shows_gain else typical

    def fit_at(point: Floats) -> Fit:
        noise, speed, damping, bias, gain = point
        sensing = replace(plain, biases=plain.biases + level + rough * bias * (not kind.wraps))
        sensing = replace(sensing, gain=math.exp(0.05 * gain * kind.shows_gain))
        damping = float(np.clip(0.2 * math.exp(damping), *_DAMPING))
        motion = Motion(centre, _EVEN * size, size * min(0.03 * math.exp(speed), 1), damping)
        return Fit(sensing, rough * max(0.6 * math.exp(noise), _FINEST), motion)

    options = {"maxfev": _SEARCH_STEPS, "initial_simplex": np.vstack([np.zeros(5), -0.7 * np.eye(5)])}
    options |= {"xatol": 0.1, "fatol": 1.0}
    found = minimize(lambda x: _surprise(fit_at(x), readings), np.zeros(5), method="Nelder-Mead", options=options)
    return fit_at(found.x)


def _surprise(fit: Fit, readings: Floats) -> float:
    """Twice the negative log likelihood, but for a constant."""
    start = fit.motion.start(fit.sensing.size / 2)
    predictions = [prediction for prediction, _ in fit.follow(readings, start, False)]
    slots, sensors = np.nonzero(~np.isnan(readings))
    means, covariances = (np.array(part) for part in zip(*predictions, strict=True))
    tangent = fit.sensing.of(sensors).tangent(means[slots], covariances[slots])
    variances = fit.noise**2 + tangent.left_out
    innovations = tangent.kind.residual(readings[slots, sensors], tangent.expected)
    # A slot's innovations are correlated by the state's error. Sums over its rows take that in, by Woodbury's identity.
    weighted = tangent.observation / variances[:, None]
    information, pull = np.zeros_like(covariances), np.zeros_like(means)
    np.add.at(information, slots, weighted[:, :, None] * tangent.observation[:, None])
    np.add.at(pull, slots, weighted * innovations[:, None])
    M = np.eye(4) + covariances @ information
    explained = np.vecdot(pull, np.linalg.solve(M, covariances @ pull[..., None])[..., 0]).sum()
    return float((innovations**2 / variances + np.log(variances)).sum() + np.linalg.slogdet(M)[1].sum() - explained)


def fit_reach(sensing: Sensing, heard: Bools, path: Floats) -> Reach | None:
    """The sensors' reach, if their gaps come with distance."""
    known = ~np.isnan(path[:, 0])
    heard, distances = heard[known], sensing.distances(path[known, None])
    if heard.all() or not heard.any():
        return None

    def with_rates(reach: Reach) -> Reach:
        near = reach.chances(distances)
        usual = heard.sum() / max(near.sum(), 1)  # which stands in for a sensor that the target never came near
        return reach._replace(rates=np.minimum((heard.sum(axis=0) + usual) / (near.sum(axis=0) + 1), 1))

    def surprise(reach: Reach) -> float:
        chances = np.clip(reach.chances(distances), 1e-4, 1 - 1e-4)
        return -np.log(np.where(heard, chances, 1 - chances)).sum()

    edges = np.quantile(distances[heard], [0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.995])
    tried = [with_rates(Reach(edge, edge * blur)) for edge in edges[edges > 0] for blur in (0.03, 0.1, 0.3)]
    best = min(tried, key=surprise, default=None)
    return best if best and surprise(best) < _EXPLAINED * surprise(with_rates(Reach(np.inf, 1))) else None
