"""A table of real readings: its first part fits the model, and the rest is replayed as the truth."""

from __future__ import annotations

import copy
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from sensornet.errors import listed
from sensornet.numerics.arrays import Floats, squared_row_norms
from sensornet.numerics.covariance import Diagonal, as_covariance
from sensornet.numerics.fitting import robust
from sensornet.numerics.fitting.fit import fit_model
from sensornet.numerics.model import Model, Step
from sensornet.numerics.randomness import Keys
from sensornet.options import WORLDS
from sensornet.scenario.site import split_rows
from sensornet.worlds.base import Field, Sample, World, compact
from sensornet.worlds.recorded_options import RecordedOptions

_REHEARSAL_SLOTS = 3000
_UNLIKE = 10
_RESOLUTION = 0.01
"""The noise that filters assume of a reading to which none is added, as a share of a typical step."""


@WORLDS.register("recorded", RecordedOptions)
class Recorded(World):
    """Your own table of readings, with a model fitted to its first part."""

    rehearsal_is_alike = rehearsal_runs_differ = False

    def __init__(self, options: RecordedOptions, seed: int, field: Field):
        table, split, X = options._recording.values, options.training_slots, options._observation
        self._training, self._replay = table[:split], table[split:]
        self._reads, self._added_std = X, options.measurement_std
        self.state_names = options._recording.ids
        self._fitted = fit = fit_model(self._training, options.site().period_seconds, options.model)
        self._first_slot = 0
        steps, least = robust.step_sizes(self._training), robust.least_steps(self._training)
        self.notes = (f"Fitted model: {fit.description}.", *_doubts(steps, least, self._replay, self.state_names))
        hidden = len(fit.initial_mean) - table.shape[1]
        gaps = np.mean([np.isnan(X @ row) for row in self._training[:: 1 + split // 1000]], axis=0)
        gaps[gaps == 1] = 0.5  # a sensor that is yet to be heard may have been installed later, or never
        direct = options.observation is None and not self._added_std
        resolution = least if direct else None
        known = np.array(split_rows(X.shape[0], options.rows_per_sensor)), hidden, gaps if gaps.any() else None
        self.model = Model(fit.initial_mean, as_covariance(fit.initial_covariance), *known, True, resolution)
        floor = _RESOLUTION * np.median(steps)
        variances = np.full(X.shape[0], self._added_std**2) if self._added_std else floor**2 * squared_row_norms(X)
        if direct:  # or a quiet sensor's readings would be taken for noise
            variances = np.minimum(variances, (3 * _RESOLUTION) ** 2 * fit.process_noise.diagonal()[: len(variances)])
        padded = compact(sparse.hstack([X, sparse.csr_array((X.shape[0], hidden))]))
        self._step = Step(
            0, compact(fit.transition), as_covariance(fit.process_noise), None, padded, Diagonal(variances)
        )

    def step(self, keys: Keys, slot: int) -> Step:
        return self._step._replace(slot=slot, control=self._fitted.control(self._first_slot + slot))

    def run(self, keys: Keys, slots: int) -> Iterator[Sample]:
        for slot, truth in enumerate(self._replay[:slots], 1):
            readings = self._reads @ truth
            if self._added_std:
                readings += self._added_std * keys.generator("noise", slot).standard_normal(len(readings))
            yield Sample(self.step(keys, slot), readings, truth)

    def rehearsal(self, slots: int) -> tuple[World, int]:
        """The last of the training slots, replayed from the values just before them."""
        length = min(len(self._training) - 1, _REHEARSAL_SLOTS)
        start = robust.held(self._training[:-length])[-1]
        mean = self.model.initial_mean.copy()
        mean[: len(start)], mean[len(start) :] = np.where(np.isnan(start), mean[: len(start)], start), 0
        earlier = copy.copy(self)
        earlier._replay, earlier._first_slot = self._training[-length:], -length
        earlier.model = self.model.starting_at(mean)
        return earlier, length


def _doubts(steps: Floats, least: Floats, replay: Floats, ids: list[str] | None) -> Iterator[str]:
    """Notes for the user, given each column's typical and least step in training. The model knows nothing of them."""
    names = np.array(ids or range(len(steps)))
    if (guessed := (least == 0) & (robust.least_steps(replay) > 0)).any():
        yield f"The training slots show no change at {listed(names[guessed])}, so the model there is a guess."
    if steps.max() > _UNLIKE * np.median(steps):
        yield (
            f"'{names[steps.argmax()]}' moves {steps.max() / np.median(steps):,.0f} times as much as most. "
            "RMSE and thresholds take all columns to be in one unit: if they are not, keep one kind with `only`."
        )
