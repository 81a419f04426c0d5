"""What editors and word processors do to YAML, undone; and the parser's complaints in plain words.

No repair adds or removes a line, so line numbers stay the user's.
"""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from sensornet.errors import InputError

_WORDS: dict[str, Any] = {
    spelling: value
    for word, value in {"": None, "~": None, "null": None, "true": True, "false": False}.items()
    for spelling in (word, word.title(), word.upper())
}
_DIGITS = r"\d+(?:_\d{3})*"
_INTEGER = re.compile(rf"[-+]?{_DIGITS}", re.ASCII)
_FLOAT = re.compile(rf"[-+]?(?:{_DIGITS}(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)
_SPECIAL = re.compile(r"[-+]?\.(?:inf|Inf|INF)|\.(?:nan|NaN|NAN)")
# Straight-quoted text comes first, so that curly quotes inside it are left alone.
_QUOTED = re.compile(
    r"""(?:^|(?<=[\s\[{,:]))(?:"(?:[^"\\\n]|\\.){0,999}"|'[^'\n]{0,999}'"""
    r"""|(?:[“”„]([^“”\n]{0,999})[“”]|[‘’‚]([^‘’\n]{0,999})[‘’])(?=[ ]*(?:[,:\]}#]|$)))""",
    re.MULTILINE,
)
_ADVICE = {
    "mapping values are not allowed": "Check the indentation, and that the line above has its colon and a space "
    "after it. Put text that holds ': ' in quotes.",
    "could not find expected ':'": "Write `key: value`, with a space after the colon.",
    "expected ',' or": "A bracket is not closed, or a comma is missing.",
    "expected the node content": "A bracket is not closed, or a value is missing.",
    "quoted scalar": "Close the quote. Write Windows paths with / or in single quotes.",
    "block end": "Line this up with the keys that it belongs with.",
    "cannot start any token": "Put this value in quotes.",
}


def plain_scalar(text: str) -> Any:
    """The value of unquoted text under YAML 1.2, in which `no` and dates are text and `1e-3` is a number."""
    if text in _WORDS:
        return _WORDS[text]
    number = text.replace("−", "-").replace("–", "-")
    if len(number) > 400:
        return text
    if _INTEGER.fullmatch(number):
        return int(number)
    if _FLOAT.fullmatch(number):
        return float(number)
    if _SPECIAL.fullmatch(number):
        return float(number.replace(".", ""))
    return int(number, 0) if re.fullmatch(r"0x[0-9a-fA-F]+|0o[0-7]+", number) else text


def tidy(text: str, file: Path | None) -> str:
    """Straighten curly quotes and list dashes, and turn tabs into spaces where their width cannot matter."""
    text = re.sub(r"^```\w* *$", "", text, flags=re.MULTILINE)  # copied with its code fence
    if "\t" in text:
        indents = list(re.finditer(r"^[ \t]+(?=[^\s#])", text, re.MULTILINE))
        tabbed = [indent for indent in indents if "\t" in indent[0]]
        if tabbed and any(indent[0][0] == " " for indent in indents):
            line = text.count("\n", 0, tabbed[0].start()) + 1
            raise InputError("this line is indented with a tab and others with spaces. Use spaces only.", file, line)
        text = re.sub(r"^\t+", lambda tabs: "    " * len(tabs[0]), text, flags=re.MULTILINE).replace("\t", " ")
    if not text.isascii():
        text = re.sub(r"^( *)[–—•] ", r"\1- ", _QUOTED.sub(_straighten, text), flags=re.MULTILINE)
    return text


def _straighten(match: re.Match[str]) -> str:
    inner = match[1] if match[1] is not None else match[2]
    return match[0] if inner is None else "'" + inner.replace("'", "''") + "'"


def explain(error: Exception, text: str, file: Path | None) -> InputError:
    problem = getattr(error, "problem", None) or str(error).partition("\n")[0]
    context = getattr(error, "context", None) or ""
    # An open bracket, quote or key is noticed later than it was made.
    starts_earlier = any(word in context for word in ("flow mapping", "flow sequence", "quoted", "simple key"))
    mark = getattr(error, "context_mark" if starts_earlier else "problem_mark", None)
    line = mark.line + 1 if mark else text.count("\n", 0, getattr(error, "position", 0)) + 1
    advice = next((advice for sign, advice in _ADVICE.items() if sign in f"{problem} {context}"), "")
    return InputError(
        f"this is not valid YAML: {problem}. {advice}".strip(), file, min(line, text.rstrip().count("\n") + 1)
    )
