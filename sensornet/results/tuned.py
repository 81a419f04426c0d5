"""What `tune` found for each method, as its folder's manifest keeps it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

KnobName = Literal["threshold", "budget"]


class FirmwareValue(NamedTuple):
    name: str
    value: float | str
    meaning: str
    """Words that follow the value, such as its unit."""


@dataclass(frozen=True)
class TunedMethod:
    method: str
    knob: KnobName | None
    """What was searched. None if the method has nothing to tune."""
    reached: bool
    """Whether any setting met the target in the search. If none did, the method keeps its most accurate one."""
    search_error: float
    """The error that the search expected, in the column that the target is on. NaN if there was no search."""
    trials: int
    firmware: list[FirmwareValue]

    def to_json(self) -> dict[str, Any]:
        error = self.search_error if abs(self.search_error) < float("inf") else None
        return vars(self) | {"search_error": error, "firmware": [value._asdict() for value in self.firmware]}

    @classmethod
    def from_json(cls, entry: Mapping[str, Any]) -> TunedMethod:
        error = float("nan") if entry["search_error"] is None else entry["search_error"]
        firmware = [FirmwareValue(**value) for value in entry["firmware"]]
        return cls(entry["method"], entry["knob"], entry["reached"], error, entry["trials"], firmware)
