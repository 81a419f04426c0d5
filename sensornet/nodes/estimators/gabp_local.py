"""Belief propagation between radio neighbours, for large fields with one state at each sensor."""

from __future__ import annotations

from collections.abc import Generator, Iterable, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field
from scipy import sparse

from sensornet.network.messages import Flow, Messages, Reach
from sensornet.network.routes import Routes
from sensornet.nodes.base import Deployment, Done, Inbox, Now, Rounds
from sensornet.nodes.estimators.in_network import InNetwork
from sensornet.numerics.arrays import Bools, Floats
from sensornet.numerics.estimate import Estimate
from sensornet.numerics.model import Model, Step
from sensornet.numerics.neighbours.field import PROBES, FieldFilter, Heard
from sensornet.numerics.neighbours.field_couplings import couplings_of, links_of
from sensornet.options import ESTIMATORS, Count, Invalid, Kind
from sensornet.scenario.site import Site

_TOPIC = "field"
_NOTHING = np.zeros(0, dtype=np.int64)


class LocalOptions(Kind):
    lag: Annotated[Count, Field(le=200)] = 5
    """How many past slots each node goes on revising."""
    rounds: Annotated[Count, Field(le=1000)] = 2
    """Rounds of belief propagation in each slot, each of two broadcasts."""


@ESTIMATORS.register("gabp_local", LocalOptions)
class GabpLocal(InNetwork):
    """Each sensor estimates its own state of a large field, talking only to its radio neighbours."""

    def __init__(self, options: LocalOptions, deployment: Deployment, addresses: range):
        super().__init__(options, deployment, addresses)
        self._links = links_of(deployment.routes.neighbours, addresses)
        start = self.model.initial_mean, self.model.initial_covariance.diagonal()
        self._filter = FieldFilter(self._links, options.lag, *start, self._signs(0))
        self._source = np.arange(addresses.start, addresses.stop)
        self._last: Step | None = None

    @classmethod
    def numbers_held(cls, options: Any, site: Site) -> int:
        return 120 * (options.lag + 2) * site.sensors

    @classmethod
    def check(cls, options: Any, model: Model, steps: Iterable[Step], routes: Routes) -> None:
        if model.states != model.sensors:
            raise _not_local(f"it has {model.states} states for {model.sensors} sensors, not one at each")
        super().check(options, model, steps, routes)
        if model.initial_covariance.reach:
            raise _not_local("its initial covariance is not diagonal")

    @classmethod
    def check_step(cls, options: Any, model: Model, step: Step, routes: Routes) -> None:
        rows, states = sparse.csr_array(step.observation).nonzero()
        if (foreign := np.flatnonzero(states != model.sensor_of_row[rows])).size:
            raise _not_local(f"sensor {model.sensor_of_row[rows[foreign[0]]]} reads state {states[foreign[0]]}")
        if step.process_noise.reach or step.noise.reach:
            raise _not_local(f"its {'process' if step.process_noise.reach else 'measurement'} noise is correlated")
        allowed = routes.neighbours + sparse.eye_array(model.states)
        moved, moving = ((sparse.csr_array(step.transition) != 0).astype(float) > allowed).nonzero()
        if len(moved):
            raise _not_local(f"state {moved[0]} depends on state {moving[0]}, and their sensors have no radio link")
        super().check_step(options, model, step, routes)

    @classmethod
    def gather(cls, reports: list[Any], alive: Bools) -> Estimate:
        means, variances = zip(*reports, strict=True)
        return Estimate(np.concatenate(means), np.concatenate(variances))

    def estimate(self, now: Now) -> Rounds:
        step, field = now.step, self._filter
        self._prepare(step)
        control = np.zeros(self.model.states) if step.control is None else step.control
        signs = self._signs(step.slot)[self.addresses.start : self.addresses.stop]
        field.advance(self._couplings, control, *self._own_readings(now), signs)
        for round_ in range(1, self.options.rounds + 1):
            last = round_ == self.options.rounds
            field.hear_residuals((yield from self._broadcast(field.residuals())))
            field.hear_beliefs((yield from self._broadcast(field.beliefs(last))), last)
        return Done((), field.estimate)

    def _prepare(self, step: Step) -> None:
        last, self._last = self._last, step
        if last is None or step.transition is not last.transition or step.process_noise is not last.process_noise:
            self._couplings = couplings_of(self._links, step.transition, step.process_noise.diagonal())
        if last is None or step.observation is not last.observation:
            self._gains = step.observation.sum(axis=1)

    def _own_readings(self, now: Now) -> tuple[Floats, Floats]:
        """Each sensor's readings as one reading of its state, and the variance of that: infinite if it has none."""
        weights = np.where(np.isnan(now.readings), 0, self._gains / now.step.noise.diagonal())
        precisions = np.bincount(self.owners, weights * self._gains, len(self.addresses))
        potentials = np.bincount(self.owners, weights * np.nan_to_num(now.readings), len(self.addresses))
        seen = precisions > 0
        variances = np.divide(1, precisions, out=np.full(len(seen), np.inf), where=seen)
        return np.where(seen, variances, 0) * potentials, variances

    def _signs(self, slot: int) -> Floats:
        return 2.0 * self.deployment.keys.generator("probes", slot).integers(0, 2, (self.model.states, PROBES)) - 1

    def _broadcast(self, rows: Floats) -> Generator[Sequence[Messages], Inbox, Heard]:
        counts = np.full(len(rows), rows.shape[1])
        inbox = yield [Messages(_TOPIC, Flow.PEER, Reach.NEIGHBOURS, self._source, -1, counts, rows.ravel())]
        if (batch := inbox.get(_TOPIC)) is None or batch.heard is None:
            return Heard(_NOTHING, np.zeros(0), _NOTHING, _NOTHING)
        return Heard(batch.source, batch.values, *batch.heard)


def _not_local(why: str) -> Invalid:
    return Invalid(f"`gabp_local` needs a local model, but {why}. Use `gabp`, or `gabp_tree` for a small state.")
