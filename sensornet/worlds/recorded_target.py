"""Real readings of a target: their first part calibrates the sensors and finds the target, and the rest is replayed.

The true path of the training slots serves the calibration. No filter ever starts from it.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sensornet.numerics.arrays import Floats
from sensornet.numerics.covariance import as_covariance
from sensornet.numerics.randomness import Keys
from sensornet.numerics.tracking.calibration import Fit, explained_share, fit_reach, fit_to_path, fit_to_readings
from sensornet.options import WORLDS, Invalid
from sensornet.worlds.base import Field, Sample
from sensornet.worlds.recorded_target_options import LEAST_TRAINING, RecordedTargetOptions
from sensornet.worlds.tracked_target import Target

_REHEARSAL_SLOTS = 3000
_FINDING_SLOTS = 100
"""Filtered before a rehearsal starts, or a fifth of the training slots if that is less, so that it has a track."""
_LEAST_EXPLAINED = 0.1
"""Noisy signal strengths indoors reach about 0.3, and ranges nearly 1."""
_FARTHEST = 20
"""In sizes of the field. Ranges that are usually longer than this are not in metres."""


@WORLDS.register("recorded_target", RecordedTargetOptions)
class RecordedTarget(Target):
    """Your own ranges, bearings or signal strengths of a target, calibrated on their first part."""

    rehearsal_is_alike = rehearsal_runs_differ = False

    def __init__(self, options: RecordedTargetOptions, seed: int, field: Field):
        table, split, places = options._recording.values, options.training_slots, options.site().positions
        if not np.array_equal(field.positions, places):
            cause = "this puts the radios elsewhere than `world.positions`. Use `star` or `geometric`."
            raise Invalid(cause, "network", "topology")
        training, known = table[:split], options.true_path(training=True)
        heard = ~np.isnan(training)
        has_path = (heard.any(axis=1) & ~np.isnan(known[:, 0])).sum() >= LEAST_TRAINING
        fit = _calibrated(options, training, known if has_path else None)
        if has_path and (share := explained_share(fit.sensing, training, known)) < _LEAST_EXPLAINED:
            self.warnings = (
                f"The true path explains only {max(share, 0):.0%} of how the training readings vary, so the "
                "calibration may be wrong. Check `reads`, that the files share their coordinates and clock, and that "
                "the target moves in the training share.",
            )

        finding = min(_FINDING_SLOTS, split // 5)
        followed = slice(max(split - _REHEARSAL_SLOTS - finding, 0), split)
        beliefs = fit.path(training[followed])
        self._rehearsed = beliefs[finding - 1], training[followed][finding:]
        found = np.array([belief.mean[:2] for belief in beliefs])
        reach = fit_reach(fit.sensing, *((heard, known) if has_path else (heard[followed], found)))
        fit = fit._replace(sensing=replace(fit.sensing, reach=reach, curved=options.curvature))
        missing = 1 - heard.mean(axis=0)
        missing[missing == 1] = 0.5  # the target may yet come near
        self.set_model(fit, beliefs[-1], missing)

        self._replay, self._truth = table[split:], options.true_path()[split:]
        scored = ~np.isnan(self._truth[:, 0])
        self.notes = (_describe(fit, has_path),)
        if not options.has_true_path:
            self._truth = np.array([belief.mean[:2] for _, belief in fit.follow(self._replay, beliefs[-1], False)])
            self.warnings += (
                "The replay has no true path, so errors are distances from `kalman`'s estimate from all readings. "
                "A smoother or a robust filter may be nearer the target, and is still charged for the difference.",
            )
        elif scored.mean() < 0.95:
            self.notes += (f"The true path covers {scored.mean():.0%} of the replay, and only that is scored.",)
        self._training_truth = (known[followed] if has_path else found)[finding:]

    def run(self, keys: Keys, slots: int) -> Iterator[Sample]:
        for slot, (readings, truth) in enumerate(zip(self._replay[:slots], self._truth, strict=False), 1):
            yield Sample(self.step(keys, slot), readings.copy(), truth)

    def rehearsal(self, slots: int) -> tuple[RecordedTarget, int]:
        """The last of the training slots, replayed from the track just before them."""
        earlier, (start, readings) = copy.copy(self), self._rehearsed
        earlier._replay, earlier._truth = readings, self._training_truth
        earlier.model = replace(self.model, initial_mean=start.mean, initial_covariance=as_covariance(start.covariance))
        return earlier, len(readings)


def _calibrated(options: RecordedTargetOptions, training: Floats, path: Floats | None) -> Fit:
    kind, places, name = options.reads.implementation(options.reads), options.site().positions, options.reads.kind
    if path is None:
        usual = np.nanmedian(training)
        if kind.shows_gain and not 0 < usual < _FARTHEST * np.ptp(places, axis=0).max():
            cause = f"the readings are about {usual:.4g}, which is no `{name}` in metres among these positions."
            raise Invalid(f"{cause} Check `reads` and the unit, or give `truth`.", "world", "reads")
        return fit_to_readings(kind, places, training)
    fit = fit_to_path(kind, places, training, path)
    if fit.sensing.gain <= 0:
        cause = f"along the true path, the readings rise where `{name}` would fall."
        raise Invalid(f"{cause} Check `reads`, the readings' sign, and the positions.", "world", "reads")
    return fit


def _describe(fit: Fit, has_path: bool) -> str:
    sensing, kind = fit.sensing, fit.sensing.kind
    low, high = (f"{bias:.3g}" for bias in (sensing.biases.min(), sensing.biases.max()))
    parts = [
        f"sensors {kind.describe()}" if kind.describe() else "",
        f"a gain of {sensing.gain:.4g}" if sensing.gain != 1 else "",
        f"a bias of {low}" if low == high else f"biases from {low} to {high}",
        f"noise of {fit.noise:.3g} {kind.unit or ''}".strip(),
        f"a reach of about {sensing.reach.distance:.3g} m" if sensing.reach else "",
        f"a target that moves {fit.motion.speed:.3g} m in a slot",
    ]
    source = "the true path" if has_path else "the readings alone"
    return f"Calibrated on {source}: {'; '.join(filter(None, parts))}."
