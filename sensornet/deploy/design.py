"""All that a deployed scheme's two ends agree on, and the two files of an exported folder that hold it.

They are plain data: JSON, and the arrays that it names. The classes in `_TYPES` are stored by their public fields, so a
field that is added later needs a default, and one that is renamed or dropped needs a new `FORMAT`.
"""

from __future__ import annotations

import dataclasses
import hashlib
import itertools
import json
import zipfile
import zlib
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from sensornet.catalogue import load_kinds
from sensornet.errors import InputError
from sensornet.network.codec import Codec
from sensornet.network.payloads import PayloadFormat
from sensornet.network.routes import Routes
from sensornet.nodes.base import Deployment
from sensornet.nodes.budget import Calibration
from sensornet.numerics.arrays import Floats, dense
from sensornet.numerics.covariance import Covariance, Diagonal, as_covariance
from sensornet.numerics.fitting.daily import DailyCycle
from sensornet.numerics.fitting.fit import FittedModel
from sensornet.numerics.model import Model, Step
from sensornet.numerics.quantities import Quantities, Quantity
from sensornet.numerics.randomness import Keys
from sensornet.results.files import replacing
from sensornet.scenario.model import Method

FORMAT = 1
SETTINGS, ARRAYS = "receiver.json", "model.npz"


@dataclass(frozen=True)
class Design:
    sensors: tuple[str, ...]
    unit: str | None
    method: dict[str, Any]
    """As a scenario writes it, with its budget or its threshold."""
    precision: str | int
    spans: Floats | None
    """With a number of bits, (2, rows): each row's range, scaled."""
    largest_payload: int
    slot_seconds: float
    first_slot: float | None
    """When slot 1, the first after the training slots, began, in seconds since 1970. None if the table had no dates."""
    training_slots: int
    largest_reading: float
    """In size, of the whole table. On boards it is scaled."""
    model: Model
    step: Step
    fit: FittedModel
    routes: Routes

    @cached_property
    def deployment(self) -> Deployment:
        load_kinds()
        method, sensors = Method.model_validate(self.method), self.model.sensors
        link = Codec(self.precision), self.routes, range(sensors, sensors + 1)
        known = self.model, method, method.budget or 1.0, 0, Keys(0, 0), *link, self.step
        return Deployment(*known, Calibration(row_spans=self.spans), largest_payload=self.largest_payload)

    @cached_property
    def rule(self) -> Any:
        """To ask for its settings. It is never stepped."""
        send = self.deployment.method.send
        return send.implementation(send, self.deployment, range(self.model.sensors))

    @cached_property
    def formats(self) -> list[PayloadFormat]:
        """For each sensor."""
        spans, offsets = [] if self.spans is None else self.spans.T.tolist(), self.model.row_offsets.tolist()
        codec, batch, numbered = self.deployment.codec, self.deployment.method.batch, bool(self.rule.header_tags())
        return [
            PayloadFormat(codec, range(start, stop), spans[start:stop], batch, numbered)
            for start, stop in itertools.pairwise(offsets)
        ]

    @cached_property
    def quantities(self) -> Quantities:
        """Plain sensors count as boards with one quantity, which has no name and is not scaled."""
        only = Quantity("", self.unit, None, 0.0, 1.0)
        return self.model.quantities or Quantities((only,), np.zeros(self.model.rows, dtype=np.int64))

    def starting_in(self, slot: int) -> Deployment:
        """With the belief that the model leaves for the slot before, had nothing been heard since its training."""
        if slot == 1:
            return self.deployment
        F, Q = dense(self.step.transition), self.step.process_noise.dense()
        mean, covariance = self.model.prior()
        mean, gap = mean - self._usual(0), abs(slot - 1)
        while gap:  # by squaring, since years may have passed
            if gap % 2:
                mean, covariance = F @ mean, F @ covariance @ F.T + Q
            F, Q, gap = F @ F, F @ Q @ F.T + Q, gap // 2
        model = replace(self.model, initial_covariance=as_covariance((covariance + covariance.T) / 2))
        return replace(self.deployment, model=model.starting_at(mean + self._usual(slot - 1)))

    def _usual(self, slot: int) -> Floats:
        """The state that the model is pulled towards."""
        fit, state = self.fit, np.zeros(self.model.states)
        if fit.mean is not None:
            state[: len(fit.mean)] = fit.mean + (fit.cycle.at(np.array([slot]))[0] if fit.cycle else 0)
        return state

    def save(self, folder: Path) -> None:
        arrays: dict[str, Any] = {}
        settings = {"format": FORMAT, **_plain(self, "", arrays)}
        with replacing(folder / ARRAYS) as file:
            np.savez_compressed(file, **arrays)
        with replacing(folder / SETTINGS) as file:
            file.write(json.dumps(settings, indent=1, ensure_ascii=False).encode() + b"\n")


_TYPES: dict[str, Any] = {
    kind.__name__: kind for kind in (Design, Model, Step, FittedModel, DailyCycle, Routes, Quantities, Quantity)
}
_FROM_ARRAY: dict[str, Any] = {
    "array": np.asarray,
    "sparse": sparse.csr_array,
    "variances": Diagonal,
    "covariance": as_covariance,
}


def load_design(folder: Path) -> tuple[Design, str]:
    """The design, and a digest of all in it but the sensors' names, which users may change."""
    if not (folder / SETTINGS).is_file():
        raise InputError(f"this folder has no {SETTINGS}. Give one that `sensornet export` wrote.", folder)
    try:
        settings = json.loads((folder / SETTINGS).read_text(encoding="utf-8-sig"))
        if (written := settings.pop("format")) > FORMAT:
            raise InputError(f"this folder is in format {written}, which needs a newer sensornet", folder)
        with (folder / ARRAYS).open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            design = _rebuilt(settings, arrays)
        names = set(design.sensors)
        if not len(names) == len(design.sensors) == len(design.formats) or not all(type(n) is str for n in names):
            raise ValueError(f"`sensors` must have {len(design.formats)} different names, each in quotes")
    except InputError:
        raise
    except (OSError, EOFError, ValueError, LookupError, TypeError, AttributeError, zipfile.error, zlib.error) as error:
        raise InputError(f"{SETTINGS} or {ARRAYS} is damaged ({error}). Export it again.", folder) from None
    contents = json.dumps(settings | {"sensors": None}).encode() + (folder / ARRAYS).read_bytes()
    return design, hashlib.sha256(contents).hexdigest()


def _plain(value: Any, name: str, arrays: dict[str, Any]) -> Any:
    if type(value) in _TYPES.values():
        fields = getattr(value, "_fields", None) or [field.name for field in dataclasses.fields(value)]
        parts = {field: _plain(getattr(value, field), f"{name}.{field}".lstrip("."), arrays) for field in fields}
        return {"type": type(value).__name__, **parts}
    if isinstance(value, tuple):
        return [_plain(item, f"{name}.{place}", arrays) for place, item in enumerate(value)]
    if isinstance(value, Diagonal):
        kind, arrays[name] = "variances", value.diagonal()
    elif isinstance(value, Covariance):
        kind, arrays[name] = "covariance", value.dense()
    elif isinstance(value, np.ndarray) or sparse.issparse(value):
        kind, arrays[name] = "sparse" if sparse.issparse(value) else "array", dense(value)
    else:
        return value.item() if isinstance(value, np.generic) else value
    return {"type": kind, "name": name}


def _rebuilt(value: Any, arrays: Any) -> Any:
    if isinstance(value, list):
        return tuple(_rebuilt(item, arrays) for item in value)
    if not isinstance(value, dict) or "type" not in value:
        return value
    if value["type"] in _FROM_ARRAY:
        return _FROM_ARRAY[value["type"]](arrays[value["name"]])
    return _TYPES[value["type"]](**{name: _rebuilt(item, arrays) for name, item in value.items() if name != "type"})
