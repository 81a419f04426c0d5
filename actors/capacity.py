"""How many actors or tasks the machines at hand can hold, and how nodes are shared among actors."""

from __future__ import annotations

import math
import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from sensornet.errors import InputError
from sensornet.study.memory import gigabytes, memory_at_hand
from sensornet.study.plan import Plan

ACTOR_BYTES = 180e6
"""A worker with NumPy, SciPy and compiled kernels loaded measures 125 MB (PSS). The rest is room for its nodes."""
_RAY_BYTES = 700e6
_GABP_ACTORS = 8
_MOST_GROUPS = 64  # past this, one more call in each round costs the driver more than the actor saves


@dataclass(frozen=True)
class Capacity:
    cores: int
    memory: float

    @classmethod
    def here(cls) -> Capacity:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        with suppress(OSError, ValueError):
            quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
            cores = min(cores, math.ceil(quota / period))
        return cls(cores, min(memory_at_hand(), psutil.virtual_memory().available) - _RAY_BYTES)

    @property
    def actors(self) -> int:
        return max(int(self.memory // ACTOR_BYTES), 2)

    def group_size(self, role: str, nodes: int, sensors_per_actor: int | None) -> int:
        """An actor for each node if there are few; otherwise a group for each core."""
        if role == "sensor" and sensors_per_actor:
            return sensors_per_actor
        few = 2 * self.cores if role == "sensor" else max(2 * self.cores, _GABP_ACTORS)
        actors = nodes if nodes <= few else max(self.cores, 2)
        return math.ceil(nodes / max(min(actors, _MOST_GROUPS, self.actors // 2), 1))

    def check_actors(self, plan: Plan, sensors_per_actor: int | None) -> None:
        sensors = max(job.scenario.site.sensors for job in plan.jobs.values())
        roles = {job.estimator.role for job in plan.jobs.values()}
        fit = max(self.actors - 1 - min(_GABP_ACTORS, self.actors // 2) * ("gabp" in roles), 1)
        if sensors_per_actor and (actors := math.ceil(sensors / sensors_per_actor)) > fit:
            raise InputError(
                f"{actors:,} sensor actors need about {gigabytes(actors * ACTOR_BYTES)} of memory, and only {fit:,} "
                f"fit into the {gigabytes(self.memory)} at hand. Use {math.ceil(sensors / fit):,} or more.",
                field="--sensors-per-actor",
            )

    def check_tasks(self, plan: Plan, jobs: int) -> None:
        fit = max(int(self.memory // plan.memory), 1)
        if min(jobs, self.cores, sum(plan.runs.values())) > fit:
            raise InputError(
                f"each run needs about {gigabytes(plan.memory)} of memory, so only {fit} at a time fit into the "
                f"{gigabytes(self.memory)} at hand",
                field="--jobs",
            )
