"""Matrices as a scenario writes them: nested lists, files, lone numbers, or one of those for each slot."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import WithJsonSchema

from sensornet.options import Invalid
from sensornet.readers import read_matrix
from sensornet.scenario.inputs import Inputs

MatrixSpec = Annotated[Any, WithJsonSchema({"type": ["number", "array", "string", "object"]})]
_TOLERANCE = 1e-8  # relative to the correlation matrix: enough for numbers that went through a text file


@dataclass(frozen=True)
class Given:
    """The arrays that one field gives, not yet checked for shape. A lone number is an array with no axes."""

    field: str
    arrays: list[np.ndarray]
    per_slot: bool = False

    def length(self, axis: int) -> int | None:
        """The size along an axis, if the field is more than a number."""
        return next((np.atleast_2d(array).shape[axis] for array in self.arrays if array.size > 0 and array.ndim), None)

    def fail(self, cause: str, index: int) -> Invalid:
        if self.per_slot:
            return Invalid(f"in slot {index + 1}, {cause}", self.field, "per_slot", index)
        return Invalid(cause, self.field)

    def matrices(self, rows: int, columns: int) -> list[np.ndarray]:
        """Each array as a matrix of this shape, or as a lone number if the shape is square."""
        for index, array in enumerate(self.arrays):
            if np.atleast_2d(array).shape != (rows, columns) and (array.ndim or rows != columns):
                found = f"its shape is {_shape(np.atleast_2d(array).shape)}" if array.ndim else "it is a lone number"
                raise self.fail(f"{found}, but the model needs {rows} x {columns}", index)
        return [np.atleast_2d(array) if array.ndim else array for array in self.arrays]

    def vectors(self, size: int) -> list[np.ndarray]:
        for index, array in enumerate(self.arrays):
            if array.ndim and (array.size != size or max(array.shape) != size):
                raise self.fail(f"its shape is {_shape(array.shape)}, but the model needs {size} numbers", index)
        return [np.broadcast_to(array.ravel(), size).copy() for array in self.arrays]

    def covariances(self, size: int) -> list[np.ndarray]:
        matrices = self.matrices(size, size)
        for index, matrix in enumerate(matrices):
            if flaw := _covariance_flaw(np.atleast_2d(matrix)):
                raise self.fail(f"a covariance {flaw}", index)
        return [0.5 * (matrix + matrix.T) for matrix in matrices]


def read_given(field: str, spec: Any, inputs: Inputs, *, changing: bool = True, gaps: bool = False) -> Given:
    """`changing` allows `per_slot`; `gaps` allows missing entries."""
    if not isinstance(spec, dict):
        array = _array(spec, inputs, gaps, field)
        if array.ndim > 2:
            raise Invalid("has more than two axes. For a matrix in each slot write `{per_slot: ...}`.", field)
        return Given(field, [array])
    if not changing:
        raise Invalid("expected a number, a list or a file name; `per_slot` does not apply here", field)
    if list(spec) != ["per_slot"] or not isinstance(spec["per_slot"], list | str) or not spec["per_slot"]:
        raise Invalid("expected a number, a nested list, a file name or `{per_slot: [...]}`", field)
    entries = spec["per_slot"]
    if isinstance(entries, str):
        arrays = [np.asarray(entry) for entry in _array(entries, inputs, gaps, field, "per_slot")]
    else:
        arrays = [_array(entry, inputs, gaps, field, "per_slot", index) for index, entry in enumerate(entries)]
    return Given(field, arrays, per_slot=True)


def _array(spec: Any, inputs: Inputs, gaps: bool, *path: str | int) -> np.ndarray:
    try:
        if isinstance(spec, str):
            return inputs.read(read_matrix, inputs.locate(spec), gaps)
        array = from_lists(spec, gaps)
    except ValueError as error:
        raise Invalid(str(error), *path) from None
    if array.size == 0 or np.isinf(array).any() or (not gaps and np.isnan(array).any()):
        raise Invalid("is empty" if array.size == 0 else "has an entry that is missing or infinite", *path)
    return array


def from_lists(spec: Any, gaps: bool) -> np.ndarray:
    """A number or nested lists as an array. With `gaps`, None may stand for a whole row."""
    if isinstance(spec, list):
        widths = [len(row) for row in spec if isinstance(row, list)]
        if len(set(widths)) > 1:
            raise ValueError(f"its rows differ in length: from {min(widths)} to {max(widths)} entries")
        if gaps and widths:
            spec = [[None] * widths[0] if row is None else row for row in spec]
    cells = np.array(spec, dtype=object)
    for cell in cells.ravel():
        if isinstance(cell, bool) or not isinstance(cell, int | float | None):
            raise ValueError(f"{cell!r} is not a number" + ("; write `null` for a missing one" if gaps else ""))
    try:
        return cells.astype(float)
    except OverflowError:
        raise ValueError("has an entry that is too large") from None


def _covariance_flaw(matrix: np.ndarray) -> str | None:
    if (matrix.diagonal() < 0).any():
        return "cannot have a negative variance (a negative eigenvalue)"
    std = np.sqrt(matrix.diagonal())
    scale = np.outer(std, std)
    uneven = np.argwhere(np.abs(matrix - matrix.T) > _TOLERANCE * scale)
    if len(uneven):
        i, j = uneven[0]
        return f"must be symmetric, but row {i + 1}, column {j + 1} is {matrix[i, j]:g} and its mirror {matrix[j, i]:g}"
    correlation = np.divide(matrix, scale, out=np.zeros_like(matrix), where=scale > 0)
    if matrix[scale == 0].any() or np.linalg.eigvalsh(correlation)[0] < -_TOLERANCE:
        return f"cannot have a negative eigenvalue, but this has {np.linalg.eigvalsh(matrix)[0]:.3g}"
    return None


def _shape(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape))
