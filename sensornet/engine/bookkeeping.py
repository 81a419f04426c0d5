"""Turns a finished run into its record: the scores, the network's accounts, names and warnings."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from sensornet.engine.job import Job
from sensornet.engine.simulation import Simulation
from sensornet.network.routes import Routing
from sensornet.nodes.budget import Calibration
from sensornet.numerics.arrays import Columns, Floats
from sensornet.results.runs.record import RunRecord
from sensornet.results.runs.scoring import Scores

_TOLERATED_OUTSIDE = 0.01


class RangeWatch:
    """Counts the readings that lie outside a quantiser's range."""

    def __init__(self, job: Job, calibration: Calibration):
        self._span = calibration.span if isinstance(job.scenario.network.precision, int) else None
        self._outside = 0

    def add(self, slots: Iterable[Floats]) -> None:
        if self._span:
            readings = np.array(list(slots))
            self._outside += int(np.count_nonzero((readings < self._span[0]) | (readings > self._span[1])))

    def warnings(self, readings: int) -> dict[str, str]:
        share = self._outside / max(readings, 1)
        if self._span is None or share <= _TOLERATED_OUTSIDE:
            return {}
        low, high = self._span
        return {
            "range": f"{share:.0%} of the readings lay outside the quantiser's range, {low:.4g} to {high:.4g}, and "
            "cost 8 bytes each if sent. Set `network.range`."
        }


def record_run(
    job: Job, calibration: Calibration, run: int, simulation: Simulation, scores: Scores, watch: RangeWatch
) -> RunRecord:
    setup, accounts = job.setup(), simulation.network.accounts()
    return RunRecord(
        states=setup.world.model.visible,
        readings=scores.readings,
        seconds=simulation.stopwatch.seconds,
        threshold=calibration.threshold if job.spender else job.given_threshold,
        smoothed_fraction=scores.smoothed_fraction,
        network_totals=accounts.totals,
        warnings=accounts.warnings | watch.warnings(scores.readings),
        slots=scores.slots | accounts.slots,
        nodes=accounts.nodes,
        layout=_layout(setup.routing) if run == 0 else {},
        trace=_named(scores.trace, setup.world.state_names) if run == 0 else {},
        estimates=scores.estimates,
        by_state=scores.by_state,
    )


def _layout(routing: Routing) -> Columns:
    """A parent is an address, or −1."""
    graph = routing.graph
    parents = np.maximum(routing.parents[0], -1) if graph.hosts else np.full(graph.size, -1)
    x, y = graph.positions.T
    return {"node": np.array(graph.names), "role": np.array(graph.roles), "x": x, "y": y, "parent": parents}


def _named(trace: Columns, names: list[str] | None) -> Columns:
    states = trace["state"].tolist()
    return trace | {"name": np.array([names[state] if names else f"state {state}" for state in states])}
