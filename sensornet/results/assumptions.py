"""What a study took for granted, as its manifest keeps it, so that the report can say what the answer rests on."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from sensornet.scenario.model import Scenario


class Assumptions(NamedTuple):
    """A field is None if it differs between the sweep's points, or the folder is too old to have it."""

    world: str | None = None
    has_positions: bool | None = None
    """Whether the user said where the sensors stand."""
    mac: str | None = None
    radio: str | None = None
    sleep_mw: float | None = None
    battery_j: float | None = None
    self_discharge: float | None = None
    slot_seconds: float | None = None
    resolution: float | None = None
    """The step in which a recording's readings move."""

    @classmethod
    def shared_by(cls, scenarios: Sequence[Scenario]) -> Assumptions:
        fields: list[Any] = [set(values) for values in zip(*map(_of, scenarios), strict=True)]
        return cls(*(values.pop() if len(values) == 1 else None for values in fields))

    @classmethod
    def from_manifest(cls, manifest: Mapping[str, Any]) -> Assumptions:
        kept = manifest.get("assumptions") or {}
        return cls(*map(kept.get, cls._fields))

    @property
    def on_recording(self) -> bool:
        return self.world == "recorded"


def _of(scenario: Scenario) -> Assumptions:
    network = scenario.network
    return Assumptions(
        world=scenario.world.kind,
        has_positions=scenario.site.positions is not None or network.topology.kind == "file",
        mac=network.mac.kind,
        radio=network.radio.kind,
        sleep_mw=getattr(network.radio, "sleep_mw", None),
        battery_j=network.battery_j,
        self_discharge=network.self_discharge,
        slot_seconds=scenario.slot_seconds,
    )
