"""The slot loop: one run of one job on a host.

Slots are taken in stretches. Where anything flows back to the sensors, a stretch is one slot. Otherwise the sensors
take their turns for the whole stretch, the network carries it slot by slot, and the fusion centre follows. The numbers
are the same for any length of stretch: the network drops whatever a sensor sent after its death.
"""

from __future__ import annotations

import time
from collections.abc import Sequence

import numpy as np

from sensornet.engine.host import Host, Mail
from sensornet.engine.job import Job
from sensornet.engine.mailboxes import Mailboxes
from sensornet.engine.station import Blueprint, Reply, TurnName
from sensornet.network.network import Network
from sensornet.nodes.base import Deployment
from sensornet.numerics.arrays import Bools, Ints
from sensornet.numerics.estimate import Estimate
from sensornet.numerics.gaussian import Gaussian
from sensornet.results.scoring import SlotOutcome
from sensornet.worlds.base import Sample


class Simulation:
    def __init__(self, job: Job, deployment: Deployment, host: Host):
        pattern = job.traffic_pattern._replace(slots=deployment.slots)
        self.network = Network(job.setup().routing, deployment.keys, pattern)
        self.seconds = 0.0
        """Spent in the nodes and the network, compiling aside."""
        self._host, self._estimator, self._model = host, job.estimator, deployment.model
        self._one_way = job.is_one_way
        self._announces = job.method.send.implementation.needs != "nothing"
        sensors = _blueprints("sensor", range(self._model.sensors), deployment, host)
        blueprints = sensors + _blueprints(job.estimator.role, deployment.hosts, deployment, host)
        self._estimators = [index for index, each in enumerate(blueprints) if each.role == job.estimator.role]
        self._senders = list(range(self._estimators[0]))
        self._mailboxes = Mailboxes(self.network, blueprints)
        host.deploy(blueprints)

    def advance(self, samples: Sequence[Sample]) -> list[SlotOutcome]:
        """Run the next slots. The truth goes no further than here."""
        if self._one_way:
            return self._stretch(samples)
        return [self._stretch([sample])[0] for sample in samples]

    def smoothed(self) -> tuple[list[Gaussian], list[bool]]:
        """The smoother's beliefs, and which of them it changed."""
        self._start_clock()
        replies, _ = self._turn("finish", self._estimators)
        self._stop_clock()
        return replies[0].report

    def _stretch(self, samples: Sequence[Sample]) -> list[SlotOutcome]:
        network, host = self.network, self._host
        self._start_clock()
        network.open_slot(samples[0].step.slot)
        self._stop_clock()  # handing out the readings is the world's work
        readings = np.array([sample.readings for sample in samples])
        alive_at_first = network.routing.alive
        if network.anyone_dead:
            readings[:, ~alive_at_first[self._model.sensor_of_row]] = np.nan
        taken = ~np.isnan(readings)
        host.begin([sample.step for sample in samples], readings)

        self._start_clock()
        if self._announces:
            self._turn("announce", self._estimators)
        sensed = host.call("sense", self._senders, [self._mail()] * len(samples)) if self._senders else [[]]
        mail, alive = [], []
        for index, sample in enumerate(samples):
            if index:
                network.close_slot()
                network.open_slot(sample.step.slot)
            if self._senders:
                sensed[index], _ = self._finish_turn("sense", self._senders, sensed[index])
            mail.append(self._mail())
            alive.append(network.routing.alive)
            if self._one_way:
                self._mailboxes.boxes = {}
        estimated = host.call("estimate", self._estimators, mail)
        rounds = None
        if not self._one_way:
            estimated[0], rounds = self._finish_turn("estimate", self._estimators, estimated[0])
        self._mailboxes.boxes.clear()
        network.close_slot()
        self._stop_clock()

        counts = np.array([np.concatenate([reply.report for reply in slot]) for slot in sensed if slot])
        if alive[-1] is not alive_at_first:
            self._forget_the_dead(np.array(alive), taken, counts)
        estimates = [self._gather(*slot) for slot in zip(estimated, alive, strict=True)]
        sent = counts.sum(axis=1).tolist() if self._senders else [estimates[0].figures.get("rows_sent")]
        columns = estimates, taken.sum(axis=1).tolist(), sent
        rounds = None if self._estimator.role == "centre" else rounds
        return [SlotOutcome(*slot, rounds) for slot in zip(*columns, strict=True)]

    def _turn(self, turn: TurnName, stations: list[int]) -> tuple[list[Reply], int]:
        return self._finish_turn(turn, stations, self._host.call(turn, stations, [self._mail()])[0])

    def _finish_turn(self, turn: TurnName, stations: list[int], replies: Sequence[Reply]) -> tuple[list[Reply], int]:
        """Go on from a turn's first round. Returns each station's last reply, and the rounds in which any sent."""
        last, round_ = list(replies), 0
        busy = int(self._mailboxes.send(replies, turn, round_))
        while places := [place for place, reply in enumerate(last) if not reply.finished]:
            round_ += 1
            replies = self._host.call(turn, [stations[place] for place in places], [self._mail()])[0]
            busy += self._mailboxes.send(replies, turn, round_)
            for place, reply in zip(places, replies, strict=True):
                last[place] = reply
        return last, busy

    def _mail(self) -> Mail:
        return Mail(self.network.routing.routes, self._mailboxes.boxes)

    def _gather(self, replies: Sequence[Reply], alive: Bools) -> Estimate:
        estimate = self._estimator.gather([reply.report for reply in replies], alive)
        return estimate if estimate is replies[0].report else estimate.copy()

    def _forget_the_dead(self, alive: Bools, taken: Bools, counts: Ints) -> None:
        """Sensors that died within a stretch took and sent nothing from then on. Each array has a row for each slot."""
        taken &= alive[:, self._model.sensor_of_row]
        counts *= alive[:, : self._model.sensors]

    def _start_clock(self) -> None:
        self.seconds -= time.perf_counter() - self._host.compile_seconds()

    def _stop_clock(self) -> None:
        self.seconds += time.perf_counter() - self._host.compile_seconds()


def _blueprints(role: str, nodes: range, deployment: Deployment, host: Host) -> list[Blueprint]:
    size = max(host.group_size(role, len(nodes)), 1)
    return [Blueprint(role, nodes[start : start + size], deployment) for start in range(0, len(nodes), size)]
