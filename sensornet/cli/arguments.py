"""What the commands share: common arguments, the study that they name, and the way out."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sensornet.errors import InputError

if TYPE_CHECKING:
    from sensornet.scenario.study import Study

Scenario = Annotated[str, typer.Argument(metavar="SCENARIO", help="A YAML file, or a name from `sensornet list`.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="PATH=VALUE", help="Replace a value, such as world.sensors=100.")
]
Plugins = Annotated[
    list[Path] | None, typer.Option("--plugin", metavar="FILE", help="A Python file that adds rules or estimators.")
]


def option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def study_from(scenario: str, settings: list[str] | None, plugins: list[Path] | None) -> Study:
    from sensornet.catalogue import load_kinds, locate
    from sensornet.scenario.study import load_study
    from sensornet.scenario.yaml_text import parse_yaml_value

    overrides = {}
    for setting in settings or ():
        path, equals, value = setting.partition("=")
        if not equals or not path.strip():
            raise InputError(f"expected PATH=VALUE, such as budget=0.1; got '{setting}'", field="--set")
        overrides[path.strip()] = parse_yaml_value(value)
    load_kinds(plugins or ())
    return load_study(locate(scenario), overrides)


def leave(message: str, status: int) -> None:
    print(message, file=sys.stderr)
    sys.exit(status)
