"""A scenario file as a study: overrides applied, the sweep expanded, and every point validated."""

from __future__ import annotations

import hashlib
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from sensornet.errors import InputError, suggest
from sensornet.options import Invalid
from sensornet.scenario.explain import Provenance, explain
from sensornet.scenario.inputs import Attachment, Inputs
from sensornet.scenario.model import Scenario
from sensornet.scenario.objects import attach_objects, plain
from sensornet.scenario.site import check_limit
from sensornet.scenario.yaml_text import dump_yaml, load_yaml

_TARGETS = ("target_rmse", "target_error")
_NOT_SWEPT = ("sweep", "name", "description", "version", *_TARGETS, "objective")


@dataclass(frozen=True)
class Point:
    """One combination of the swept values."""

    values: dict[str, Any]
    scenario: Scenario


@dataclass(frozen=True)
class Study:
    """A validated scenario file."""

    points: list[Point]
    source: Provenance
    resolved: dict[str, Any]
    """The scenario with defaults written out and full file paths, which reruns to the same numbers."""
    files: list[str]
    notes: tuple[str, ...]
    """What was assumed in reading the file."""
    attachments: list[Attachment]
    """The Python objects that were given. `resolved` names them as files within the result folder."""

    @property
    def name(self) -> str:
        return self.points[0].scenario.name

    @property
    def swept(self) -> list[str]:
        return list(self.points[0].values)

    @cached_property
    def text(self) -> str:
        """`resolved` as YAML."""
        return dump_yaml(self.resolved)

    def digests(self) -> dict[str, str]:
        """The SHA-256 of the resolved scenario and of each file that it names. An attachment's is in its name."""
        digests = {"scenario": hashlib.sha256(self.text.encode()).hexdigest()}
        for name in self.files:
            with open(name, "rb") as file:
                digests[name] = hashlib.file_digest(file, "sha256").hexdigest()
        return digests


def load_study(scenario: str | Path | Mapping[str, Any], overrides: Mapping[str, Any] | None = None) -> Study:
    """Read a scenario file, or take its contents as a mapping.

    An override replaces any sweep of its path. One that sets a target replaces the scenario's, of either kind.
    """
    notes: tuple[str, ...] = ()
    if isinstance(scenario, Mapping):
        data, source, inputs = plain(scenario), Provenance(), Inputs(Path.cwd())
    else:
        path = Path(scenario)
        document = load_yaml(path)
        data, source, inputs = document.data, Provenance(path, document.line_of), Inputs(path.parent)
        if not isinstance(data, dict):
            is_yaml = path.suffix in (".yaml", ".yml")
            advice = "" if is_yaml else ". For a table, `sensornet init NAME --data FILE` writes one."
            raise InputError(f"a scenario is a mapping with at least the keys `world` and `methods`{advice}", path)
        data, notes = {"name": path.stem} | data, tuple(document.notes)
    try:
        source = Provenance(source.file, source.line_of, (), tuple(overrides or ()))
        data = attach_objects(_overridden(data, plain(overrides or {})), inputs)
        sweep = _sweep(data.get("sweep"))
        source = Provenance(source.file, source.line_of, tuple(sweep), tuple(overrides or ()))
        points = [
            _point(data, dict(zip(sweep, row, strict=True)), inputs) for row in itertools.product(*sweep.values())
        ]
        runs = sum(point.scenario.runs * len(point.scenario.methods) for point in points)
        check_limit("runs in a study", runs, "runs")
    except (Invalid, ValidationError) as error:
        raise explain(error, source) from None
    resolved = _resolved(data, sweep, points[0].scenario, inputs)
    return Study(points, source, resolved, sorted(inputs.files), notes, inputs.attachments)


def _overridden(data: dict[str, Any], overrides: dict[str, Any]) -> dict[str, Any]:
    if any(overrides.get(key) is not None for key in _TARGETS):
        data = {key: value for key, value in data.items() if key not in _TARGETS}
    for path, value in overrides.items():
        sweep = data.get("sweep") if isinstance(data.get("sweep"), dict) else None
        if path.startswith("sweep."):
            data = data | {"sweep": (sweep or {}) | {path.removeprefix("sweep."): value}}
            continue
        if sweep:
            data = data | {"sweep": {key: row for key, row in sweep.items() if not f"{key}.".startswith(f"{path}.")}}
        data = with_value(data, path, value)
    return data


def _sweep(sweep: Any) -> dict[str, list[Any]]:
    if not isinstance(sweep, dict | None):
        raise Invalid("expected dotted paths, each with a list of values, such as `budget: [0.01, 0.05]`", "sweep")
    for path, values in (sweep or {}).items():
        if path.split(".")[0] in _NOT_SWEPT or path == "methods":
            raise Invalid(f"`{path}` cannot be swept", "sweep", path)
        if not isinstance(values, list) or not values:
            raise Invalid(
                "expected a list of values in brackets, under a dotted path such as `world.sensors`", "sweep", path
            )
        if len({repr(value) for value in values}) < len(values):
            raise Invalid("a value is listed twice", "sweep", path)
    check_limit("sweep points", math.prod(len(values) for values in (sweep or {}).values()), "sweep")
    return sweep or {}


def _point(data: dict[str, Any], values: dict[str, Any], inputs: Inputs) -> Point:
    data = data | {"sweep": {}}
    for path in sorted(values, key=len):  # a parent before its children
        try:
            data = with_value(data, path, values[path])
        except Invalid as error:
            raise Invalid(str(error), "sweep", path) from None
    scenario = Scenario.model_validate(data, context=inputs)
    return Point({path: _label(value, read_path(scenario, path)) for path, value in values.items()}, scenario)


def _label(written: Any, validated: Any) -> Any:
    """How a swept value stands in the tables: a number as a number, `5%` too, and anything else as it was written."""
    if isinstance(validated, int | float):
        return written if type(written) is int else validated
    return written if isinstance(written, str) else _flow(written)


def _flow(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_flow(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_flow, value)) + "]"
    return "null" if value is None else str(value)


def _resolved(data: dict[str, Any], sweep: dict[str, list[Any]], first: Scenario, inputs: Inputs) -> dict[str, Any]:
    def full_paths(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: item if key == "kind" else full_paths(item) for key, item in value.items()}
        if isinstance(value, list):
            return [full_paths(item) for item in value]
        return inputs.paths.get(value, value) if isinstance(value, str) else value

    if any(path.endswith(".kind") or path in ("world", "network.mac") for path in sweep):
        return full_paths(data)  # one kind's defaults would not suit the next
    resolved = first.model_dump(mode="python", exclude_none=True)
    if first.site.slots is not None and "slots" not in first.model_fields_set:
        del resolved["slots"]
    return full_paths(plain(resolved) | {"sweep": sweep})


def with_value(data: Any, path: str, value: Any, parent: str = "") -> Any:
    """A copy of `data` with the value at `path` replaced. A bare kind on the way becomes a mapping."""
    if hasattr(data, "tolist"):
        data = data.tolist()
    if isinstance(data, list):
        index, _, rest = path.partition(".")
        if not index.isdecimal() or int(index) >= len(data):
            raise Invalid(f"`{parent}` is a list of {len(data)}, numbered from 0: it has no item '{index}'")
        item = with_value(data[int(index)], rest, value, index) if rest else value
        return [*data[: int(index)], item, *data[int(index) + 1 :]]
    if data is None or isinstance(data, str):
        data = {} if data is None else {"kind": data}
    if not isinstance(data, dict):
        raise Invalid(f"`{parent}` is a single value: it has no part '{path}'")
    key, rest = _first(path, data)
    if parent == "methods" and rest and key not in data:
        raise Invalid(f"there is no method named '{key}'. {suggest(key, data)}")
    return data | {key: with_value(data.get(key), rest, value, key) if rest else value}


def read_path(data: Any, path: str) -> Any:
    """The value at `path` in a validated scenario, or None if validation gave it another shape."""
    while path and data is not None:
        key, path = _first(path, data if isinstance(data, dict) else {})
        if isinstance(data, list | tuple):
            data = data[int(key)]
        else:
            data = data.get(key) if isinstance(data, dict) else getattr(data, key, None)
    return data


def _first(path: str, mapping: dict[str, Any]) -> tuple[str, str]:
    """The first key of a path and the rest. A method's name may have dots in it."""
    known = [key for key in mapping if f"{path}.".startswith(f"{key}.")]
    key = max(known, key=len, default=path.partition(".")[0])
    return key, path[len(key) + 1 :]
