"""The slot loop: one run of one job on a host."""

from __future__ import annotations

import itertools
import time
from typing import Any

import numpy as np

from sensornet.engine.host import Host
from sensornet.engine.job import Job
from sensornet.engine.post import Post
from sensornet.engine.station import Blueprint, TurnName
from sensornet.network.codec import Codec
from sensornet.network.ledger import ENERGY, HEARD, MESSAGES, SENT
from sensornet.network.network import Network
from sensornet.nodes.base import Deployment
from sensornet.nodes.budget import Tuning
from sensornet.numerics.model import Model
from sensornet.numerics.randomness import Keys
from sensornet.results.record import Record
from sensornet.results.scoring import Scorer, SlotOutcome
from sensornet.worlds.base import Sample

_HELD_NUMBERS = 2_000_000


class Simulation:
    """`model` and `slots` are the job's, except in a rehearsal."""

    def __init__(self, job: Job, tuning: Tuning, keys: Keys, host: Host, model: Model, slots: int):
        _, routing, first_step = job.setup()
        self.network = Network(routing, keys, job.scenario.slot_seconds)
        self.seconds = 0.0
        self._host, self._estimator, self._model = host, job.estimator, model
        self._announces = job.method.send.implementation.needs != "nothing"
        codec, hosts = Codec(job.scenario.network.precision), routing.graph.hosts
        known = Deployment(model, job.method, job.budget, slots, keys, codec, routing.routes, hosts, first_step, tuning)
        blueprints = [
            Blueprint(role, nodes[start : start + size], known)
            for role, nodes in (("sensor", range(model.sensors)), (job.estimator.role, hosts))
            for size in [max(host.group_size(role, len(nodes)), 1)]
            for start in range(0, len(nodes), size)
        ]
        self._estimators = [index for index, each in enumerate(blueprints) if each.role == job.estimator.role]
        self._senders = list(range(self._estimators[0]))
        self._post = Post(self.network, blueprints)
        host.deploy(blueprints)

    def slot(self, sample: Sample) -> SlotOutcome:
        """The truth goes no further than here."""
        network, readings, sent = self.network, sample.readings, None
        self._start_clock()
        network.open_slot(sample.step.slot)
        self._stop_clock()  # handing out the readings is the world's work
        if network.anyone_dead:
            readings = np.where(network.routing.alive[self._model.sensor_of_row], readings, np.nan)
        self._host.begin_slot(sample.step, network.routing.routes, readings)
        self._start_clock()
        if self._announces:
            self._turn("announce", self._estimators)
        if self._senders:
            sent = self._turn("sense", self._senders)[0]
        reports, rounds = self._turn("estimate", self._estimators)
        self._post.boxes.clear()
        traffic = network.close_slot()
        self._stop_clock()
        return SlotOutcome(
            self._estimator.gather(reports, network.routing.alive).copy(),
            len(readings) - int(np.count_nonzero(np.isnan(readings))),
            None if sent is None else sum(int(counts.sum()) for counts in sent),
            None if self._estimator.role == "centre" else rounds,
            traffic,
        )

    def smoothed(self) -> Any:
        self._start_clock()
        reports, _ = self._turn("finish", self._estimators)
        self._stop_clock()
        return reports[0]

    def _turn(self, turn: TurnName, stations: list[int]) -> tuple[list[Any], int]:
        """Each station's report, and the number of rounds in which anything was sent."""
        reports, waiting, round_, busy = dict.fromkeys(stations), stations, 0, 0
        while waiting:
            replies = self._host.call(turn, waiting, self._post.boxes)
            busy += self._post.send(replies, turn, round_)
            called, waiting, round_ = waiting, [], round_ + 1
            for station, reply in zip(called, replies, strict=False):
                reports[station] = reply.report
                if not reply.finished:
                    waiting.append(station)
        return list(reports.values()), busy

    def _start_clock(self) -> None:
        self.seconds -= time.perf_counter() - self._host.compile_seconds()

    def _stop_clock(self) -> None:
        self.seconds += time.perf_counter() - self._host.compile_seconds()


def simulate(job: Job, tuning: Tuning, run: int, save_estimates: bool, host: Host) -> Record:
    """One run, scored."""
    world, routing, _ = job.setup()
    keys, slots, graph = Keys(job.scenario.seed, run), job.scenario.length, routing.graph
    simulation = Simulation(job, tuning, keys, host, world.model, slots)
    scorer = Scorer(slots, world.model.visible, save_estimates, smoothing=job.method.smooth is not None)
    site, samples = job.scenario.site, world.run(keys, slots)
    together = min(_HELD_NUMBERS // (site.entries + job.estimator.numbers_held(job.method.estimate, site) + 1), 25) or 1
    span, outside = tuning.span if isinstance(job.scenario.network.precision, int) else None, 0.0
    while batch := list(itertools.islice(samples, together)):  # each kind of work is faster when done in a stretch
        for outcome, sample in zip([simulation.slot(sample) for sample in batch], batch, strict=True):
            scorer.add(outcome, sample.truth)
            if span:
                outside += np.count_nonzero((sample.readings < span[0]) | (sample.readings > span[1]))
    if job.method.smooth:
        scorer.rescore(*simulation.smoothed())

    network, record = simulation.network, scorer.record()
    if span and (outside := outside / max(record.facts["taken"], 1)) > 0.01:
        network.warnings["range"] = (
            f"{outside:.0%} of the readings lay outside the quantiser's range, {span[0]:.4g} to {span[1]:.4g}, and "
            "cost 8 bytes each if sent. Set `network.range`."
        )
    books = network.ledger.nodes[:, [MESSAGES, SENT, HEARD, ENERGY]]
    record.arrays["nodes"] = np.column_stack([books, network.death_slots])
    busiest, lifetime = network.endurance()
    record.facts |= {"busiest_energy_j": busiest, "lifetime_slots": lifetime}
    record.facts["threshold"] = tuning.threshold if job.spender else job.given_threshold
    record.facts |= {"seconds": simulation.seconds, "warnings": network.warnings}
    if run == 0:
        parents = routing.parents[0] if graph.hosts else np.full(graph.size, -1)
        record.arrays |= {"positions": graph.positions, "parents": parents}
        traced = [world.state_names[state] if world.state_names else f"state {state}" for state in scorer.traced]
        record.facts |= {"names": graph.names, "roles": graph.roles, "traced_names": traced}
    return record
