"""IEEE 802.15.4 unslotted CSMA/CA: when nodes offer their messages, who stays awake, and how long a round lasts.

The contention itself is in csma_kernels.py. A round ends when its window has closed and its last frame has gone, but
never before a listener could tell that nothing is coming.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, Literal, cast

import numpy as np
from pydantic import Field

from sensornet.network.ledger import Ledger
from sensornet.network.mac import csma_tables as standard
from sensornet.network.mac.base import RoundName
from sensornet.network.mac.csma_kernels import Rules, Wiring, simulate
from sensornet.network.mac.csma_tables import FINISHED, MESSAGE, NEVER, NODE, UNDER_WAY, Records
from sensornet.network.mac.timed import CHIPS_802_15_4, TimedMac, Transfer, Usage, check_window
from sensornet.network.messages import Envelope, Reach
from sensornet.network.pattern import TrafficPattern
from sensornet.network.routes import Routing, targets_of
from sensornet.numerics.arrays import Bools, Floats, Ints, ranges
from sensornet.options import MACS, NonNegative
from sensornet.scenario.network import MacOptions

_SPREAD = 10
"""A window that is chosen from the load is this many times as long as the frames that compete in it."""
_FLOOD_SPREAD = 2
"""The same for the delay before a node repeats a flood. Most listeners have several chances to hear it."""
_FUNNEL = 3
"""A routed message competes with itself for up to this many hops."""
_FIRST_TRY = (2**standard.MIN_EXPONENT - 1) * standard.BACKOFF_UNIT + standard.ASSESSMENT + standard.TURNAROUND
"""The most ticks from an offer to its frame, on an idle channel."""
_NO_FRAGMENTS = np.zeros(0, dtype=np.int64)


class CsmaOptions(MacOptions):
    radios = CHIPS_802_15_4

    window_seconds: Annotated[NonNegative, Field(le=86_400)] | None = None
    """In each round a node offers its message at a uniform time within this. By default it is chosen from the load."""
    awake: Literal["scheduled", "always"] = "scheduled"
    """Whether nodes share a clock and listen only when something may come, or never turn their radios off."""


@dataclass(slots=True)
class _Load:
    """The mean airtime that has competed in one round of the slot."""

    rounds: int = 0
    ticks: float = 0.0

    def mean_with(self, ticks: float) -> float:
        self.rounds += 1
        self.ticks += ticks
        return self.ticks / self.rounds


@MACS.register("csma", CsmaOptions)
class Csma(TimedMac):
    """IEEE 802.15.4 unslotted CSMA/CA: back-off, collisions, hidden senders, and radios that pay for listening."""

    remedy = "Send less, shorten `network.mac.window_seconds`, or raise `network.slot_seconds`."

    def __init__(self, routing: Routing, ledger: Ledger, pattern: TrafficPattern):
        super().__init__(routing, ledger, pattern)
        self._settings = cast(CsmaOptions, self.options.mac)
        self.always_awake = self._settings.awake == "always"
        self._tick = self.radio.byte_seconds / standard.BYTE
        self._blank = standard.blank_nodes(self.graph.earshot.zone).view(np.uint8)
        self._loads: dict[RoundName, _Load] = {}
        self._flood_size = 0

    @classmethod
    def check(cls, routing: Routing, pattern: TrafficPattern) -> None:
        check_window(cast(CsmaOptions, routing.options.mac).window_seconds, pattern)

    def reroute(self, routing: Routing) -> None:
        super().reroute(routing)
        next_link = np.ascontiguousarray(routing.next_link)
        self._wiring = Wiring(routing.first, routing.sender, routing.receiver, routing.reverse, self.chance, next_link)
        self._degrees = np.diff(routing.first)
        self._crowd = 1 + float(self._degrees @ self._degrees) / max(len(routing.sender), 1)
        """How many nodes share the air around a typical link."""
        if self.graph.is_star:
            self._crowd = self.graph.size

    def transfer(self, envelope: Envelope, round_: RoundName, key: int) -> Transfer:
        nodes = self._blank.copy().view(NODE)
        generator = np.random.Generator(np.random.SFC64(key))
        if envelope.reach == Reach.FLOOD:
            return self._flood(envelope, nodes, generator, key)
        window = self._window(envelope, round_)
        nodes["offer_at"][envelope.source] = generator.random(len(envelope.source)) * window
        nodes["listens"] = self.listeners(envelope)
        if envelope.reach == Reach.NEIGHBOURS:
            return self._broadcast(envelope, nodes, window, key)
        merge = self.merges(envelope)
        if merge:
            self._stagger(nodes, window, generator)
        messages = _messages(envelope.source, envelope.sizes)
        messages["target"] = targets = targets_of(envelope)
        messages["way"] = self.routing.ways(envelope, targets)
        offers = nodes["offer_at"].copy()
        counts = self._simulate(nodes, messages, _NO_FRAGMENTS, envelope.reach, merge, key)
        late = int(np.count_nonzero(messages["fate"] == UNDER_WAY))
        end = self._end(nodes, window + _FIRST_TRY, late)
        latency = np.where(messages["fate"] == FINISHED, messages["ended_at"] - offers[envelope.source], np.nan)
        usage = self._usage(nodes, self._awake(nodes, offers, end))
        return Transfer(latency * self._tick, late, *counts, end * self._tick, usage)

    def _broadcast(self, envelope: Envelope, nodes: Records, window: float, key: int) -> Transfer:
        source, routing = envelope.source, self.routing
        degrees = self._degrees[source]
        links, message_of = ranges(routing.first[source], degrees), np.repeat(np.arange(len(source)), degrees)
        messages = _messages(source, envelope.sizes)
        messages["receptions"] = np.cumsum(degrees) - degrees - routing.first[source]
        offers, fragments = nodes["offer_at"].copy(), self.frames(envelope.sizes)[message_of]
        counts = self._simulate(nodes, messages, fragments, Reach.NEIGHBOURS, False, key)
        listeners, whole = routing.receiver[links], fragments == 0
        latency = np.where(messages["fate"] == FINISHED, messages["ended_at"] - offers[source], np.nan)
        latency[message_of[~whole & (listeners < self.audience(envelope))]] = np.nan
        late = int(np.count_nonzero(messages["fate"] == UNDER_WAY))
        end = self._end(nodes, window + _FIRST_TRY, late)
        usage = self._usage(nodes, self._awake(nodes, offers, end))
        heard = message_of[whole], listeners[whole]
        return Transfer(latency * self._tick, late, *counts, end * self._tick, usage, heard)

    def _flood(self, envelope: Envelope, nodes: Records, generator: np.random.Generator, key: int) -> Transfer:
        """The root sends at once, and each repeater after a random delay. A node that has it sleeps when it is done."""
        routing, sensors, sent = self.routing, self.graph.sensors, len(envelope.source)
        self._flood_size = int(envelope.sizes[0]) if sent else self._flood_size
        sizes = np.full(len(routing.repeaters), self._flood_size)
        on_air = float(self._airtime(np.array([self._flood_size]), acknowledged=False)[0])
        longest_delay = _FLOOD_SPREAD * self._crowd * on_air
        depth = max(int(routing.routes.depth.max()), 1)
        longest_delay = min(longest_delay, self._deadline() / 4 / depth)
        nodes["listens"] = listens = self.listeners(envelope)
        nodes["repeat_delay"] = NEVER
        nodes["repeat_delay"][routing.repeaters] = generator.random(len(sizes)) * longest_delay
        nodes["offer_at"][envelope.source] = nodes["informed_at"][envelope.source] = 0
        messages = _messages(routing.repeaters, sizes)
        fragments = np.full(len(routing.sender), self.frames(np.array([self._flood_size]))[0])
        counts = self._simulate(nodes, messages, fragments, Reach.FLOOD, False, key)

        informed_at = nodes["informed_at"]
        informed = informed_at < NEVER
        cut_short = bool(((messages["fate"] == UNDER_WAY) & informed[routing.repeaters]).any())
        expected = (depth - 1) * (longest_delay / 2 + _FIRST_TRY / 2 + on_air) + _FIRST_TRY
        end = self._end(nodes, expected, cut_short)
        awake = np.where(informed, np.maximum(informed_at, nodes["last_active"]), listens * end)
        listeners = np.flatnonzero(informed[:sensors])
        complete = len(listeners) == np.count_nonzero(routing.alive[:sensors])
        latency = np.full(sent, informed_at[listeners].max(initial=0) * self._tick if complete else np.nan)
        heard = np.zeros(len(listeners), dtype=np.int64), listeners
        late = int(cut_short and not complete)
        return Transfer(latency, late, *counts, end * self._tick, self._usage(nodes, awake), heard)

    def _window(self, envelope: Envelope, round_: RoundName) -> float:
        """In ticks. The default stands for a designer who sizes each round of the slot for its mean traffic."""
        if self._settings.window_seconds is not None:
            return min(self._settings.window_seconds / self._tick, NEVER - 1)
        load = self._loads.setdefault(round_, _Load()).mean_with(self._competing_airtime(envelope))
        share_of_time_left = 1 / 2 if self.is_readings(envelope) else 1 / 16
        return min(_SPREAD * load, share_of_time_left * self._deadline())

    def _competing_airtime(self, envelope: Envelope) -> float:
        """Roughly, the ticks for which other messages take up the air around a message."""
        count = len(envelope.source)
        if count < 2:
            return 0.0
        airtime = self._airtime(envelope.sizes, envelope.reach != Reach.NEIGHBOURS)
        if envelope.reach == Reach.NEIGHBOURS:
            return float(airtime.sum()) * (self._crowd - 1) / self.graph.size
        if envelope.reach != Reach.ROUTED:
            return float(airtime.mean()) * (min(self._crowd, count) - 1)
        hops = self.routing.hops[envelope.target - self.graph.sensors, envelope.source]
        return float(airtime @ np.minimum(hops, _FUNNEL)) * (count - 1) / count

    def _airtime(self, sizes: Ints, acknowledged: bool) -> Ints:
        """The ticks for which each message holds the channel on one hop."""
        per_frame = self.radio.frame_overhead * standard.BYTE + standard.TURNAROUND
        if acknowledged and self.options.retries:
            per_frame += self.radio.ack_bytes * standard.BYTE + standard.TURNAROUND
        return sizes * standard.BYTE + self.frames(sizes) * per_frame

    def _stagger(self, nodes: Records, window: float, generator: np.random.Generator) -> None:
        """Give each depth its part of the window, the deepest first, so that a relay has something to merge."""
        depths = self.routing.hops[self.routing.costs.argmin(axis=0), np.arange(self.graph.size)]
        bands = max(int(depths.max()), 1)
        offers = (bands - np.maximum(depths, 1) + generator.random(len(depths))) * (window / bands)
        nodes["offer_at"] = np.where(nodes["listens"] | (nodes["offer_at"] < NEVER), offers, NEVER)

    def _deadline(self) -> int:
        return min(int(self.time_left / self._tick), NEVER - 1)

    def _simulate(
        self, nodes: Records, messages: Records, fragments: Ints, reach: Reach, merge: bool, key: int
    ) -> tuple[int, int]:
        radio = self.radio
        rules = Rules(
            overhead=radio.frame_overhead,
            payload=radio.frame_payload,
            ack_bytes=radio.ack_bytes,
            retries=self.options.retries,
            merge=merge,
            broadcast=reach >= Reach.NEIGHBOURS,
            flood=reach == Reach.FLOOD,
            deadline=self._deadline(),
            key=key,
        )
        return simulate(nodes, messages, fragments, self.graph.earshot, self._wiring, rules)

    def _end(self, nodes: Records, planned: float, late: int) -> float:
        """The tick at which the round is over."""
        return self._deadline() if late else min(max(planned, nodes["last_active"].max()), self._deadline())

    def _awake(self, nodes: Records, offers: Ints, end: float) -> Floats:
        """A listener is awake for the whole round, and any other node from its offer until it is done."""
        listens: Bools = nodes["listens"]
        return np.where(listens, end, np.maximum(nodes["last_active"] - offers, 0))

    def _usage(self, nodes: Records, awake: Floats) -> Usage:
        listening = np.maximum(awake - nodes["sent"] * standard.BYTE, 0) * self._tick
        return self.usage(nodes["sent"], nodes["heard"], listening)


def _messages(source: Ints, sizes: Ints) -> Records:
    """With no way given, each is a broadcast."""
    messages = np.zeros(len(source), MESSAGE)
    messages["source"], messages["size"], messages["way"] = source, sizes, -2
    return messages
