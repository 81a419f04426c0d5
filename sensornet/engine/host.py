"""A host decides where stations run, never what they compute. This one keeps them in the calling process."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

from sensornet.engine.station import Arrival, Blueprint, Reply, Station, TurnName
from sensornet.network.routes import Routes
from sensornet.numerics.arrays import Floats
from sensornet.numerics.compiled import compile_seconds
from sensornet.numerics.model import Step


class HostFailure(RuntimeError):
    """A process or a machine has died. The run can be done again from its start."""


class Host(Protocol):
    def group_size(self, role: str, nodes: int) -> int:
        """How many of these nodes share a station."""

    def deploy(self, blueprints: Sequence[Blueprint]) -> None:
        """Replace all stations, which are then known by their place in this list."""

    def begin_slot(self, step: Step, routes: Routes, readings: Floats) -> None:
        """Each station gets the readings of its own rows alone."""

    def call(self, turn: TurnName, stations: Sequence[int], boxes: dict[int, list[Arrival]]) -> list[Reply]:
        """One round at each of these stations, which empties their boxes."""

    def compile_seconds(self) -> float:
        """How long calls have waited for the compiler so far."""


class LocalHost:
    def __init__(self, sensors_per_group: int | None = None):
        self._sensors_per_group = sensors_per_group
        self._stations: list[tuple[Station, slice]] = []

    def group_size(self, role: str, nodes: int) -> int:
        if self._sensors_per_group is None:
            return nodes
        return self._sensors_per_group if role == "sensor" else 1

    def deploy(self, blueprints: Sequence[Blueprint]) -> None:
        self._stations.clear()
        self._stations += [(Station(blueprint), blueprint.rows) for blueprint in blueprints]

    def begin_slot(self, step: Step, routes: Routes, readings: Floats) -> None:
        for station, rows in self._stations:
            station.begin_slot(step, routes, readings[rows].copy())

    def call(self, turn: TurnName, stations: Sequence[int], boxes: dict[int, list[Arrival]]) -> list[Reply]:
        return [self._stations[index][0].call(turn, boxes.pop(index, ())) for index in stations]

    def compile_seconds(self) -> float:
        return compile_seconds()
