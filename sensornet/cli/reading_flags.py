"""A scenario's `columns`, `format` and `quantities` as the flags of `init` and `inspect`, in both directions."""

from __future__ import annotations

import re
import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from sensornet.errors import InputError
from sensornet.scenario.recording import ReadingOptions
from sensornet.scenario.yaml_text import parse_yaml_value

_ADVICE = re.compile(r"(?:([Ss])et )?`(columns|format|quantities): (\{[^`]*\})`")
_TAKEN_AS_TYPED = ("time_format", "sheet", "delimiter", "decimal")
_LISTS = ("missing", "not_missing")


def options_from(
    columns: Mapping[str, Any], where: list[str] | None, format: list[str] | None, quantities: list[str] | None
) -> ReadingOptions:
    rows: dict[str, list[str]] = {}
    for name, value in _pairs("--where", where, "NAME=VALUE, such as quantity=temperature"):
        rows.setdefault(name, []).append(value)
    settings: dict[str, Any] = {}
    for key, text in _pairs("--format", format, "KEY=VALUE, such as period=600"):
        if key in _LISTS:
            settings[key] = [*settings.get(key, []), *(parse_yaml_value(text) if text.startswith("[") else [text])]
        else:
            settings[key] = text if key in _TAKEN_AS_TYPED else parse_yaml_value(text)
    patterns = dict(_pairs("--quantity", quantities, 'NAME=PATTERN, such as "humidity={sensor} RH*"'))
    chosen = {key: value for key, value in {**columns, "where": rows}.items() if value}
    return ReadingOptions.checked(chosen, settings, patterns or None)


def _pairs(flag: str, settings: list[str] | None, expected: str) -> Iterator[tuple[str, str]]:
    for setting in settings or ():
        name, equals, value = setting.partition("=")
        if not equals or not name.strip():
            raise InputError(f"expected {expected}; got '{setting}'", field=flag)
        yield name.strip(), value


@contextmanager
def advising_flags() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(as_flags(error.cause), error.file, error.line, error.field) from None


def as_flags(message: str) -> str:
    """The message, with advice such as "set `columns: {value: t}`" reworded as "add `--value t`"."""
    return _ADVICE.sub(_reworded, message).replace("under `only`", "with `--only`")


def _reworded(advice: re.Match[str]) -> str:
    try:
        settings = parse_yaml_value(advice[3])
    except InputError:  # the user's own text is in it
        return advice[0]
    words = []
    for key, setting in settings.items():
        if advice[2] == "quantities":
            words += ["--quantity", f"{key}={setting}"]
            continue
        if key == "where":
            words += [word for name, value in setting.items() for word in ("--where", f"{name}={_typed(value)}")]
            continue
        for value in map(_typed, setting if isinstance(setting, list) else [setting]):
            words += ["--format", f"{key}={value}"] if advice[2] == "format" else [f"--{key}", value]
    verb = {"S": "Add ", "s": "add ", None: ""}[advice[1]]
    return f"{verb}`{shlex.join(words)}`"


def _typed(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)
