"""A receiver's state file: a line of JSON, the bytes of the arrays that it names, and a checksum.

It holds no code and names no class. Its keys are those that each part lists in `remembers` (numerics/memory.py).
Renaming or adding one needs a new `FORMAT`, and a step in migration.py.
"""

from __future__ import annotations

import json
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from sensornet.deploy.migration import from_format_1, from_format_2
from sensornet.errors import InputError
from sensornet.results.files import replacing

FORMAT = 3
_CHECKSUM_BYTES = 4


def write_state(path: Path, state: dict[str, Any]) -> None:
    """The file is replaced whole or not at all."""
    blob = bytearray()

    def encoded(value: Any) -> Any:
        if isinstance(value, bytes):
            return {"$hex": value.hex()}
        if isinstance(value, np.generic):
            return value.item()
        start = len(blob)
        blob.extend(value.tobytes())
        return {"$array": [value.dtype.str, value.shape, start, len(blob)]}

    contents = json.dumps({"format": FORMAT, **state}, default=encoded).encode() + b"\n" + blob
    with replacing(path) as file:
        file.write(contents + zlib.crc32(contents).to_bytes(_CHECKSUM_BYTES))


def read_state(path: Path) -> dict[str, Any]:
    """In today's format, whichever it was written in. Raises ValueError if it is damaged."""
    whole = path.read_bytes()
    contents = whole[:-_CHECKSUM_BYTES]
    if not contents or zlib.crc32(contents).to_bytes(_CHECKSUM_BYTES) != whole[-_CHECKSUM_BYTES:]:
        raise ValueError("its checksum is wrong")
    line, _, blob = contents.partition(b"\n")

    def decoded(value: dict[str, Any]) -> Any:
        match value:
            case {"$hex": str(digits)}:
                return bytes.fromhex(digits)
            case {"$array": [dtype, shape, start, stop]}:
                return np.frombuffer(blob[start:stop], dtype).reshape(shape).copy()
        return value

    state = json.loads(line, object_hook=decoded)
    if state["format"] > FORMAT:
        raise InputError("this state needs a newer sensornet", path)
    if state["format"] == 1:
        return from_format_1(state, blob)
    return from_format_2(state) if state["format"] == 2 else state
