"""Numbers and users' names as they are shown."""

from __future__ import annotations

import math
import re

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")  # not all are legal in SVG


def plain(text: object, most: int | None = None) -> str:
    """Text on one line, cut in the middle if it has more than `most` characters."""
    line = _CONTROL.sub(" ", str(text))
    if most is None or len(line) <= most:
        return line
    return f"{line[: most // 2]}…{line[most // 2 + 1 - most :]}"


def number(value: float, digits: int = 3) -> str:
    """At least `digits` significant digits, and nothing for a figure that does not apply."""
    if math.isnan(value):
        return ""
    if 10 ** (digits - 1) <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return f"{value:.{digits}g}"


def swept_value(value: object) -> str:
    return f"{value:.15g}" if isinstance(value, float) else plain(value)


def percent(share: float) -> str:
    """Rounded down, so that only all is 100%."""
    return f"{math.floor(share * 1000 + 1e-9) / 10:g}%"
