"""The exact Kalman step, computed by a set of nodes that each own a block of the state.

A sensor reports to the nearest node, and the nodes pass what they hear to each other. If a node cannot be heard, the
others can only predict, and the slot counts as not converged. Once all hear each other again, they go on from the
first node's mean with the initial covariance.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from sensornet.network.messages import Messages, joined
from sensornet.network.routes import Routes
from sensornet.nodes.base import Deployment, Done, Now, Rounds
from sensornet.nodes.estimators.base import Estimator
from sensornet.nodes.estimators.gabp_wire import converse, pack_readings, unpack_readings
from sensornet.nodes.rules.base import READINGS, Received, SendRule
from sensornet.numerics.arrays import Bools, Floats, Ints, dense
from sensornet.numerics.estimate import Estimate
from sensornet.numerics.filters import kalman
from sensornet.numerics.gabp.exchange import Link, LinkTimeout, ResendingLink, Talk
from sensornet.numerics.gabp.kalman import FilterNode, Measurement, Motion, gathered_covariance, partition_states
from sensornet.numerics.gabp.messages import walk_radius
from sensornet.numerics.gabp.node import Settings, relative_residual
from sensornet.numerics.gabp.partition import Partition
from sensornet.numerics.gaussian import Gaussian
from sensornet.numerics.model import Model, Step
from sensornet.options import ESTIMATORS, Count, Invalid, Kind, Positive, Whole
from sensornet.scenario.site import Site


class GabpOptions(Kind):
    nodes: Annotated[Count, Field(le=256)] | None = None
    """How many nodes share the state: 4, or one for each state if those are fewer."""
    tolerance: Annotated[Positive, Field(lt=1)] = Settings.tolerance
    """A solve has converged when no mean moves by more than this, in relative terms."""
    max_rounds: Annotated[Count, Field(ge=2)] = Settings.max_rounds
    """The most rounds in one solve, not counting those that repeat lost packets."""
    safeguard_after: Whole = Settings.safeguard_after
    """Hand over to distributed elimination once GaBP looks unable to converge in this many sweeps."""
    schedule: Literal["synchronous", "asynchronous"] = "synchronous"
    """Whether all nodes speak in every round, or each with chance one half."""
    plain: bool = False
    """The paper's scalar GaBP with no safeguard. It may diverge; `walk_radius` below 1 rules that out."""


class _Report(NamedTuple):
    partition: Partition
    mean: Floats
    rows: Floats | None
    """None while the nodes are out of step."""
    information: bool
    misfits: list[Floats]
    figures: dict[str, float]


class _Node:
    def __init__(self, filter_: FilterNode, rule: SendRule):
        self.filter, self.rule = filter_, rule
        self.stale = False
        """Whether this node has missed a step."""

    def announce(self, link: Link, now: Now) -> Talk[Messages | None]:
        node, step = self.filter, now.step
        prediction = Estimate(step.advance(node.mean))
        if self.rule.needs == "covariance":  # the one case in which a node must have the whole matrix
            try:
                shares = yield from link.gather(np.append(node.rows, node.information + 2 * self.stale))
                yield from link.close()
            except LinkTimeout:
                shares = []
            covariance = self.rule.model.initial_covariance.dense()
            if {share[-1] for share in shares} == {node.information}:
                rows = [share[:-1].reshape(-1, len(node.mean)) for share in shares]
                covariance = gathered_covariance(node.partition, rows, node.information)
            belief = kalman.predict(Gaussian(node.mean, covariance), step.transition, step.process_noise, step.control)
            prediction = Estimate(*belief)
        return self.rule.feedback(now, prediction)

    def estimate(self, link: Link, now: Now, motion: Motion, heard: Messages | None) -> Talk[_Report]:
        node, start, received, outcomes, exact = self.filter, self.filter.mean, None, [], False
        try:
            shares = yield from link.gather(np.append(float(self.stale), pack_readings(heard)))
            received = self.rule.decode(now._replace(inbox=_all_readings([share[1:] for share in shares])))
            if restarted := any(share[0] for share in shares):
                node.restart((yield from link.gather(start))[0])
            outcomes = yield from node.step(link, motion, _evidence(received))
            yield from link.close()
            self.stale, exact = False, not restarted and all(outcome.finished for outcome in outcomes)
        except LinkTimeout:
            if received is None:
                self.rule.decode(now._replace(inbox={}))
            node.mean, self.stale, received, outcomes = now.step.advance(start), True, None, []
        figures: dict[str, float] = {"converged": exact, "fallbacks": sum(outcome.eliminated for outcome in outcomes)}
        figures["updates"] = 0 if received is None else len(received.values)
        if node.settings.plain:
            figures["walk_radius"] = 0  # asks for it: it takes all nodes' rows
        misfits = [outcome.misfit for outcome in outcomes]
        return _Report(node.partition, node.mean, None if self.stale else node.rows, node.information, misfits, figures)


@ESTIMATORS.register("gabp", GabpOptions)
class Gabp(Estimator):
    """The exact Kalman filter by Gaussian belief propagation, on added nodes that each own a block of the state."""

    role = "gabp"

    def __init__(self, options: GabpOptions, deployment: Deployment, addresses: range):
        super().__init__(options, deployment, addresses)
        chosen = options.model_dump(include=set(Settings.__dataclass_fields__))
        settings = Settings(**chosen, seed=deployment.keys.integer("schedule"))
        partition, first = _partition(options, self.model, deployment.first_step), deployment.hosts.start
        self._nodes = {
            node: _Node(FilterNode(partition, node, *self.model.prior(), settings), self.new_rule())
            for node in range(addresses.start - first, addresses.stop - first)
        }

    @classmethod
    def check(cls, options: Any, model: Model, steps: Iterable[Step], routes: Routes) -> None:
        if (options.nodes or 0) > model.states:
            raise Invalid(f"{options.nodes} nodes cannot share {model.states} states: each needs one", "nodes")

    @classmethod
    def sites(cls, options: Any, model: Model, step: Step) -> list[Ints | None]:
        partition = _partition(options, model, step)
        nodes, sensors = len(partition.sizes), np.arange(model.sensors)
        if model.visible == model.sensors:
            return [partition.block(node) % model.sensors for node in range(nodes)]
        return [part if len(part) else None for part in np.array_split(sensors, nodes)]

    @classmethod
    def numbers_held(cls, options: Any, site: Site) -> int:
        return (12 * (options.nodes or 4) + 10) * site.states**2

    def announce(self, now: Now) -> Rounds:
        feedback = (yield from self._converse(now, "gabp prediction", lambda node, link: node.announce(link, now))).get(
            0
        )
        return Done(() if feedback is None else [feedback])

    def estimate(self, now: Now) -> Rounds:
        motion, batch = _motion(now.step), now.inbox.get(READINGS)

        def talk(node: _Node, link: Link) -> Talk[_Report]:
            if batch is None:
                return node.estimate(link, now, motion, None)
            mine = np.flatnonzero(np.broadcast_to(batch.target, len(batch)) == self.deployment.hosts[link.me])
            return node.estimate(link, now, motion, batch.select(mine) if len(mine) else None)

        reports = yield from self._converse(now, "gabp", talk)
        return Done((), [reports[node] for node in self._nodes])

    def _converse(self, now: Now, topic: str, talk: Callable[[_Node, Link], Talk[Any]]) -> Any:
        link, hosts = ResendingLink if now.routes.lossy else Link, self.deployment.hosts
        return converse({me: talk(node, link(me, len(hosts))) for me, node in self._nodes.items()}, hosts.start, topic)

    @classmethod
    def gather(cls, reports: list[Any], alive: Bools) -> Estimate:
        nodes: list[_Report] = [report for group in reports for report in group]
        first, rows = nodes[0], [node.rows for node in nodes if node.rows is not None]
        mean = first.partition.assemble([node.mean[first.partition.block(me)] for me, node in enumerate(nodes)])
        figures = {name: value for name, value in first.figures.items() if name != "walk_radius"}
        if len(rows) < len(nodes):
            return Estimate(mean, None, figures | {"converged": False})
        solves = zip(*(node.misfits for node in nodes), strict=True)
        figures["residual"] = max(map(relative_residual, solves), default=0.0)
        try:
            with np.errstate(all="ignore"):  # a solve that did not converge may have left anything
                if "walk_radius" in first.figures and first.information:
                    figures["walk_radius"] = walk_radius(first.partition.assemble(rows))
                return Estimate(mean, gathered_covariance(first.partition, rows, first.information), figures)
        except np.linalg.LinAlgError:
            return Estimate(mean, None, figures)


def _motion(step: Step) -> Motion:
    return Motion(dense(step.transition), step.process_noise.dense(), 0.0 if step.control is None else step.control)


def _partition(options: GabpOptions, model: Model, step: Step) -> Partition:
    return partition_states(model.initial_covariance.dense(), _motion(step), min(options.nodes or 4, model.states))


def _all_readings(shares: list[Floats]) -> dict[str, Messages]:
    batches = [unpack_readings(share) for share in shares if len(share)]
    if not batches:
        return {}
    batch = joined(batches)
    return {READINGS: batch.select(np.argsort(batch.source, kind="stable"))}


def _evidence(received: Received) -> Measurement:
    observation, values, noise, _ = received
    variances = np.ones(len(values)) if noise.exact is None else 1.0 - noise.exact
    return Measurement(dense(noise.whiten(observation)), noise.whiten(values), variances)
