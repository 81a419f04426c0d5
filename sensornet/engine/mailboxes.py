"""The post: hands each round's envelopes to the network, and tells every station which messages reached it.

The envelopes of one topic are carried together, so the ledger and the losses do not depend on how nodes are grouped.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sensornet.engine.station import Arrival, Blueprint, Reply
from sensornet.network.messages import Envelope, Reach
from sensornet.network.network import Network
from sensornet.numerics.arrays import Bools, Ints


class Mailboxes:
    def __init__(self, network: Network, blueprints: Sequence[Blueprint]):
        self._network = network
        self._station_of = np.repeat(np.arange(len(blueprints)), [len(each.addresses) for each in blueprints])
        self._one_sensor_group = sum(each.role == "sensor" for each in blueprints) == 1
        self.boxes: dict[int, list[Arrival]] = {}
        """By station, what has arrived and not been collected."""

    def send(self, replies: Sequence[Reply], turn: str, round_: int) -> bool:
        """Returns whether there was anything to send."""
        topics: dict[str, list[tuple[Envelope, Any, int]]] = {}
        for reply in replies:
            for index, envelope in enumerate(reply.envelopes):
                topics.setdefault(envelope.topic, []).append((envelope, reply.outbox, index))
        for topic in sorted(topics):
            parts = topics[topic]
            whole = parts[0][0] if len(parts) == 1 else _joined([part[0] for part in parts])
            arrived, heard = self._network.carry(whole, turn, round_)
            start = 0
            for envelope, outbox, index in parts:
                stop = start + len(envelope.source)
                if heard is None and arrived is None and isinstance(envelope.target, int):
                    station = self._station_of.item(envelope.target)
                    self.boxes.setdefault(station, []).append(Arrival(outbox, index, None, None))
                elif envelope.reach < Reach.NEIGHBOURS:
                    for station, picks in self._addressed(envelope, None if arrived is None else arrived[start:stop]):
                        self.boxes.setdefault(station, []).append(Arrival(outbox, index, picks, None))
                elif heard is not None:
                    for station, own in self._overheard(heard if len(parts) == 1 else _between(heard, start, stop)):
                        self.boxes.setdefault(station, []).append(Arrival(outbox, index, None, own))
                start = stop
        return bool(topics)

    def _addressed(self, envelope: Envelope, arrived: Bools | None) -> Iterator[tuple[int, Ints | None]]:
        stations = self._station_of[envelope.target]
        if arrived is None and stations.min() == stations.max():
            yield int(stations[0]), None
            return
        stations = stations if arrived is None else np.where(arrived, stations, -1)
        for station in np.unique(stations[stations >= 0]).tolist():
            yield station, np.flatnonzero(stations == station)

    def _overheard(self, heard: tuple[Ints, Ints]) -> Iterator[tuple[int, tuple[Ints, Ints]]]:
        messages, listeners = heard
        if self._one_sensor_group:
            if len(listeners):
                yield 0, heard
            return
        stations = self._station_of[listeners]
        for station in np.flatnonzero(np.bincount(stations)).tolist():
            own = stations == station
            yield station, (messages[own], listeners[own])


def _joined(envelopes: list[Envelope]) -> Envelope:
    targets = [np.broadcast_to(envelope.target, len(envelope.source)) for envelope in envelopes]
    return envelopes[0]._replace(
        source=np.concatenate([envelope.source for envelope in envelopes]),
        target=np.concatenate(targets),
        sizes=np.concatenate([envelope.sizes for envelope in envelopes]),
    )


def _between(heard: tuple[Ints, Ints], start: int, stop: int) -> tuple[Ints, Ints]:
    """The receptions of the messages from `start` to `stop`, counted from `start`."""
    part = slice(*np.searchsorted(heard[0], [start, stop]))
    return heard[0][part] - start, heard[1][part]
