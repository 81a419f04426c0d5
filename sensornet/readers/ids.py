"""Ids of sensors, as they match across files and as they sort."""

from __future__ import annotations

import re
import unicodedata
from decimal import Decimal

_WHOLE = re.compile(r"[+-]?\d{1,40}(\.0*)?|\d(\.\d{1,30})?e\+\d\d", re.ASCII)
_GROUPED = re.compile(r"[1-9]\d{0,2}([,. ])\d{3}(\1\d{3})+")


def id_key(text: object) -> str:
    """The form in which ids are compared, without regard to case, spacing, a final full stop or `1.0` for `1`."""
    key = " ".join(unicodedata.normalize("NFKC", str(text)).casefold().split()).removesuffix(".")
    number = re.sub(r",0{1,2}$", "", key)
    if _GROUPED.fullmatch(number) and not re.fullmatch(r"(\d+\.){3}\d+", number):  # but not an IP address
        number = re.sub(r"\D", "", number)
    if _WHOLE.fullmatch(number) and (value := Decimal(number)) == int(value):
        return str(int(value))
    return key


def natural_order(key: str) -> list[tuple[int, str]]:
    """Sorts `s2` before `s10`."""
    parts = re.split(r"(\d+)", key)
    return [(len(part), part) if index % 2 else (0, part) for index, part in enumerate(parts)]
