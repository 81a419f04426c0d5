"""The schema of a scenario. The options of each kind stand beside the code that implements it."""

from __future__ import annotations

from functools import cached_property
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, SerializeAsAny, field_validator, model_validator

from sensornet.scenario.errors import suggest
from sensornet.scenario.options import (
    ESTIMATORS,
    RADIOS,
    RULES,
    SMOOTHERS,
    TOPOLOGIES,
    WORLDS,
    Chance,
    Count,
    Invalid,
    Kind,
    Number,
    Options,
    Positive,
    Share,
    Text,
    Whole,
)
from sensornet.scenario.site import Site, WorldOptions, check_limit

FLOATS = ("float64", "float32", "float16")
_DEFAULT: Any = Field(default=None, validate_default=True)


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

    topology: Annotated[SerializeAsAny[Kind], BeforeValidator(TOPOLOGIES.parse)] = _DEFAULT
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
    radio: Annotated[SerializeAsAny[Kind], BeforeValidator(RADIOS.parse)] = _DEFAULT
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


class Method(Options):
    """One scheme: what the sensors send, and who estimates the state from it."""

    send: Annotated[SerializeAsAny[Kind], BeforeValidator(RULES.parse)] = _DEFAULT
    """The send rule."""
    estimate: Annotated[SerializeAsAny[Kind], BeforeValidator(ESTIMATORS.parse)] = _DEFAULT
    """The estimator."""
    smooth: Annotated[SerializeAsAny[Kind], BeforeValidator(SMOOTHERS.parse)] | None = None
    """A smoother to run when all slots are in."""
    budget: Share | None = None
    """Replaces the scenario's budget for this method."""


class Scenario(Options):
    """A world, a network, and the methods to compare on them."""

    version: Literal[1] = 1
    """The version of this file format."""
    name: Text = "scenario"
    """A title for the results; the file's name by default."""
    description: Text | None = None
    """One line on what the scenario shows."""
    seed: Whole = 0
    """The key to all randomness."""
    slots: Count = 100
    """How many time slots to run, numbered from 1. A world with data runs all of it, or this many if given."""
    runs: Count = 1
    """Monte-Carlo repeats."""
    budget: Share = 0.05
    """The share of readings that a method aims to send or, for `update_selection`, to use fully."""
    target_rmse: Positive | None = None
    """The report names the cheapest scheme whose `rmse` is at most this."""
    world: Annotated[SerializeAsAny[WorldOptions], BeforeValidator(WORLDS.parse)]
    """The true state and the readings."""
    network: NetworkOptions = _DEFAULT
    """The radio network: by default, perfect links."""
    methods: Annotated[dict[Text, Method], Field(min_length=1)]
    """The schemes to compare, each under a name of your choice."""
    sweep: dict[str, list[Any]] = Field(default_factory=dict)
    """Dotted paths, each with a list of values. Every combination runs."""

    @model_validator(mode="before")
    @classmethod
    def _default_topology(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        world, network = data.get("world"), data.get("network") or {}
        options = WORLDS.options.get(str(world.get("kind") if isinstance(world, dict) else world))
        if options and issubclass(options, WorldOptions) and isinstance(network, dict):
            topology = network.get("topology") or {}
            if isinstance(topology, dict):
                return data | {"network": network | {"topology": {"kind": options.default_topology} | topology}}
        return data

    @model_validator(mode="after")
    def _within_limits(self) -> Scenario:
        for what in ("sensors", "rows", "states"):
            check_limit(what, getattr(self.site, what), "world", what)
        check_limit("slots", self.length, "slots")
        check_limit("runs", self.runs, "runs")
        check_limit("methods", len(self.methods), "methods")
        if any(not name.strip() for name in self.methods):
            raise Invalid("a method's name cannot be empty", "methods")
        return self

    @cached_property
    def site(self) -> Site:
        return self.world.site()

    @property
    def length(self) -> int:
        """The number of slots that will run."""
        if self.site.slots is None:
            return self.slots
        return min(self.slots, self.site.slots) if "slots" in self.model_fields_set else self.site.slots

    @property
    def slot_seconds(self) -> float:
        return self.network.slot_seconds or self.site.period_seconds or 1.0
