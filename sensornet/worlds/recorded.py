"""A table of real readings: its first part fits the model, and the rest is replayed as the truth."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field as Constraint
from pydantic import PrivateAttr, ValidationInfo, model_validator
from scipy import sparse

from sensornet.numerics import screening
from sensornet.numerics.arrays import Floats, Matrix, squared_row_norms
from sensornet.numerics.covariance import Diagonal, as_covariance
from sensornet.numerics.fitting import fit_model
from sensornet.numerics.model import Model, Step
from sensornet.numerics.randomness import Keys
from sensornet.scenario.errors import listed, suggest
from sensornet.scenario.files import Positions, Recording, TableFormat, id_key, read_positions, read_recording
from sensornet.scenario.files.options import count
from sensornet.scenario.matrices import MatrixSpec, read_given
from sensornet.scenario.options import WORLDS, Count, File, Invalid, NonNegative, Options, Share, Text, Whole, inputs_of
from sensornet.scenario.site import Site, WorldOptions, split_rows
from sensornet.worlds.base import Field, Sample, World, compact

_LEAST_TRAINING = 2
_REHEARSAL_SLOTS = 3000
_UNLIKE = 10
_RESOLUTION = 0.01
"""The noise that filters assume of a reading to which none is added, as a share of a typical step."""


class Columns(Options):
    """The columns of a long table, each by name or by number from 1."""

    time: Text | None = None
    """When the reading was taken."""
    sensor: Text | None = None
    """Which sensor took it."""
    value: Text | None = None
    """The reading."""


class RecordedOptions(WorldOptions):
    data: File
    """A table with a row for each slot and a column for each state, or a long one with a row for each reading."""
    train: Annotated[Share, Constraint(lt=1)] = 0.5
    """The leading share of the slots, used only to fit the model. The rest is replayed and scored."""
    positions: File | None = None
    """Where the sensors stand, matched by id."""
    only: Annotated[list[Text], Constraint(min_length=1)] | None = None
    """The sensors to keep, by id, or by number from 0 if they have none. All by default."""
    observation: MatrixSpec = None
    """Rows by columns of the table: what the sensors read. By default each reads one column."""
    rows_per_sensor: Count | list[Whole] = 1
    """Consecutive rows that belong to one sensor: one number, or one for each sensor."""
    measurement_std: NonNegative = 0.0
    """Noise to add to each reading."""
    model: Literal["auto", "random_walk"] = "auto"
    """`auto` adds mean reversion, momentum and a daily cycle where they forecast the training slots better."""
    columns: Columns | None = None
    """The columns of a long table, if they are not found by themselves."""
    format: TableFormat | None = None
    """How the table is written, if that is not found by itself."""

    _recording: Recording = PrivateAttr()
    _observation: Matrix = PrivateAttr()
    _site: Site = PrivateAttr()

    @model_validator(mode="after")
    def _read(self, info: ValidationInfo) -> RecordedOptions:
        inputs, columns = inputs_of(info), self.columns and self.columns.model_dump(exclude_none=True)
        recording = inputs.read(read_recording, self.data, columns, self.format)
        recording = self._recording = _kept(recording, self.only) if self.only else recording
        (slots, states), training = recording.values.shape, self.training_slots
        if training < _LEAST_TRAINING or np.isnan(recording.values[:training]).all():
            raise Invalid(f"the first {training} of {slots} slots hold too little to fit a model to", "train")
        self._observation = sparse.eye_array(states, format="csr")
        if self.observation is not None:
            given = read_given("observation", self.observation, inputs, changing=False)
            matrix = given.matrices(given.length(0) or states, states)[0]
            self._observation = sparse.csr_array(matrix) if matrix.ndim else float(matrix) * self._observation
        rows = self._observation.shape[0]
        sensors = len(split_rows(rows, self.rows_per_sensor))
        ids = recording.ids if self.observation is None and sensors == states else None
        notes = [
            f"Read {count(slots, 'slot')} of {count(states, 'sensor')}, {np.isnan(recording.values).mean():.1%} "
            f"missing: {training:,} slots fit the model and {slots - training:,} are replayed.",
            *recording.notes,
        ]
        places = None
        if self.positions:
            positions = inputs.read(read_positions, self.positions)
            places = _matched(positions, ids, sensors, notes)
            ids = ids or (positions.ids and positions.ids[:sensors])  # so that links find the same nodes
        entries = recording.values.size + 8 * states**2
        self._site = Site(
            states, sensors, rows, slots - training, ids, places, recording.period_seconds, entries, tuple(notes)
        )
        return self

    @property
    def training_slots(self) -> int:
        slots = len(self._recording.values)
        return min(int(self.train * slots + 1e-9), slots - 1)

    def site(self) -> Site:
        return self._site


def _kept(recording: Recording, names: list[str]) -> Recording:
    ids = recording.ids or [str(column) for column in range(recording.values.shape[1])]
    column_of = {id_key(name): column for column, name in enumerate(ids)}
    for name in names:
        if id_key(name) not in column_of:
            raise Invalid(f"the table has no sensor '{name}'. {suggest(name, ids)}", "only")
    columns = sorted({column_of[id_key(name)] for name in names})
    return replace(recording, values=recording.values[:, columns], ids=recording.ids and [ids[k] for k in columns])


def _matched(positions: Positions, ids: list[str] | None, sensors: int, notes: list[str]) -> Floats:
    notes += positions.notes
    if ids is None or positions.ids is None:
        if len(positions.metres) < sensors:
            raise Invalid(f"has {len(positions.metres)} positions for {sensors} sensors", "positions")
        which = "The sensors have" if ids is None else "The positions have"
        notes.append(f"{which} no ids, so the sensors take the first {sensors} positions in order.")
        return positions.metres[:sensors]
    row_of = {id_key(name): row for row, name in enumerate(positions.ids)}
    if unplaced := [name for name in ids if id_key(name) not in row_of]:
        raise Invalid(
            f"has no position for {listed(unplaced)}. Its ids are {listed(positions.ids)}. Add the rest, leave "
            "`positions` out, or list the sensors to keep under `only`.",
            "positions",
        )
    return positions.metres[[row_of[id_key(name)] for name in ids]]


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
        steps, least = screening.step_sizes(self._training), screening.least_steps(self._training)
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
        start = screening.held(self._training[:-length])[-1]
        mean = self.model.initial_mean.copy()
        mean[: len(start)], mean[len(start) :] = np.where(np.isnan(start), mean[: len(start)], start), 0
        earlier = copy.copy(self)
        earlier._replay, earlier._first_slot = self._training[-length:], -length
        earlier.model = self.model.starting_at(mean)
        return earlier, length


def _doubts(steps: Floats, least: Floats, replay: Floats, ids: list[str] | None) -> Iterator[str]:
    """Notes for the user, given each column's typical and least step in training. The model knows nothing of them."""
    names = np.array(ids or range(len(steps)))
    if (guessed := (least == 0) & (screening.least_steps(replay) > 0)).any():
        yield f"The training slots show no change at {listed(names[guessed])}, so the model there is a guess."
    if steps.max() > _UNLIKE * np.median(steps):
        yield (
            f"'{names[steps.argmax()]}' moves {steps.max() / np.median(steps):,.0f} times as much as most. "
            "RMSE and thresholds take all columns to be in one unit: if they are not, keep one kind with `only`."
        )
