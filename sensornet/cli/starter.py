"""Writes the scenario of `sensornet init`."""

from __future__ import annotations

import json
import os
import shlex
from pathlib import Path

from sensornet.catalogue import load_kinds
from sensornet.cli.templates import RECORDED, SYNTHETIC
from sensornet.errors import InputError
from sensornet.scenario.study import load_study


def write_starter(name: Path, data: Path | None, positions: Path | None) -> list[str]:
    """Returns what to tell the user. The table is read first, so that a bad one leaves no file behind."""
    path = name if name.suffix in (".yaml", ".yml") else Path(f"{name}.yaml")
    if path.exists():
        raise InputError("this file exists already. Choose another name.", path)
    if positions and not data:
        raise InputError("needs --data too", field="--positions")
    text, notes = SYNTHETIC, list[str]()
    if data:
        load_kinds()
        world = {"kind": "recorded", "data": data, "positions": positions}
        site = load_study({"world": world, "methods": {"everything": {}}}).points[0].scenario.site
        notes += site.notes
        text = RECORDED.format(
            summary=notes[0],
            sensors=site.states,
            root=site.states**0.5,
            data=_from(path, data),
            positions=f"positions: {_from(path, positions)}" if positions else "# positions: places.csv   # id, x, y",
        )
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", path) from None
    return [*notes, f"Wrote {path}. Next: sensornet run {shlex.quote(str(path))}"]


def _from(scenario: Path, file: Path) -> str:
    """The file's name as the scenario should write it: relative if the two are near, and quoted."""
    file, folder = file.expanduser().resolve(), scenario.parent.resolve()
    near = file.is_relative_to(folder.parent)
    return json.dumps((Path(os.path.relpath(file, folder)) if near else file).as_posix(), ensure_ascii=False)
