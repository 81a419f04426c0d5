"""The values that the nodes must be given to work as a tuned method did in its runs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from sensornet.engine.job import Job
from sensornet.nodes.budget import Calibration, ThresholdOptions
from sensornet.numerics.model import Step
from sensornet.numerics.randomness import Keys
from sensornet.options import KEYS, Kind
from sensornet.readers.grid import duration
from sensornet.results.folder.manifest import FirmwareValue
from sensornet.study.knobs import Knob


def firmware_values(job: Job, knob: Knob | None, window_seconds: float) -> list[FirmwareValue]:
    """What the nodes must be given to work as they do in this job, whose method is tuned."""
    scenario, method, step = job.scenario, job.method, job.setup().first_step
    network, unit = scenario.network, scenario.error_unit or "in the readings' unit"
    seconds = network.slot_seconds or scenario.site.period_seconds
    values = [_part("send", method.send)]
    if knob and knob.name == "budget":
        values.append(FirmwareValue("budget", method.budget or scenario.budget, "of the readings"))
    elif knob and knob.name == "every":
        values.append(_in_slots("every", method.send.every, seconds, "and the sensors take turns"))  # type: ignore[attr-defined]
    elif knob:
        values += _threshold_values(getattr(method, knob.part), step, unit)
    if hasattr(method.send, "heartbeat"):
        values.append(_heartbeat(method.send.heartbeat, seconds))
    if (interval := getattr(method.send, "min_interval", None) or 1) > 1:
        values.append(_in_slots("min interval", interval, seconds, "from one chosen reading to the next"))
    if method.batch > 1:
        values.append(_in_slots("batch", method.batch, seconds, "whose chosen readings share a message"))
    if feedback := getattr(method.send, "feedback", None):
        options = feedback.model_dump(exclude={"kind"}, exclude_none=True)
        values.append(FirmwareValue("feedback", feedback.kind, ", ".join(f"{k} {v:g}" for k, v in options.items())))
    if isinstance(network.precision, int):
        values.append(FirmwareValue("bits", network.precision, "per value"))
        if network.range:
            ends = "{:.12g} to {:.12g}".format(*network.range)
            values.append(FirmwareValue("range", ends, f"{unit}; a message with a value outside it is in float64"))
    else:
        bits = 8 * np.dtype(network.precision).itemsize
        values.append(FirmwareValue("bits", bits, f"per value, as {network.precision}"))
    values += _header_values(job)
    if window_seconds > 0:
        values.append(FirmwareValue("window", window_seconds, "s, within which each node picks a time to send"))
    if network.retries:
        values.append(FirmwareValue("retries", network.retries, "for each frame"))
    values.append(_part("estimate", method.estimate))
    if method.smooth:
        values.append(_part("smooth", method.smooth))
    if lag := job.estimator.revises_after(method, job.budget):
        values.append(_in_slots("lag", lag, seconds, "for which the receiver waits before it gives an estimate"))
    return values


def other_choices(choices: Mapping[str, object], method: str, listed: Sequence[FirmwareValue]) -> list[FirmwareValue]:
    """The swept choices that bear on this method and are not listed yet, such as a spreading factor."""
    known = {"precision", "kind", "window_seconds", *(value.name.replace(" ", "_") for value in listed)}
    values = []
    for path, value in choices.items():
        name = path.rpartition(".")[2]
        if path.startswith(("network.", f"methods.{method}.")) and name not in known:
            values.append(FirmwareValue(name.replace("_", " "), str(value), ""))
    return values


def _in_slots(name: str, slots: int, slot_seconds: float | None, meaning: str) -> FirmwareValue:
    length = f", or {duration(slots * slot_seconds)}" if slot_seconds else ""
    return FirmwareValue(name, slots, f"slot{'s' * (slots > 1)}{length}, {meaning}")


def _heartbeat(slots: int | None, slot_seconds: float | None) -> FirmwareValue:
    if not slots:
        return FirmwareValue("heartbeat", "off", "")
    length = f", or {duration((slots + 1) * slot_seconds)}" if slot_seconds else ""
    return FirmwareValue("heartbeat", slots, f"silent slots at most, so a reading in every {slots + 1}{length}")


def _header_values(job: Job) -> list[FirmwareValue]:
    """What a sensor adds to its readings, so that the estimator can tell a lost message from a silence."""
    send, model = job.method.send, job.setup().world.model
    deployment = job.deployment(Calibration(), Keys(job.scenario.seed, 0), model, job.scenario.length)
    tags = job.rule(send, deployment, range(model.sensors)).header_tags()
    return [FirmwareValue(name, 1, "byte in each message") for name in tags]


def _part(key: str, options: Kind) -> FirmwareValue:
    description = KEYS[key].describe(options.kind).partition(". ")[0].removesuffix(".").replace("`", "")
    return FirmwareValue(key, options.kind, description)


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
