"""The slot loop: one run of one job on a host."""

from __future__ import annotations

import time
from typing import Any

import numpy as np

from sensornet.engine.host import Host
from sensornet.engine.job import Job
from sensornet.engine.mailboxes import Mailboxes
from sensornet.engine.station import Blueprint, TurnName
from sensornet.network.codec import Codec
from sensornet.network.network import Network
from sensornet.nodes.base import Deployment
from sensornet.nodes.budget import Calibration
from sensornet.numerics.model import Model
from sensornet.numerics.randomness import Keys
from sensornet.results.scoring import SlotOutcome
from sensornet.worlds.base import Sample


class Simulation:
    """`model` and `slots` are the job's, except in a rehearsal."""

    def __init__(self, job: Job, calibration: Calibration, keys: Keys, host: Host, model: Model, slots: int):
        _, routing, first_step = job.setup()
        self.network = Network(routing, keys, job.traffic_pattern._replace(slots=slots))
        self.seconds = 0.0
        self._host, self._estimator, self._model = host, job.estimator, model
        self._announces = job.method.send.implementation.needs != "nothing"
        codec, hosts = Codec(job.scenario.network.precision), routing.graph.hosts
        known = Deployment(
            model, job.method, job.budget, slots, keys, codec, routing.routes, hosts, first_step, calibration
        )
        blueprints = [
            Blueprint(role, nodes[start : start + size], known)
            for role, nodes in (("sensor", range(model.sensors)), (job.estimator.role, hosts))
            for size in [max(host.group_size(role, len(nodes)), 1)]
            for start in range(0, len(nodes), size)
        ]
        self._estimators = [index for index, each in enumerate(blueprints) if each.role == job.estimator.role]
        self._senders = list(range(self._estimators[0]))
        self._post = Mailboxes(self.network, blueprints)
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
        network.close_slot()
        self._stop_clock()
        estimate = self._estimator.gather(reports, network.routing.alive).copy()
        return SlotOutcome(
            estimate,
            len(readings) - int(np.count_nonzero(np.isnan(readings))),
            estimate.figures.get("rows_sent") if sent is None else sum(int(counts.sum()) for counts in sent),
            None if self._estimator.role == "centre" else rounds,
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
