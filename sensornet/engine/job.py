"""A job is one method in one scenario. Its set-up, which all its runs share, is built once in each process."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from sensornet.network.layout import Graph, Layout
from sensornet.network.pattern import TrafficPattern
from sensornet.network.routes import Routing
from sensornet.network.topologies import RangeOptions, links_in_range
from sensornet.nodes.budget import ThresholdOptions
from sensornet.nodes.estimators.base import Estimator
from sensornet.numerics.arrays import Matrix
from sensornet.numerics.model import Step
from sensornet.numerics.randomness import Keys
from sensornet.options import Invalid
from sensornet.scenario.model import Method, Scenario
from sensornet.worlds.base import Field, World

T = TypeVar("T")
_KEPT = 4
_built: dict[tuple[str, str], Any] = {}


class Setup(NamedTuple):
    world: World
    routing: Routing
    first_step: Step


@dataclass(frozen=True)
class Job:
    scenario: Scenario
    method: Method
    study: str
    """Tells studies apart, so that none gets a world built from a file that has since changed."""

    @property
    def estimator(self) -> type[Estimator]:
        return self.method.estimate.implementation

    @property
    def budget(self) -> float:
        return self.method.budget or self.scenario.budget

    @property
    def spender(self) -> str | None:
        """Which of `send` and `estimate` follows the budget, if either does."""
        if self.method.send.implementation.uses_budget(self.method.send):
            return "send"
        estimate = self.method.estimate
        return "estimate" if isinstance(estimate, ThresholdOptions) and estimate.threshold is None else None

    @property
    def traffic_pattern(self) -> TrafficPattern:
        send = self.method.send
        return TrafficPattern(
            self.scenario.length, self.scenario.slot_seconds, send.implementation.feedback_period(send)
        )

    @property
    def given_threshold(self) -> float | None:
        """The user's own, the send rule's before the estimator's."""
        given = [getattr(kind, "threshold", None) for kind in (self.method.send, self.method.estimate)]
        return next((each for each in given if each is not None), None)

    @cached_property
    def fingerprint(self) -> str:
        """Jobs that must give the same numbers have the same one, and run once."""
        scenario, budget = self.scenario, self.spender and self.budget
        parts = scenario.network.model_dump_json(), self.method.model_dump_json(exclude={"budget"})
        return _digest(self._world_key, scenario.length, budget, *parts)

    @cached_property
    def _world_key(self) -> str:
        scenario = self.scenario
        return _digest(scenario.seed, scenario.world.model_dump_json(), scenario.network.topology.model_dump_json())

    def setup(self) -> Setup:
        return _cached((self.study, self.fingerprint), self._build)

    def _build(self) -> Setup:
        world, layout = _cached((self.study, self._world_key), lambda: _world_and_layout(self.scenario))
        step = world.step(Keys(self.scenario.seed, 0), 1)
        graph = Graph(layout, self.estimator.sites(self.method.estimate, world.model, step), self.estimator.role)
        return Setup(world, Routing(graph, self.scenario.network, np.ones(graph.size, dtype=bool)), step)


def forget_setups() -> None:
    _built.clear()


def _cached(key: tuple[str, str], build: Callable[[], T]) -> T:
    value = _built.pop(key) if key in _built else build()
    _built[key] = value
    while len(_built) > _KEPT:
        del _built[next(iter(_built))]
    return value


def _digest(*parts: object) -> str:
    return hashlib.blake2b(repr(parts).encode(), digest_size=12).hexdigest()


def _world_and_layout(scenario: Scenario) -> tuple[World, Layout]:
    topology, sensors = scenario.network.topology, scenario.site.sensors
    try:
        layout: Layout = topology.implementation(topology, scenario.site, scenario.seed)
    except Invalid as error:
        raise Invalid(str(error), "network", "topology", *error.path) from None

    def neighbours() -> Matrix:
        if layout.links is None:  # a star says nothing about who is near whom
            return links_in_range(layout.positions, RangeOptions(kind="geometric"))
        return (layout.links[:sensors, :sensors] > 0).astype(float)

    field = Field(layout.positions[:sensors], neighbours)
    return scenario.world.implementation(scenario.world, scenario.seed, field), layout
