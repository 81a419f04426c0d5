"""The commands that say what there is to choose from."""

from __future__ import annotations

import json
from collections.abc import Callable

import typer

from sensornet.cli.arguments import Plugins


def list_(plugins: Plugins = None) -> None:
    """List the shipped scenarios, and every kind of world, send rule, estimator and network."""
    from sensornet import catalogue
    from sensornet.cli import display

    catalogue.load_kinds(plugins or ())
    display.show_catalogue(catalogue.shipped_scenarios())


def schema(plugins: Plugins = None) -> None:
    """Print the JSON Schema of scenario files, for editors."""
    from sensornet.catalogue import load_kinds
    from sensornet.scenario.schema import json_schema

    load_kinds(plugins or ())
    typer.echo(json.dumps(json_schema(), indent=2))


COMMANDS: dict[str, Callable[..., None]] = {"list": list_, "schema": schema}
