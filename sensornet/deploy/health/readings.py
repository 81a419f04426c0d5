"""Which readings deserve belief, and whether the model still describes them.

The yardstick needs no filter, so it serves every estimator. Over n slots the model lets a reading drift with variance
V(n) = diag Σₖ Fᵏ Q Fᵏᵀ, for k < n. The change between two readings then has a variance of at most about 2 V(n), plus
the square of the rule's threshold. A change's square over that is its normalised innovation squared (NIS).
"""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from sensornet.deploy.design import Design
from sensornet.numerics.arrays import Bools, Floats, Ints, dense
from sensornet.results.runs.scoring import Z95

_DOUBLINGS = 12  # V is tabled for 1, 2, 4, ... slots, and a longer time counts as the last
_JUMP = 10.0
"""In standard deviations. Real readings have such heavy tails that a lower limit would doubt healthy sensors."""
_WILD = 2.0  # times the largest reading in the table
_WILD_JUMP = 4.0  # to such a reading
_QUIETEST = 0.3
"""A row that was quiet in training may wake. So its jumps are measured by at least this share of the mean variance."""
_WITNESSES = 3  # the fewest sensors whose median one fault cannot move
_RESTLESS_MEMORY = 30  # in readings
_STUCK = 25.0
"""The evidence from which a row is stuck. A repeat adds −log of the row's usual share of repeats, times the root of
the slots since the last reading: repeats that are close in time are far from independent."""
_MOST_EVIDENCE = 15.0  # of one repeat, which may be a coincidence however late it comes
_REPEAT_MEMORY = 50  # in readings
_FEWEST_REPEATS = 0.05
_STALE = 0.2
"""The share of readings outside their predicted 95% intervals from which the model is stale."""
_FRESH = 0.1  # and below which it is fresh again
_LARGEST_NIS = 50.0


class Plausibility:
    """Judges each row's readings. A row keeps its verdict until its next reading."""

    remembers: ClassVar = {
        "latest": "latest",
        "latest_slots": "_latest_slots",
        "changed_slots": "changed_slots",
        "believed": "_believed",
        "believed_slots": "_believed_slots",
        "restlessness": "_restlessness",
        "repeat_shares": "_repeat_shares",
        "stillness": "_stillness",
        "implausible": "implausible",
    }

    def __init__(self, design: Design):
        model = design.model
        rows = model.rows
        resolution = np.zeros(rows) if model.resolution is None else model.resolution
        self._drift = _drift_table(dense(design.step.transition), design.step.process_noise.dense())[:, :rows]
        self._slack = np.maximum(design.rule.unsent_change, resolution) ** 2 + design.step.noise.diagonal()
        self._wild_limit = _WILD * design.largest_reading
        self._rest = np.full(rows, np.nan) if model.rest is None else np.where(model.rest[1] > 0, model.rest[0], np.nan)
        self._owners = model.sensor_of_row
        self._rows = np.arange(rows)
        self.latest = np.full(rows, np.nan)
        self._latest_slots = np.zeros(rows, dtype=np.int64)
        self.changed_slots = np.zeros(rows, dtype=np.int64)
        """When each row first gave its latest value."""
        self._believed = np.full(rows, np.nan)
        """The last reading that was plausible."""
        self._believed_slots = np.zeros(rows, dtype=np.int64)
        self._restlessness = np.ones(rows)
        """The mean NIS of late."""
        self._repeat_shares = np.minimum(resolution / np.sqrt(self._drift[0] + self._slack), 1.0)
        self._stillness = np.zeros(rows)
        self.implausible = np.zeros(rows, dtype=bool)

    @property
    def stuck(self) -> Bools:
        return self._stillness > _STUCK

    @property
    def wild(self) -> Bools:
        """The rows whose latest reading is far beyond any in the table."""
        return np.abs(self.latest) > self._wild_limit

    def change_variances(self, slots: Ints | int) -> Floats:
        doublings = np.minimum(np.frexp(np.maximum(slots, 1) - 1)[1], _DOUBLINGS - 1)
        return 2 * self._drift[doublings, self._rows] + self._slack

    def judge(self, slot: int, readings: Floats) -> tuple[Floats, Floats]:
        """Returns each reading's NIS, and its change if that is a step which has just been confirmed, or else 0.

        A jump is implausible until the next reading. That confirms it, unless it has come back or is the very same,
        as a fault's code is. A wild jump must also be confirmed by a reading near it.
        """
        heard = ~np.isnan(readings)
        ages = slot - self._latest_slots
        repeated = (readings == self.latest) & (readings != self._rest)
        changes = readings - self._believed
        variances = self.change_variances(slot - self._believed_slots)
        nis = changes**2 / variances
        wild = np.abs(readings) > self._wild_limit
        leeway = np.maximum(np.maximum(self._restlessness, 1), _QUIETEST * variances.mean() / variances)
        limits = np.where(wild, _WILD_JUMP**2, _JUMP**2 * leeway)
        jumped = np.where(np.isnan(self._believed), wild, nis > limits) & (readings != self._rest)
        if jumped.any() and len(np.unique(self._owners[heard])) >= _WITNESSES:
            typical = np.median(np.nan_to_num(nis[heard]))  # a jump that most of them share is the field's own
            jumped &= wild | (nis > _JUMP**2 * typical)
        confirmed = np.zeros(len(readings), dtype=bool)
        if self.implausible.any():
            near = (readings - self.latest) ** 2 < limits * self.change_variances(ages)
            confirmed = self.implausible & jumped & ~repeated & (near | ~wild)
        self.implausible = np.where(heard & ~repeated, jumped & ~confirmed, self.implausible)

        evidence = -np.log(np.maximum(self._repeat_shares, _FEWEST_REPEATS)) * np.sqrt(np.abs(ages))
        self._stillness = np.where(
            repeated, self._stillness + np.minimum(evidence, _MOST_EVIDENCE), self._stillness * ~heard
        )
        self._repeat_shares += heard * (repeated - self._repeat_shares) / _REPEAT_MEMORY
        known = ~np.isnan(nis) & ~wild & ~repeated
        self._restlessness[known] += (np.minimum(nis, limits) - self._restlessness)[known] / _RESTLESS_MEMORY

        believed = heard & ~self.implausible
        self.latest[heard] = readings[heard]
        self._latest_slots[heard] = slot
        self.changed_slots[heard & ~repeated] = slot
        self._believed[believed] = readings[believed]
        self._believed_slots[believed] = slot
        return nis, np.where(confirmed & ~np.isnan(changes), changes, 0.0)


class Consistency:
    """Whether readings still fall inside their predicted intervals, over about the last `memory` slots."""

    remembers: ClassVar = {"sums": "_sums", "is_stale": "is_stale"}

    def __init__(self, memory: float, readings_per_slot: float):
        self._kept = 1 - 1 / memory
        self._sums = np.array([1.0, 0.05, 1.0]) * memory * readings_per_slot / 2
        """Of the readings, of those that fell outside, and of their NIS. It starts with half a memory of good ones."""
        self.is_stale = False

    @property
    def inflation(self) -> float:
        """The factor by which variances are too small."""
        return max(self._sums[2] / self._sums[0], 1.0) if self.is_stale else 1.0

    def add(self, nis: Floats) -> None:
        outside = np.count_nonzero(nis > Z95**2)
        self._sums = self._kept * self._sums + [len(nis), outside, np.minimum(nis, _LARGEST_NIS).sum()]
        self.is_stale = bool(self._sums[1] > (_FRESH if self.is_stale else _STALE) * self._sums[0])


def _drift_table(F: Floats, Q: Floats) -> Floats:
    """(doublings, states), by V(2n) = Fⁿ V(n) Fⁿᵀ + V(n)."""
    table = []
    for _ in range(_DOUBLINGS):
        table.append(Q.diagonal())
        Q = F @ Q @ F.T + Q
        F = F @ F
    return np.array(table)
