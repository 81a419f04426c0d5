"""A running receiver's objects as plain data, so that no estimator need list its fields.

A file is a line of JSON, the bytes of its arrays, and a checksum. Reading one calls no function and imports nothing: it
only fills empty objects of sensornet's own classes. What was one object is one again, as filters cache by identity.
"""

from __future__ import annotations

import hashlib
import json
import sys
import zlib
from collections import Counter, deque
from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from operator import itemgetter
from pathlib import Path
from types import FunctionType, MethodType
from typing import Any

import numpy as np
from scipy import sparse

from sensornet.results.files import replacing

_HOMES = ("nodes", "numerics", "network.payloads", "network.codec", "deploy.ordering", "deploy.listening")
"""Where the classes may come from. All of them only compute."""
_CODE = ("nodes", "numerics", "network", "deploy")
_MAPPINGS = {"dict": dict, "Counter": Counter}
_SPARSE = {"csr_array": sparse.csr_array, "csc_array": sparse.csc_array}


@cache
def code_digest() -> str:
    """Objects can be restored only by the code that saved them."""
    root = Path(__file__).parents[1]
    sources = (path.read_bytes() for home in _CODE for path in sorted((root / home).rglob("*.py")))
    return hashlib.sha256(b"".join(sources)).hexdigest()


def save(path: Path, header: dict[str, Any], root: object, shared: Sequence[object]) -> None:
    """`shared` are constants, which are left out. The file is replaced whole or not at all."""
    writer = _Writer(shared)
    contents = json.dumps(header | {"objects": writer.plain(root)}).encode() + b"\n" + writer.blob
    with replacing(path) as file:
        file.write(contents)
        file.write(zlib.crc32(contents).to_bytes(4))


def read(path: Path) -> tuple[dict[str, Any], bytes]:
    """The header, and what `restore` needs beside it. Raises ValueError if `save` did not write this."""
    contents = path.read_bytes()
    if len(contents) < 5 or zlib.crc32(contents[:-4]).to_bytes(4) != contents[-4:]:
        raise ValueError("its checksum is wrong")
    line, _, blob = contents[:-4].partition(b"\n")
    return json.loads(line), blob


def restore(header: dict[str, Any], blob: bytes, shared: Sequence[object]) -> Any:
    return _Reader(blob, shared).rebuilt(header["objects"])


class _Writer:
    """Anything but a number or a text becomes [kind, number, *parts], and on a second meeting ["same", number]."""

    def __init__(self, shared: Sequence[object]):
        self._met = list(shared)
        """Kept alive, so that no id is used twice."""
        self._numbers = {id(value): number for number, value in enumerate(shared)}
        self.blob = bytearray()

    def plain(self, value: Any) -> Any:
        if value is None or type(value) in (bool, int, float, str):
            return value
        if id(value) in self._numbers:
            return ["same", self._numbers[id(value)]]
        number = self._numbers[id(value)] = len(self._met)
        self._met.append(value)
        kind, parts = self._parts(value)
        return [kind, number, *map(self.plain, parts)]

    def _parts(self, value: Any) -> tuple[str, Sequence[Any]]:
        kind = type(value)
        if kind in (list, tuple):
            return kind.__name__, value
        if kind is bytes:
            return "bytes", [value.hex()]
        if kind in _MAPPINGS.values():
            return kind.__name__, [part for item in value.items() for part in item]
        if kind is deque:
            return "deque", [value.maxlen, *value]
        if kind in (range, slice):
            return kind.__name__, [value.start, value.stop, value.step]
        if kind is itemgetter:
            return "itemgetter", value.__reduce__()[1]
        if kind is MethodType:
            return "method", [value.__self__, value.__name__]
        if kind is Fraction:
            return "Fraction", value.as_integer_ratio()
        if kind in _SPARSE.values():
            return kind.__name__, [value.data, value.indices, value.indptr, value.shape]
        if isinstance(value, np.generic):
            return "scalar", [np.array(value)]
        if kind is np.ndarray and value.dtype.kind in "biuf":
            start, order = len(self.blob), "F" if np.isfortran(value) else "C"
            self.blob += value.tobytes("F" if order == "F" else "C")
            return "array", [value.dtype.str, order, value.flags.writeable, start, len(self.blob), *value.shape]
        name = f"{kind.__module__}:{kind.__name__}"
        _class_named(name)
        if isinstance(value, tuple):
            return name, value
        fields = vars(value) if hasattr(value, "__dict__") else {slot: getattr(value, slot) for slot in kind.__slots__}
        return name, [part for item in fields.items() for part in item]


class _Reader:
    def __init__(self, blob: bytes, shared: Sequence[object]):
        self._blob, self._met = blob, dict(enumerate(shared))

    def rebuilt(self, plain: Any) -> Any:
        if not isinstance(plain, list):
            return plain
        kind, number, *parts = plain
        if kind == "same":
            return self._met[number]
        if ":" in kind and not issubclass(_class_named(kind), tuple):
            self._met[number] = object.__new__(_class_named(kind))  # first, since its parts may lead back to it
            for name, part in zip(parts[::2], parts[1::2], strict=True):
                object.__setattr__(self._met[number], name, self.rebuilt(part))
        else:
            self._met[number] = self._whole(kind, [self.rebuilt(part) for part in parts])
        return self._met[number]

    def _whole(self, kind: str, parts: list[Any]) -> Any:
        if kind in _MAPPINGS:
            return _MAPPINGS[kind](dict(zip(parts[::2], parts[1::2], strict=True)))
        if kind in _SPARSE:
            return _SPARSE[kind](tuple(parts[:3]), shape=parts[3])
        if kind == "array":
            dtype, order, writeable, start, stop, *shape = parts
            array = np.frombuffer(self._blob[start:stop], dtype).reshape(shape, order=order).copy(order)
            array.flags.writeable = writeable
            return array
        return _SIMPLE[kind](parts) if kind in _SIMPLE else tuple.__new__(_class_named(kind), parts)


_SIMPLE: dict[str, Any] = {
    "list": list,
    "tuple": tuple,
    "bytes": lambda parts: bytes.fromhex(*parts),
    "deque": lambda parts: deque(parts[1:], parts[0]),
    "range": lambda parts: range(*parts),
    "slice": lambda parts: slice(*parts),
    "Fraction": lambda parts: Fraction(*parts),
    "itemgetter": lambda parts: itemgetter(*parts),
    "method": lambda parts: _method(*parts),
    "scalar": lambda parts: parts[0][()],
}


def _method(owner: object, name: str) -> MethodType:
    kind = _class_named(f"{type(owner).__module__}:{type(owner).__name__}")
    if name.startswith("__") or not isinstance(function := getattr(kind, name), FunctionType):
        raise TypeError(f"a receiver's state cannot hold the method {name}")
    return MethodType(function, owner)


@cache
def _class_named(name: str) -> Any:
    module, _, own = name.partition(":")
    kind = vars(sys.modules[module]).get(own) if module in sys.modules else None
    is_ours = f"{module}.".startswith(tuple(f"sensornet.{home}." for home in _HOMES))
    if not (is_ours and isinstance(kind, type) and kind.__module__ == module):
        raise TypeError(f"a receiver's state cannot hold a {name}")
    return kind
