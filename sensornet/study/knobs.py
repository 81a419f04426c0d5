"""The one number by which a method trades accuracy for cost, and the values that firmware needs with it.

Where a method has a threshold, that is its knob: a fixed threshold needs no rehearsal, and is what a sensor can hold.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sensornet.engine.job import Job
from sensornet.nodes.budget import Calibration, ThresholdOptions
from sensornet.numerics.arrays import squared_row_norms
from sensornet.numerics.model import Step
from sensornet.numerics.randomness import Keys
from sensornet.options import KEYS, Kind
from sensornet.readers.grid import duration
from sensornet.results.folder.manifest import FirmwareValue, KnobName
from sensornet.scenario.model import Method
from sensornet.study.crossing import Bounds

_DIGITS = 4
_FIRST_BUDGET = 0.2
_REACH = math.log(1e4)
"""A search goes this far below a budget of 1, or to either side of its first threshold."""


class Knob(NamedTuple):
    name: KnobName
    part: str
    """The method's part that it governs: `send` or `estimate`."""
    start: float
    """The first effort to try."""
    bounds: Bounds
    trial_shift: float = 0.0
    """Added to the effort in trials, so that the same readings pass there although their model assumes other noise."""

    @property
    def share_column(self) -> str:
        return "sent_fraction" if self.part == "send" else "update_fraction"

    def value(self, effort: float) -> float:
        return float(f"{math.exp(effort if self.name == 'budget' else -effort):.{_DIGITS}g}")

    def applied(self, method: Method, effort: float) -> Method:
        """The method with nothing left to follow a budget, but for a rule that has no threshold."""
        if self.name == "budget":
            return method.model_copy(update={"budget": self.value(effort)})
        parts = {self.part: _with_threshold(getattr(method, self.part), self.value(effort))}
        estimate = method.estimate
        if self.part == "send" and isinstance(estimate, ThresholdOptions) and estimate.threshold is None:
            parts["estimate"] = _with_threshold(estimate, 0.0)  # or it would take over the budget
        return method.model_copy(update=parts | {"budget": None})


def knob_of(job: Job, trial_job: Job, error_per_state: float) -> Knob | None:
    """A threshold or budget that the scenario gives is searched like any other."""
    send, estimate = job.method.send, job.method.estimate
    if isinstance(send, ThresholdOptions):
        part, options = "send", send
    elif job.spender == "send":
        return Knob("budget", "send", math.log(_FIRST_BUDGET), Bounds(-_REACH, 0.0))
    elif isinstance(estimate, ThresholdOptions):
        part, options = "estimate", estimate
    else:
        return None
    step, shift = job.setup().first_step, 0.0
    if options.threshold_unit == "noise" and (noise := _typical_noise(step)):
        shift = math.log(_typical_noise(trial_job.setup().first_step) / noise)
    start = -math.log(_first_threshold(options, step, error_per_state))
    return Knob("threshold", part, start, Bounds(start - _REACH, start + _REACH), shift)


def firmware_values(job: Job, knob: Knob | None) -> list[FirmwareValue]:
    """What the nodes must be given to work as they do in this job, whose method is tuned."""
    scenario, method, step = job.scenario, job.method, job.setup().first_step
    network, unit = scenario.network, scenario.error_unit or "in the readings' unit"
    values = [_part("send", method.send)]
    if knob and knob.name == "budget":
        values.append(FirmwareValue("budget", method.budget or scenario.budget, "of the readings"))
    elif knob:
        values += _threshold_values(getattr(method, knob.part), step, unit)
    if hasattr(method.send, "heartbeat"):
        values.append(_heartbeat(method.send.heartbeat, network.slot_seconds or scenario.site.period_seconds))
    if feedback := getattr(method.send, "feedback", None):
        options = feedback.model_dump(exclude={"kind"}, exclude_none=True)
        values.append(FirmwareValue("feedback", feedback.kind, ", ".join(f"{k} {v:g}" for k, v in options.items())))
    if isinstance(network.precision, int):
        values.append(FirmwareValue("bits", network.precision, "per value"))
        if network.range:
            values.append(FirmwareValue("range", "{:g} to {:g}".format(*network.range), unit))
    else:
        bits = 8 * np.dtype(network.precision).itemsize
        values.append(FirmwareValue("bits", bits, f"per value, as {network.precision}"))
    values += _header_values(job)
    if network.retries:
        values.append(FirmwareValue("retries", network.retries, "for each frame"))
    return [*values, _part("estimate", method.estimate)]


def other_choices(choices: Mapping[str, object], method: str, listed: Sequence[FirmwareValue]) -> list[FirmwareValue]:
    """The swept choices that bear on this method and are not listed yet, such as a spreading factor."""
    known = {"precision", "kind", *(value.name for value in listed)}
    values = []
    for path, value in choices.items():
        name = path.rpartition(".")[2]
        if path.startswith(("network.", f"methods.{method}.")) and name not in known:
            values.append(FirmwareValue(name.replace("_", " "), str(value), ""))
    return values


def _heartbeat(slots: int | None, slot_seconds: float | None) -> FirmwareValue:
    if not slots:
        return FirmwareValue("heartbeat", "off", "")
    length = f", or {duration(slots * slot_seconds)}" if slot_seconds else ""
    return FirmwareValue("heartbeat", slots, f"silent slots{length}")


def _header_values(job: Job) -> list[FirmwareValue]:
    """What a sensor adds to its readings, so that the estimator can tell a lost message from a silence."""
    send, model = job.method.send, job.setup().world.model
    deployment = job.deployment(Calibration(), Keys(job.scenario.seed, 0), model, job.scenario.length)
    tags = job.rule(send, deployment, range(model.sensors)).header_tags()
    return [FirmwareValue(name, 1, "byte in each message") for name in tags]


def _part(key: str, options: Kind) -> FirmwareValue:
    description = KEYS[key].describe(options.kind).partition(". ")[0].removesuffix(".").replace("`", "")
    return FirmwareValue(key, options.kind, description)


def _with_threshold(options: Kind, threshold: float) -> Kind:
    return options.model_copy(update={"threshold": threshold})


def _typical_noise(step: Step) -> float:
    return math.sqrt(np.median(step.noise.diagonal()))


def _first_threshold(options: ThresholdOptions, step: Step, error_per_state: float) -> float:
    """About the innovation of a reading when the estimate is as accurate as it must be."""
    noise = _typical_noise(step)
    innovation = math.hypot(noise, error_per_state * math.sqrt(np.median(squared_row_norms(step.observation))))
    if options.threshold_unit == "readings" and innovation:
        return 2 * innovation
    return 1.5 * innovation / noise if options.threshold_unit == "noise" and noise else 1.5


def _threshold_values(options: ThresholdOptions, step: Step, unit: str) -> list[FirmwareValue]:
    threshold = options.threshold or 0.0
    if options.threshold_unit != "noise":
        return [FirmwareValue("threshold", threshold, unit if options.threshold_unit == "readings" else "")]
    widths = threshold * np.sqrt(step.noise.diagonal())
    least, most = float(f"{widths.min():.3g}"), float(f"{widths.max():.3g}")
    width = most if least == most else f"{least:g} to {most:g}"
    return [
        FirmwareValue("threshold", threshold, "standard deviations of a reading's noise"),
        FirmwareValue("dead band", width, f"{unit}, around the prediction"),
    ]
