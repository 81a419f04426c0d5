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
from sensornet.network.mac.csma_kernels import LinkTable, Rules, simulate
from sensornet.network.mac.csma_tables import FINISHED, MESSAGE, NEVER, NODE, UNDER_WAY, Records
from sensornet.network.mac.timed import CHIPS_802_15_4, TimedMac, Transfer, Usage, check_window
from sensornet.network.messages import Envelope, Reach, TrafficPattern
from sensornet.network.routes import Routing, targets_of
from sensornet.numerics.arrays import Floats, Ints, ranges
from sensornet.options import MACS, NonNegative
from sensornet.scenario.network import MacOptions

_SPREAD = 10
"""A window that is chosen from the load is this many times as long as the frames that compete in it."""
_FLOOD_SPREAD = 2
"""The same for the delay before a node repeats a flood. Most listeners have several chances to hear it."""
_FUNNEL = 3
"""A routed message competes with itself for up to this many hops."""
_FIRST_TRY = (2**standard.MAC_MIN_BE - 1) * standard.UNIT_BACKOFF_PERIOD + standard.CCA_TIME + standard.TURNAROUND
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
        self._blank = standard.blank_nodes(self.graph.earshot.zone).tobytes()
        self._loads: dict[RoundName, _Load] = {}
        self._flood_size: Ints = np.zeros(1, dtype=np.int64)
        """Of the last flood, which sets how long nodes wait for the next."""

    @classmethod
    def check(cls, routing: Routing, pattern: TrafficPattern) -> None:
        check_window(cast(CsmaOptions, routing.options.mac).window_seconds, pattern)

    def reroute(self, routing: Routing) -> None:
        super().reroute(routing)
        next_link = np.ascontiguousarray(routing.next_link)
        self._links = LinkTable(
            routing.first, routing.sender, routing.receiver, routing.reverse, self.chance, next_link
        )
        self._degrees = np.diff(routing.first)
        self._crowd = 1 + float(self._degrees @ self._degrees) / max(len(routing.sender), 1)
        """How many nodes share the air around a typical link."""
        if self.graph.is_star:
            self._crowd = self.graph.size

    def transfer(self, envelope: Envelope, round_: RoundName, key: int) -> Transfer:
        nodes = np.frombuffer(bytearray(self._blank), NODE)
        nodes["offer_at"][envelope.source] = 0
        nodes["listens"] = self.listeners(envelope)
        if envelope.reach == Reach.FLOOD:
            return self._flood(envelope, nodes, key)
        rules = self._rules(envelope, self._window(envelope, round_), key)
        if envelope.reach == Reach.NEIGHBOURS:
            return self._broadcast(envelope, nodes, rules)
        messages = _messages(envelope.source, envelope.sizes)
        messages["target"] = targets = targets_of(envelope)
        messages["way"] = self.routing.ways(envelope, targets)
        if rules.merge:
            return self._merge(nodes, messages, rules)
        counts = simulate(nodes, messages, _NO_FRAGMENTS, self.graph.earshot, self._links, rules)
        return self._conclude(nodes, messages, rules.window, counts)

    def _merge(self, nodes: Records, messages: Records, rules: Rules) -> Transfer:
        """Each depth has its band of the window, the deepest first, so that a relay has something to merge.

        A relay need only be awake for its children's band, and then until it has passed on what came.
        """
        depths = self.routing.hops[self.routing.costs.argmin(axis=0), np.arange(self.graph.size)]
        band = rules.window / depths.max()
        opens = np.minimum(depths.max() - depths, depths.max() - 1) * band
        wakes = np.maximum(depths.max() - depths - 1, 0) * band
        nodes["offer_at"] = np.where((nodes["listens"] & (depths > 0)) | (nodes["offer_at"] == 0), opens, NEVER)
        nodes["deaf_until"] = wakes
        counts = simulate(nodes, messages, _NO_FRAGMENTS, self.graph.earshot, self._links, rules._replace(window=band))
        expects_until = np.minimum(wakes + band + _FIRST_TRY, rules.deadline)
        listening = np.maximum(expects_until, nodes["last_active"]) - wakes
        return self._conclude(nodes, messages, rules.window, counts, listening)

    def _broadcast(self, envelope: Envelope, nodes: Records, rules: Rules) -> Transfer:
        source, routing = envelope.source, self.routing
        degrees = self._degrees[source]
        links, message_of = ranges(routing.first[source], degrees), np.repeat(np.arange(len(source)), degrees)
        messages = _messages(source, envelope.sizes)
        messages["receptions"] = np.cumsum(degrees) - degrees - routing.first[source]
        fragments = self.frames(envelope.sizes)[message_of]
        counts = simulate(nodes, messages, fragments, self.graph.earshot, self._links, rules)
        transfer = self._conclude(nodes, messages, rules.window, counts)
        listeners, whole = routing.receiver[links], fragments == 0
        transfer.latency[message_of[~whole & (listeners < self.audience(envelope))]] = np.nan
        transfer.heard = message_of[whole], listeners[whole]
        return transfer

    def _conclude(
        self, nodes: Records, messages: Records, window: float, counts: tuple[int, int], listening: Floats | None = None
    ) -> Transfer:
        """A listener is awake for the whole round unless `listening` says otherwise; a sender only until it is done."""
        fates, offered_at = messages["fate"], nodes["offered_at"]
        late = int(np.count_nonzero(fates == UNDER_WAY))
        end = self._end(nodes, window + _FIRST_TRY, late)
        latency = np.where(fates == FINISHED, messages["ended_at"] - offered_at[messages["source"]], np.nan)
        awake = np.where(nodes["listens"], end if listening is None else listening, nodes["last_active"] - offered_at)
        return Transfer(latency * self._tick, late, *counts, end * self._tick, self._usage(nodes, awake))

    def _flood(self, envelope: Envelope, nodes: Records, key: int) -> Transfer:
        """The root sends at once, and each repeater after a random delay. A node that has it sleeps when it is done."""
        routing, sensors, sent = self.routing, self.graph.sensors, len(envelope.source)
        if sent:
            self._flood_size = envelope.sizes
        on_air = float(self._airtime(self._flood_size, acknowledged=False)[0])
        depth = max(int(routing.routes.depth.max()), 1)
        longest_delay = min(_FLOOD_SPREAD * self._crowd * on_air, self._deadline() / 4 / depth)
        nodes["informed_at"][envelope.source] = 0
        messages = _messages(routing.repeaters, self._flood_size)
        fragments = self.frames(self._flood_size).repeat(len(routing.sender))
        rules = self._rules(envelope, longest_delay, key)
        counts = simulate(nodes, messages, fragments, self.graph.earshot, self._links, rules)

        informed_at = nodes["informed_at"]
        informed = informed_at < NEVER
        cut_short = bool(((messages["fate"] == UNDER_WAY) & informed[routing.repeaters]).any())
        expected = (depth - 1) * (longest_delay / 2 + _FIRST_TRY / 2 + on_air) + _FIRST_TRY
        end = self._end(nodes, expected, cut_short)
        awake = np.where(informed, np.maximum(informed_at, nodes["last_active"]), nodes["listens"] * end)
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

    def _deadline(self) -> int:
        return min(int(self.time_left / self._tick), NEVER - 1)

    def _rules(self, envelope: Envelope, window: float, key: int) -> Rules:
        return Rules(
            overhead=self.radio.frame_overhead,
            payload=self.radio.frame_payload,
            ack_bytes=self.radio.ack_bytes,
            retries=self.options.retries,
            merge=self.merges(envelope),
            broadcast=envelope.reach >= Reach.NEIGHBOURS,
            flood=envelope.reach == Reach.FLOOD,
            window=float(window),
            deadline=self._deadline(),
            key=key,
        )

    def _end(self, nodes: Records, planned: float, late: int) -> float:
        """The tick at which the round is over."""
        return self._deadline() if late else min(max(planned, nodes["last_active"].max()), self._deadline())

    def _usage(self, nodes: Records, awake: Floats) -> Usage:
        listening = np.maximum(awake - nodes["sent"] * standard.BYTE, 0) * self._tick
        return self.usage(nodes["sent"], nodes["heard"], listening)


def _messages(source: Ints, sizes: Ints) -> Records:
    """With no way given, each is a broadcast."""
    messages = np.zeros(len(source), MESSAGE)
    messages["source"], messages["size"], messages["way"] = source, sizes, -2
    return messages
