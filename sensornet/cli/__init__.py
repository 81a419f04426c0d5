"""The command line. Each command imports what it needs, so that `--help` and `check` start quickly."""

from __future__ import annotations

import atexit
import gc
import signal
import sys
from typing import Annotated

import typer

from sensornet.cli import deployment, recordings, studies
from sensornet.cli.arguments import leave
from sensornet.errors import InputError

app = typer.Typer(
    help="What accuracy does each byte and joule buy in a wireless sensor network?",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib import metadata

        typer.echo(f"sensornet {metadata.version('sensornet')}")
        raise typer.Exit()


_VERSION = typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")


@app.callback()
def _before_any_command(version: Annotated[bool, _VERSION] = False) -> None:
    """Declares the options that belong to no command."""


for name, command in (studies.COMMANDS | recordings.COMMANDS | deployment.COMMANDS).items():
    app.command(name)(command)


def main() -> None:
    # Importing makes many objects and no garbage: looking for some, then and at exit, is a fifth of a small run.
    gc.set_threshold(100_000, 50, 50)
    atexit.register(gc.freeze)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        app(prog_name="sensornet")
    except InputError as error:
        leave(f"error: {error}", 2)
    except OSError as error:
        leave(f"error: {error}", 1)
