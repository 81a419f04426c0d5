"""The options that settle what a table leaves ambiguous, and the file being read."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from sensornet.errors import InputError


class TableFormat(BaseModel):
    """How a table of readings is written. Whatever is left out is detected."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    encoding: str | None = Field(default=None, description="Text encoding, such as `cp1251` or `shift_jis`.")
    delimiter: Literal["comma", "semicolon", "tab", "space", "pipe"] | None = Field(
        default=None, description="What separates the columns."
    )
    decimal: Literal["point", "comma"] | None = Field(
        default=None, description="The decimal mark. The other mark may group thousands."
    )
    header: bool | None = Field(default=None, description="Whether a row of names stands above the readings.")
    day_first: bool | None = Field(
        default=None, description="True if 01/02/2024 is 1 February, false if it is 2 January."
    )
    sheet: str | None = Field(default=None, description="The sheet of a workbook to read, by name or by number from 1.")
    missing: tuple[str | float, ...] = Field(
        default=(), description="Words or numbers that mean 'no reading', besides the usual ones."
    )
    period: float | None = Field(
        default=None,
        gt=0,
        allow_inf_nan=False,
        description="Length of a slot: in seconds, or in the time column's own unit if it holds bare numbers. "
        "A sensor's readings within one slot are averaged.",
    )

    @field_validator("delimiter", "decimal", mode="before")
    @classmethod
    def _name_the_mark(cls, value: object) -> object:
        names = {",": "comma", ";": "semicolon", "\t": "tab", "\\t": "tab", " ": "space", "|": "pipe", ".": "point"}
        return names.get(value, value) if isinstance(value, str) else value

    @field_validator("missing", mode="before")
    @classmethod
    def _one_or_many(cls, value: object) -> object:
        return (value,) if isinstance(value, str | int | float) else value

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, value: str | None) -> str | None:
        try:
            "a".encode(value or "utf-8")
        except LookupError:
            raise ValueError(f"'{value}' is not a known encoding. Try utf-8, utf-16, cp1252 or cp1251.") from None
        return value


@dataclass
class Source:
    """A file being read, with what has been noted about it so far."""

    path: Path | None
    format: TableFormat = field(default_factory=TableFormat)
    takes_options: bool = False
    notes: list[str] = field(default_factory=list)

    def error(self, cause: str, line: int | None = None) -> InputError:
        return InputError(cause, self.path, line)

    def mend(self, option: str, otherwise: str = "") -> str:
        """Advice to set `option`; or `otherwise`, for the kinds of file that a scenario gives no options for."""
        return f"Set `format: {{{option}}}` under `world`." if self.takes_options else otherwise

    def note(self, sentence: str) -> None:
        if sentence.strip() not in self.notes:
            self.notes.append(sentence.strip())


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def quoted(*texts: str) -> str:
    """Cells or names for a message, cut short where they are long or many."""
    shown = ", ".join(f"'{text if len(text) <= 40 else text[:37] + '...'}'" for text in texts[:8])
    return shown + (f" and {len(texts) - 8} more" if len(texts) > 8 else "")
