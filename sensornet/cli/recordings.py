"""The commands that start from a user's own table."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from sensornet.cli.arguments import option


def init(
    name: Annotated[Path, typer.Argument(metavar="NAME", help="The file to write; .yaml is added.")],
    data: Annotated[Path | None, option("FILE", "Compare the sensible schemes on this table of readings.")] = None,
    positions: Annotated[Path | None, option("FILE", "With --data: where the sensors stand.")] = None,
) -> None:
    """Write a commented scenario to start from."""
    from sensornet.cli.starter import write_starter

    for line in write_starter(name, data, positions):
        typer.echo(line)


COMMANDS: dict[str, Callable[..., None]] = {"init": init}
