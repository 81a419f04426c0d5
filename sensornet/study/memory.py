"""How much memory a job needs, and how much there is."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

import psutil

from sensornet.engine.job import Job

_PROCESS_BYTES = 300e6
_NODE_BYTES = 2500
_SLOT_NUMBERS = 40


def memory_needed(job: Job, save_estimates: bool = False) -> float:
    """Roughly, in bytes, at the peak of one run. It is known before anything is built."""
    site, slots = job.scenario.site, job.scenario.length
    numbers = 6 * site.entries + job.estimator.numbers_held(job.method.estimate, site) + slots * _SLOT_NUMBERS
    if job.method.smooth:
        numbers += 3 * slots * site.states * (site.states + 1)
    if save_estimates:
        numbers += 4 * slots * site.states
    return _PROCESS_BYTES + _NODE_BYTES * site.sensors + 8 * numbers


def memory_at_hand() -> float:
    """The machine's, or its container's if that is less."""
    limits = [psutil.virtual_memory().total]
    for name in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path(name).read_text()))
    return min(limits)


def gigabytes(size: float) -> str:
    return f"{size / 1e9:,.1f} GB"
