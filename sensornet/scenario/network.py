"""The schema of a scenario's `network`."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, SerializeAsAny, field_validator, model_validator

from sensornet.errors import suggest
from sensornet.options import (
    RADIOS,
    TOPOLOGIES,
    VALIDATED_DEFAULT,
    Chance,
    Count,
    Invalid,
    Kind,
    Number,
    Options,
    Positive,
    Text,
    Whole,
)

FLOATS = ("float64", "float32", "float16")


class Failure(Options):
    """Nodes that stop for good."""

    slot: Count
    """The first slot in which they are dead."""
    nodes: list[Text] = Field(default_factory=list)
    """Their names, as in `nodes.csv`."""
    share: Chance = 0.0
    """A share of the sensors, drawn at random in each run."""

    @model_validator(mode="after")
    def _names_someone(self) -> Failure:
        if not self.nodes and "share" not in self.model_fields_set:
            raise ValueError("say which nodes fail, with `nodes` or `share`")
        return self


class NetworkOptions(Options):
    """The radio network."""

    topology: Annotated[SerializeAsAny[Kind], BeforeValidator(TOPOLOGIES.parse)] = VALIDATED_DEFAULT
    """Who hears whom: `geometric` for the worlds that are fields, otherwise `star`."""
    precision: Literal["float64", "float32", "float16"] | int = "float64"
    """How each number is sent: `float64`, `float32`, `float16`, or a number of bits from 1 to 48."""
    range: tuple[Number, Number] | None = None
    """With a number of bits, the lowest and highest reading. Otherwise it is found on a separate run."""
    loss: Chance = 0.0
    """The chance that one frame on one hop is lost."""
    burst: Annotated[Positive, Field(ge=1, le=1000)] | None = None
    """Makes `loss` bursty: links are down for this many slots at a time, on average."""
    retries: Annotated[Whole, Field(le=100)] = 0
    """Further attempts at each frame. Above 0, frames are acknowledged."""
    merge: bool = False
    """Whether a relay packs all that it forwards into one packet."""
    radio: Annotated[SerializeAsAny[Kind], BeforeValidator(RADIOS.parse)] = VALIDATED_DEFAULT
    """The energy model and the frame format."""
    battery_j: Positive = 18_720.0
    """The energy in each node but the fusion centre. The default is two AA cells."""
    slot_seconds: Positive | None = None
    """A slot's duration: a recording's own period if it has times, otherwise 1."""
    failures: list[Failure] = Field(default_factory=list)
    """Nodes that die at a given slot."""

    @field_validator("precision", mode="before")
    @classmethod
    def _known_precision(cls, value: Any) -> Any:
        if value in FLOATS or (type(value) is int and 1 <= value <= 48):
            return value
        raise ValueError(f"'{value}' is neither a number of bits from 1 to 48 nor a type. {suggest(value, FLOATS)}")

    @model_validator(mode="after")
    def _range_ascends(self) -> NetworkOptions:
        if self.range and self.range[0] >= self.range[1]:
            raise Invalid("give the lowest reading, then the highest", "range")
        return self
