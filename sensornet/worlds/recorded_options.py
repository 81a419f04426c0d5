"""The options of the `recorded` world, which read and check its table."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field as Constraint
from pydantic import PrivateAttr, ValidationInfo, model_validator
from scipy import sparse

from sensornet.errors import listed, suggest
from sensornet.numerics.arrays import Floats, Matrix
from sensornet.options import Count, Invalid, NonNegative, Options, Share, Text, Whole
from sensornet.readers import Positions, Recording, TableFormat, id_key, read_positions, read_recording
from sensornet.readers.options import count
from sensornet.scenario.inputs import File, inputs_of
from sensornet.scenario.matrices import MatrixSpec, read_given
from sensornet.scenario.site import Site, WorldOptions, split_rows

_LEAST_TRAINING = 2


class Columns(Options):
    """The columns of a long table, each by name or by number from 1."""

    time: Text | None = None
    """When the reading was taken."""
    sensor: Text | None = None
    """Which sensor took it."""
    value: Text | None = None
    """The reading."""


class RecordedOptions(WorldOptions):
    table_keys = ("data", "positions")
    matrix_keys = ("observation",)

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
