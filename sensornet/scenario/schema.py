"""The JSON Schema of a scenario file, with every kind that is registered."""

from __future__ import annotations

import ast
import functools
import inspect
import itertools
import textwrap
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from sensornet.options import KEYS, WORLDS, Kinds
from sensornet.scenario.model import Scenario
from sensornet.scenario.site import TargetOptions

_HOLDERS = {"world": "Scenario", "topology": "NetworkOptions", "radio": "NetworkOptions", "mac": "NetworkOptions"}
_PERCENT = {"type": "string", "pattern": r"^\s*\d*\.?\d+\s*%\s*$"}


def json_schema() -> dict[str, Any]:
    models: set[type[BaseModel]] = {
        Scenario,
        *(options for kinds in KEYS.values() for options in kinds.options.values()),
    }
    references, whole = models_json_schema(
        [(model, "validation") for model in sorted(models, key=repr)], schema_generator=_Described
    )
    groups: dict[type, dict[str, Any]] = {
        model: whole["$defs"][reference["$ref"].split("/")[-1]] for (model, _), reference in references.items()
    }
    shared = whole["$defs"]
    for key, kinds in sorted(KEYS.items(), key=lambda item: item[0] == "world"):  # a world holds `reads`
        holders = [shared[_HOLDERS.get(key, "Method")]]
        if key == "reads":
            holders = [groups[world] for world in WORLDS.options.values() if issubclass(world, TargetOptions)]
        for fields in (holder["properties"] for holder in holders):
            fields[key] = {"description": fields[key]["description"], "anyOf": _choices(key, kinds, groups)}
    root = shared.pop("Scenario")
    kinds_own = {group["title"] for group in groups.values()} | {"WorldOptions"}
    shared = {name: group for name, group in shared.items() if group["title"] not in kinds_own}
    for name in ("Method", "NetworkOptions"):
        shared[name]["type"] = ["object", "null"]
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **_tidy(root), "$defs": _tidy(shared)}


class _Described(GenerateJsonSchema):
    """Describes each option by its docstring. Pydantic would read them on import, which slows every process's start."""

    def model_schema(self, schema: Any) -> dict[str, Any]:
        group = super().model_schema(schema)
        for base in schema["cls"].__mro__:  # a kind that only changes a default need not describe the option again
            for name, text in _docstrings(base).items():
                if name in group["properties"]:
                    group["properties"][name].setdefault("description", text)
        return group


@functools.cache
def _docstrings(group: type) -> dict[str, str]:
    """The text under each annotated name in the class's own body."""
    try:
        definition: Any = ast.parse(textwrap.dedent(inspect.getsource(group))).body[0]
    except (OSError, TypeError, SyntaxError):  # it has no source file
        return {}
    found = {}
    for pair in itertools.pairwise(definition.body):
        match pair:
            case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=str(text))):
                found[name] = inspect.cleandoc(text)
    return found


def _choices(key: str, kinds: Kinds, groups: dict[type, dict[str, Any]]) -> list[dict[str, Any]]:
    """Each kind as a bare word, if it needs no options, and as a mapping."""
    choices: list[dict[str, Any]] = [] if key == "world" else [{"type": "null"}]
    for kind, options in kinds.options.items():
        group, word = groups[options], {"const": kind, "description": kinds.describe(kind)}
        required = [name for name in group["required"] if name != "kind"]
        choices += [] if required else [word]
        required += [] if kind == kinds.default or key == "topology" else ["kind"]
        choices.append(group | {"properties": group["properties"] | {"kind": word}, "required": required})
    return choices


def _tidy(node: Any) -> Any:
    """Allow `5%` for a share, drop generated titles, and spell bounds as JSON Schema does."""
    if isinstance(node, list):
        return [_tidy(item) for item in node]
    if not isinstance(node, dict):
        return node
    bounds = {"gt": "exclusiveMinimum", "ge": "minimum", "lt": "exclusiveMaximum", "le": "maximum"}
    node = {bounds.get(key, key): _tidy(value) for key, value in node.items() if key != "title"}
    if node.pop("percent", False) and "anyOf" not in node:
        about = {key: node.pop(key) for key in ("description", "default") if key in node}
        return about | {"anyOf": [node, _PERCENT]}
    return node
