"""The files that a scenario names."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    ValidationInfo,
)

from sensornet.options import Text

T = TypeVar("T")


class Inputs:
    """The files that a scenario names. Each is read once, however many sweep points use it."""

    def __init__(self, folder: Path):
        self.folder = folder
        self.paths: dict[str, str] = {}
        """Each name as it was written, and its full path."""
        self._contents: dict[tuple[object, ...], Any] = {}

    def locate(self, name: str) -> str:
        path = self.folder / Path(name).expanduser()
        if not path.exists() and "\\" in name:
            path = self.folder / name.replace("\\", "/")
        if not path.is_file():
            found = "is a folder" if path.is_dir() else "does not exist"
            raise ValueError(f"the file {path} {found}. File names are relative to the scenario file.")
        return self.paths.setdefault(name, str(path.resolve()))

    def read(self, reader: Callable[..., T], path: str, *arguments: Any) -> T:
        key = (reader, path, repr(arguments))
        if key not in self._contents:
            self._contents[key] = reader(Path(path), *arguments)
        return self._contents[key]


def inputs_of(info: ValidationInfo) -> Inputs:
    return info.context if isinstance(info.context, Inputs) else Inputs(Path.cwd())


File = Annotated[Text, AfterValidator(lambda name, info: inputs_of(info).locate(name))]
