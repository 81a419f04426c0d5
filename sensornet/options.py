"""The building blocks of the scenario schema: strict option groups, value types, and registries of kinds."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    PrivateAttr,
    Tag,
    ValidationInfo,
    create_model,
    model_validator,
)

from sensornet.errors import suggest

T = TypeVar("T")
VALIDATED_DEFAULT: Any = Field(default=None, validate_default=True)
"""For a field whose default is whatever its validator makes of nothing."""
LONGEST_GAP = 10**9
"""In slots. It is longer than any run, and sums and products of slots still fit into 64 bits."""
LARGEST_MAGNITUDE = 1e50
"""Of a physical quantity. The square of its variance still fits into a float."""


class Invalid(ValueError):
    """Raised by a validator to blame the field at `path` below the one being validated."""

    def __init__(self, cause: str, *path: str | int):
        super().__init__(cause)
        self.path = path


class Options(BaseModel):
    """A group of options. Unknown keys are refused, and the docstring under a field is its documentation."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if data is None:
            return {}
        if isinstance(data, dict):
            for key in data.keys() - cls.model_fields.keys():
                raise Invalid(f"unknown key '{key}'. {suggest(key, cls.model_fields)}", key)
        return data


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"expected a number, not {str(value).lower()}")
    if isinstance(value, str) and re.fullmatch(r"\s*[-+]?\d+,\d+\s*%?", value):
        raise ValueError(f"'{value}' has a comma: write decimals with a point, and thousands with no separator")
    return value


def _share(value: Any) -> Any:
    if isinstance(_number(value), str) and (match := re.fullmatch(r"\s*([-+]?\d*\.?\d+)\s*%\s*", value)):
        return float(f"{match[1]}e-2")
    if isinstance(value, int | float) and 1 < value <= 100:
        raise ValueError(f"a share is at most 1: for {value:g} per cent write {value:g}% or {value / 100:g}")
    return value


def _divisor(value: float) -> float:
    if value < 1 / LARGEST_MAGNITUDE:
        raise ValueError(f"expected at least {1 / LARGEST_MAGNITUDE:g}; got {value:g}")
    return value


def _text(value: Any) -> Any:
    return str(value) if isinstance(value, int | float | Path) and not isinstance(value, bool) else value


Number = Annotated[float, BeforeValidator(_number)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_number)]
NonNegative = Annotated[float, Field(ge=0), BeforeValidator(_number)]
Correlation = Annotated[float, Field(gt=-1, lt=1), BeforeValidator(_number)]
Whole = Annotated[int, Field(ge=0), BeforeValidator(_number)]
Count = Annotated[int, Field(ge=1), BeforeValidator(_number)]
Magnitude = Annotated[NonNegative, Field(le=LARGEST_MAGNITUDE)]
Scale = Annotated[Positive, Field(le=LARGEST_MAGNITUDE), AfterValidator(_divisor)]
"""A magnitude that is divided by."""
LargeCount = Annotated[Count, Field(le=10**15)]
"""For a key in which a huge number means "never". A small multiple of it still fits into 64 bits."""
Gap = Annotated[Count, Field(le=LONGEST_GAP)]
Chance = Annotated[float, Field(ge=0, le=1, json_schema_extra={"percent": True}), BeforeValidator(_share)]
Share = Annotated[
    float, Field(gt=0, le=1, json_schema_extra={"percent": True}), BeforeValidator(_share), AfterValidator(_divisor)
]
Text = Annotated[str, BeforeValidator(_text, json_schema_input_type=str | int)]
ByQuantity = Annotated[
    Annotated[T, Tag("[one]")] | Annotated[dict[Text, T], Tag("[each]")],  # brackets keep a tag out of messages
    Discriminator(lambda value: "[each]" if isinstance(value, dict) else "[one]"),
]
"""One value, or a mapping with one for each of `world.quantities`."""


KnobName = Literal["threshold", "budget", "every"]
ThresholdUnit = Literal["readings", "noise", "own"]
"""That of the readings, the standard deviation of their noise, or one of the kind's own."""


class KnobOption(NamedTuple):
    """The option by which a kind trades accuracy for cost. A higher value sends or computes less."""

    name: KnobName
    value: Any
    """As given. None if it follows the budget."""
    unit: ThresholdUnit | None = None
    """None if the kind does not say."""


class NodeSetting(NamedTuple):
    """An option that firmware must be given, with the words that follow its value."""

    name: str
    value: float | str
    meaning: str = ""
    slots: int = 0
    """A span whose length in time is worth stating. That takes the place of `{time}` in the meaning."""

    @classmethod
    def in_slots(cls, name: str, slots: int, meaning: str) -> NodeSetting:
        unit = "slot" if slots == 1 else "slots"
        return cls(name, slots, unit + "{time}, " + meaning, slots)


class Kind(Options):
    """The options of one kind of world, topology, radio, access method, send rule or estimator."""

    kind: str
    _implementation: Any = PrivateAttr(None)

    @property
    def implementation(self) -> Any:
        """What was registered for this kind. It travels with the options, so workers need no registry."""
        return self._implementation

    def declared_knob(self) -> KnobOption | None:
        """What `tune` searches. By default, an option named `threshold` that is a number or was left out."""
        values = dict(self)
        if "threshold" in values and type(values["threshold"]) in (int, float, type(None)):
            return KnobOption("threshold", values["threshold"])
        return None

    def declared_settings(self) -> list[NodeSetting]:
        """What the firmware needs beside a threshold, a budget and a batch."""
        return []


class SendOptions(Kind):
    """What every send rule has, a user's too."""

    batch: Annotated[Count, Field(le=10_000)] = 1
    """For rules without feedback: a reading waits `batch` − 1 slots, and all chosen meanwhile share its message."""


class LagOptions(Kind):
    """Of an estimator that waits for later readings by itself, with no smoother."""

    lag: int | None = None


class Kinds:
    """A registry: the kinds that one key of a scenario accepts."""

    def __init__(self, noun: str, default: str | None = None, shared: type[Kind] = Kind):
        self.noun = noun
        self.default = default
        self._shared = shared
        self.options: dict[str, type[Kind]] = {}
        self.implementations: dict[str, Any] = {}

    def register(self, kind: str, options: type[Kind] = Kind) -> Callable[[T], T]:
        """Decorate the class or function that implements `kind`. The first line of its docstring describes it."""

        def add(implementation: T) -> T:
            known = self.implementations.get(kind)
            if known is not None and known.__module__ != implementation.__module__:
                raise ValueError(f"there is already a {self.noun} named '{kind}'")
            self.options[kind], self.implementations[kind] = self._with_shared(options), implementation
            return implementation

        return add

    def _with_shared(self, options: type[Kind]) -> type[Kind]:
        """Options that use a shared key for something else stay as they are."""
        if issubclass(self._shared, options):
            return self._shared
        keys = self._shared.model_fields.keys() - {"kind"}
        if not keys or any(key in options.model_fields or hasattr(options, key) for key in keys):
            return options
        return create_model(options.__name__, __base__=(options, self._shared), __module__=options.__module__)

    def describe(self, kind: str) -> str:
        return (self.implementations[kind].__doc__ or "").strip().split("\n")[0]

    def parse(self, value: Any, info: ValidationInfo) -> Kind:
        if value is None or isinstance(value, str):
            value = {} if value is None else {"kind": value}
        if not isinstance(value, dict):
            raise ValueError(f"expected the name of a {self.noun}, or a mapping with `kind` and its options")
        kind = value.get("kind", self.default)
        if kind is None:
            raise ValueError(f"`kind` is missing. {suggest('', self.options)}")
        if not isinstance(kind, str) or kind not in self.options:
            advice = suggest(kind, self.options)
            plugin = "" if advice.endswith("?") else " One of your own needs --plugin."
            raise Invalid(f"unknown {self.noun} '{kind}'. {advice}{plugin}", "kind")
        options = self.options[kind].model_validate(value | {"kind": kind}, context=info.context)
        options._implementation = self.implementations[kind]
        return options


WORLDS = Kinds("world")
SENSORS = Kinds("sensor", "range")
TOPOLOGIES = Kinds("topology", "star")
RADIOS = Kinds("radio", "cc2420")
MACS = Kinds("access method", "ideal")
RULES = Kinds("send rule", "all", SendOptions)
ESTIMATORS = Kinds("estimator", "kalman")
SMOOTHERS = Kinds("smoother")
KEYS = {
    "world": WORLDS,
    "reads": SENSORS,
    "send": RULES,
    "estimate": ESTIMATORS,
    "smooth": SMOOTHERS,
    "topology": TOPOLOGIES,
    "radio": RADIOS,
    "mac": MACS,
}
"""The registry behind each key that takes a kind."""
