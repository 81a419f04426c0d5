"""How much memory a job needs, and how much there is."""

from __future__ import annotations

import psutil

from sensornet.engine.job import Job
from sensornet.study import machine

_PROCESS_BYTES = 300e6  # Python with the libraries loaded
_NODE_BYTES = 2500  # its links, routes and ledger
_SLOT_NUMBERS = 40  # the columns of slots.csv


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
    """The most that one run may take: the machine's memory, or less under a container's cap or `ulimit`."""
    return min(machine.shared_memory_limit(), machine.process_memory_limit())


def describe_memory_at_hand() -> str:
    """It names the cap, since that may be the thing to change."""
    size = memory_at_hand()
    if size < machine.shared_memory_limit():
        return f"`ulimit` leaves {gigabytes(size)}"
    if size < psutil.virtual_memory().total:
        return f"this container or job is allowed {gigabytes(size)}"
    return f"this machine has {gigabytes(size)}"


def gigabytes(size: float) -> str:
    return f"{size / 1e9:,.1f} GB"
