"""What `sensornet tune` found, in words: the numbers to flash, and the methods that fell short."""

from __future__ import annotations

from sensornet.results.folder.manifest import FirmwareValue
from sensornet.results.report import phrases
from sensornet.results.report.view import View
from sensornet.results.report.words import continuing, number, plain

_LABELS = {"estimate": "at the receiver"}


def shortfalls(view: View) -> list[str]:
    """A sentence for each tuned method that does not meet the target, which says by how much."""
    goal = view.goal
    schemes = {scheme.method: scheme for scheme in view.schemes}
    said = []
    for tuned in view.results.tuned:
        scheme = schemes.get(tuned.method)
        if scheme is None or goal.target is None or not scheme.has("rmse"):
            continue
        name = plain(tuned.method)
        meets = goal.met_by(scheme)
        result = phrases.error_of(goal, scheme)
        if not meets:
            result += f", which is {phrases.excess(goal, scheme)}"
        if not scheme.viable:
            said.append(f"The setting found for {name} is not viable: {phrases.fatal_caveats(scheme)}.")
        elif tuned.knob is None and not meets:
            said.append(f"There is nothing to tune in {name}. It has {result}.")
        elif tuned.reached and not meets:
            said.append(f"On data that the search never saw, {name} has {result}.")
        elif not tuned.reached and meets:
            said.append(f"No setting of {name} met the target in the search, though its most accurate did afterwards.")
        elif not tuned.reached:
            said.append(f"No setting of {name} meets the target. At best it has {result}.")
    return said


def settings(view: View) -> tuple[str, list[str]]:
    """A heading, and a line for each number in the firmware of the scheme that the answer names."""
    named = {scheme.method for verdict in view.verdicts if (scheme := verdict.named)}
    for tuned in view.results.tuned:
        if tuned.method in named:
            chosen = any(verdict.chosen for verdict in view.verdicts)
            purpose = "Firmware settings for" if chosen else "The closest settings, those of"
            return f"{purpose} {plain(tuned.method)}", [_line(value) for value in tuned.firmware]
    return "", []


def _line(setting: FirmwareValue) -> str:
    value = number(setting.value, 4) if isinstance(setting.value, float) else plain(setting.value)
    meaning = plain(setting.meaning)
    if meaning and isinstance(setting.value, str):
        meaning = f"({continuing(meaning)})"
    return f"{_LABELS.get(setting.name, plain(setting.name))}: {value} {meaning}".rstrip()
