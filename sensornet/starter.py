"""The scenarios that `sensornet init` writes."""

from __future__ import annotations

import json
import os
import shlex
from pathlib import Path

from sensornet.catalogue import load_kinds
from sensornet.scenario.errors import InputError
from sensornet.scenario.study import load_study

_SYNTHETIC = """\
# `sensornet list` shows every kind; `sensornet check` checks this file.
seed: 1
slots: 100
runs: 5                     # Monte-Carlo repeats, which give the confidence intervals
# target_rmse: 0.3          # the report then names the cheapest scheme that meets it

world:                      # the true state, and what the sensors read of it
  kind: cyclic_shift
  states: 20
  sensors: 10
  rows_per_sensor: 10       # readings by each sensor in each slot

network:
  topology: star            # or geometric, grid, kronecker, file
  precision: float32        # or float64, float16, a number of bits
  loss: 0                   # the chance that a frame is lost on one hop

methods:                    # names of your choice: what is sent, and who estimates
  everything: {}            # send all, to a Kalman filter
  random: {send: random}
  censor: {send: censor}    # only readings far from the centre's prediction
  informative: {send: informative, estimate: silence_aware}

sweep:                      # every combination runs; any dotted path will do
  budget: [0.05, 0.1, 0.25] # the share of readings to send
"""

_RECORDED = """\
# {summary}
seed: 1
# target_rmse: 1.0          # the report then names the cheapest scheme that meets it.
                            # RMSE is over all {sensors} sensors together: {root:.3g} times the error at one.

world:
  kind: recorded
  data: {data}
  {positions}
  train: 0.5                # this share fits the model; the rest is replayed and scored

network:
  topology: star            # geometric relays between neighbours; it uses the positions
  precision: float32        # or float64, float16, a number of bits
  loss: 0                   # the chance that a frame is lost on one hop

methods:
  everything: {{}}
  random: {{send: random}}
  delta_hold: {{send: delta, estimate: hold}}               # send changes, believe the last value
  delta_aware: {{send: delta, estimate: silence_aware}}     # the same packets; silence says "no big change"
  censor_aware: {{send: censor, estimate: silence_aware}}   # the centre broadcasts its prediction

sweep:
  budget: [0.05, 0.1, 0.25] # the share of readings to send
"""


def write_starter(name: Path, data: Path | None, positions: Path | None) -> list[str]:
    """Returns what to tell the user. The table is read first, so that a bad one leaves no file behind."""
    path = name if name.suffix in (".yaml", ".yml") else Path(f"{name}.yaml")
    if path.exists():
        raise InputError("this file exists already. Choose another name.", path)
    if positions and not data:
        raise InputError("needs --data too", field="--positions")
    text, notes = _SYNTHETIC, list[str]()
    if data:
        load_kinds()
        world = {"kind": "recorded", "data": data, "positions": positions}
        site = load_study({"world": world, "methods": {"everything": {}}}).points[0].scenario.site
        notes += site.notes
        text = _RECORDED.format(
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
