"""LoRaWAN class A in EU868: every sensor talks to one gateway by ALOHA, and hears it only just after it has talked.

Each uplink is followed by the node's two receive windows. Feedback is therefore fetched: in a slot where it is due,
every sensor first sends an empty frame to ask for it. Times are in seconds from the start of the run.
"""

from __future__ import annotations

import heapq
import itertools
import random
from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import Annotated, Literal, TypeAlias, cast

import numpy as np
from pydantic import Field, field_validator
from scipy import sparse

from sensornet.errors import listed
from sensornet.network.layout import Layout
from sensornet.network.ledger import Ledger
from sensornet.network.mac import lora
from sensornet.network.mac.base import RoundName
from sensornet.network.mac.lora import RECEIVE_DELAYS, Downlink, Gateway, Uplink, empty_window_seconds
from sensornet.network.mac.timed import TimedMac, Transfer, Usage, check_window
from sensornet.network.messages import Envelope, Reach, TrafficPattern
from sensornet.network.path_loss import Propagation
from sensornet.network.routes import Routing
from sensornet.numerics.arrays import Floats
from sensornet.options import MACS, Count, Invalid, NonNegative, Share
from sensornet.scenario.network import MacOptions, NetworkOptions

_FADE_MARGIN = 3
"""`auto` leaves this many standard deviations of fading to spare."""
_ACK_TIMEOUT = (1.0, 3.0)  # the least and most seconds before a retry
_ANSWER_SECONDS = 5.0
"""Enough for the longest answer in the second window."""
_NO_PEERS = (
    "under `mac: lorawan` nodes can talk to the gateway only, and this method needs them to talk to each other. "
    "Estimate at the fusion centre, as `kalman` and `silence_aware` do, or use `mac: csma` or `mac: tsch`."
)
Process: TypeAlias = Generator[float, None, None]
"""What one node does in a round. It yields the time at which it wants to go on."""


class LorawanOptions(MacOptions):
    radios = ("sx1276",)

    spreading_factor: Literal["auto", 7, 8, 9, 10, 11, 12] = "auto"
    """Each step about doubles the time on air. `auto` gives each sensor the lowest that its link budget allows."""
    channels: Annotated[Count, Field(le=64)] = 3
    """Each frame takes one of this many channels at random."""
    duty_cycle: Share = 0.01
    """The most of its time for which a node may be on air."""
    capture: bool = True
    """Whether a frame survives an overlap with one that is at least 6 dB weaker."""
    window_seconds: NonNegative | None = None
    """A sensor offers its message at a uniform time within this. By default it is the whole slot."""

    @field_validator("spreading_factor", mode="before")
    @classmethod
    def _known_factor(cls, value: object) -> object:
        if value == "auto" or value in range(lora.FASTEST, lora.SLOWEST + 1):
            return value
        raise ValueError(f"expected a whole number from 7 to 12, or `auto`, not '{value}'")


@dataclass(slots=True)
class _Sensor:
    address: int
    spreading_factor: int
    power_db: float
    """At the gateway."""
    payload: int
    """The most bytes in one frame."""
    duty: lora.DutyCycle
    busy_until: float = 0.0
    """When its last receive window closes."""


@dataclass(slots=True)
class _Message:
    """One message that a sensor sends or fetches."""

    sensor: _Sensor
    size: int
    fetches: bool
    offered_at: float = 0.0
    done_at: float = np.nan
    late: bool = False


@dataclass(slots=True)
class _Round:
    deadline: float
    dice: random.Random
    usage: Usage
    ended_at: float
    transmissions: int = 0
    collisions: int = 0


@MACS.register("lorawan", LorawanOptions)
class Lorawan(TimedMac):
    """LoRaWAN class A in EU868: long range and one hop, with ALOHA, a duty cycle, and no talk between sensors."""

    relays = False
    remedy = "The duty cycle makes a node wait after each frame. Send less, or raise `network.slot_seconds`."

    def __init__(self, routing: Routing, ledger: Ledger, pattern: TrafficPattern):
        super().__init__(routing, ledger, pattern)
        self._settings = cast(LorawanOptions, self.options.mac)
        self._gateway = Gateway(self._settings.capture, self._settings.duty_cycle)
        self._sensors = _sensors(routing)

    @classmethod
    def survey(cls, layout: Layout, options: NetworkOptions, seed: int) -> tuple[Layout, Propagation | None]:
        if options.has_given_links:
            return _links_to_gateway(layout), None
        if layout.links is not None:
            note = "Under `mac: lorawan` every sensor is one hop from the gateway: the topology gives only the places."
            layout = replace(layout, links=None, notes=(*layout.notes, note))
        if options.path_loss is None:
            return layout, None
        budget, gain_db = lora.BUDGET.changed_by(options.path_loss), _gain_db(cast(LorawanOptions, options.mac))
        budget = budget._replace(sensitivity_dbm=budget.sensitivity_dbm - gain_db)
        return layout, Propagation(budget, layout.positions, seed)

    @classmethod
    def check(cls, routing: Routing, pattern: TrafficPattern) -> None:
        if routing.graph.role == "gabp" or (routing.graph.role == "sensor" and pattern.peer_traffic):
            raise Invalid(_NO_PEERS)
        if pattern.feedback_period == 1:
            raise Invalid(
                "under `mac: lorawan` a sensor hears feedback only just after its own uplink, so to hear it in every "
                "slot it would have to send in every slot. Use a rule with no feedback, such as `delta` or `random`, "
                "or let the sensors fetch it now and then with `send.feedback: {kind: periodic, every: 10}`."
            )
        check_window(cast(LorawanOptions, routing.options.mac).window_seconds, pattern)

    def reroute(self, routing: Routing) -> None:
        super().reroute(routing)
        self._links: list[int] = routing.next_link[0].tolist() if self.graph.hosts else []

    def transfer(self, envelope: Envelope, round_: RoundName, key: int) -> Transfer:
        if envelope.reach == Reach.FLOOD:
            return self._fetch_feedback(envelope, key)
        if np.any(envelope.target != self.graph.sensors):
            raise Invalid(_NO_PEERS)
        offers = zip(envelope.source.tolist(), envelope.sizes.tolist(), strict=True)
        return self._run([_Message(self._sensors[source], size, False) for source, size in offers], self.time_left, key)

    def _fetch_feedback(self, envelope: Envelope, key: int) -> Transfer:
        """It may take half of the slot. With nothing to fetch the sensors still ask, and get no answer."""
        living = np.flatnonzero(self.routing.alive[: self.graph.sensors])
        size = int(envelope.sizes[0]) if len(envelope.sizes) else -1
        messages = [_Message(self._sensors[address], size, True) for address in living.tolist()]
        start, transfer = self._now(), self._run(messages, self.time_left / 2, key)
        done_at = np.array([message.done_at for message in messages])
        listeners = living[~np.isnan(done_at)] if size >= 0 else living[:0]
        transfer.latency = np.full(len(envelope.source), done_at.max(initial=start) - start)
        transfer.late = min(transfer.late, len(envelope.source))
        transfer.heard = np.zeros_like(listeners), listeners
        return transfer

    def _run(self, messages: list[_Message], seconds: float, key: int) -> Transfer:
        start, given = self._now(), self._settings.window_seconds
        round_ = _Round(start + seconds, random.Random(key), Usage(*np.zeros((4, self.graph.size))), start)
        window = seconds if given is None else min(given, seconds)
        agenda = []
        for address, group in itertools.groupby(messages, lambda message: message.sensor.address):
            own = list(group)
            offered_at = start + round_.dice.random() * min(window, self._latest_offer(own, seconds))
            if self._links[address] >= 0:
                agenda.append((offered_at, round_.dice.random(), address, self._work(own, offered_at, round_)))
        heapq.heapify(agenda)
        while agenda:
            _, rank, address, process = agenda[0]
            when = next(process, None)
            if when is None:
                heapq.heappop(agenda)
            else:
                heapq.heapreplace(agenda, (when, rank, address, process))
        latency: Floats = np.array([message.done_at - message.offered_at for message in messages])
        late = sum(message.late for message in messages)
        length = min(max(window, round_.ended_at - start), seconds)
        return Transfer(latency, late, round_.transmissions, round_.collisions, length, round_.usage)

    def _latest_offer(self, messages: list[_Message], seconds: float) -> float:
        """A sensor offers its messages early enough to send them, and to retry for up to half of the round."""
        sensor, overhead = messages[0].sensor, self.radio.frame_overhead
        sizes = [overhead + (0 if message.fetches else part) for message in messages for part in _parts(message)]
        airtimes = [lora.time_on_air(size, sensor.spreading_factor) for size in sizes]
        cycles = [max(airtime / sensor.duty.share, airtime + _ANSWER_SECONDS) for airtime in airtimes]
        needed = sum(cycles[:-1]) + airtimes[-1] + _ANSWER_SECONDS * messages[0].fetches
        spare = min(self.options.retries * sum(cycles), seconds / 2)
        return max(seconds - needed - spare, 0)

    def _work(self, messages: list[_Message], offered_at: float, round_: _Round) -> Process:
        for message in messages:
            message.offered_at, whole = offered_at, True
            for part in _parts(message):
                arrived_at = yield from self._frame(message, part, round_)
                whole = whole and arrived_at is not None
                if not whole and (message.late or message.fetches or self.options.retries):
                    break
            if whole and arrived_at is not None:
                message.done_at = arrived_at

    def _frame(self, message: _Message, part: int, round_: _Round) -> Generator[float, None, float | None]:
        """Send or fetch `part` bytes, with retries. Returns when they first arrived, if they did."""
        sensor, radio, usage, retries = message.sensor, self.radio, round_.usage, self.options.retries
        link, gateway = self._links[sensor.address], self.graph.sensors
        slot_end = self.ledger.slot * self.pattern.slot_seconds
        size = radio.frame_overhead + (0 if message.fetches else part)
        airtime = lora.time_on_air(size, sensor.spreading_factor)
        has_answer = message.fetches and message.size >= 0
        answer_payload, answer_size = (part, radio.frame_overhead + part) if has_answer else (0, radio.ack_bytes)
        arrived_at, pause = None, 0.0
        for _ in range(retries + 1):
            start = max(message.offered_at, sensor.duty.free_at, sensor.busy_until + pause)
            if start + airtime > round_.deadline or not sensor.duty.affords(airtime, slot_end):
                message.late = arrived_at is None
                break
            yield start
            channel = round_.dice.randrange(self._settings.channels)
            frame = Uplink(start, start + airtime, channel, sensor.spreading_factor, sensor.power_db)
            sensor.duty.spend(start, airtime)
            self._gateway.begin(frame)
            usage.sent_bytes[sensor.address] += size
            usage.send_seconds[sensor.address] += airtime
            round_.transmissions += 1
            yield frame.end

            answer = None
            if not self._gateway.end(frame):
                round_.collisions += 1
            elif round_.dice.random() < self.chance[link]:
                usage.heard_bytes[gateway] += size
                usage.listen_seconds[gateway] += airtime
                if arrived_at is None and not message.fetches:
                    arrived_at = frame.end
                if has_answer or retries:
                    deadline = round_.deadline if message.fetches else np.inf
                    answer = self._gateway.answer(frame, answer_payload, answer_size, deadline, slot_end)
            if answer:
                usage.sent_bytes[gateway] += answer_size
                usage.send_seconds[gateway] += answer.end - answer.start
                round_.transmissions += has_answer
            if answer and round_.dice.random() >= self.chance[self.routing.reverse[link]]:
                answer = None
            usage.listen_seconds[sensor.address] += _open_windows(sensor, frame, answer)
            round_.ended_at = max(round_.ended_at, answer.end if answer else frame.end)
            if answer:
                usage.heard_bytes[sensor.address] += answer_size
                return answer.end if message.fetches else arrived_at
            pause = round_.dice.uniform(*_ACK_TIMEOUT)
        return arrived_at

    def _now(self) -> float:
        return (self.ledger.slot - 1) * self.pattern.slot_seconds + self.clock


def _open_windows(sensor: _Sensor, frame: Uplink, answer: Downlink | None) -> float:
    """Returns the seconds of listening. The second window is skipped if the first brought a frame."""
    first, second = (empty_window_seconds(window, sensor.spreading_factor) for window in range(2))
    if answer is None:
        sensor.busy_until = frame.end + RECEIVE_DELAYS[1] + second
        return first + second
    sensor.busy_until = answer.end
    return answer.end - answer.start + first * answer.window


def _parts(message: _Message) -> list[int]:
    """The payload of each frame."""
    payload = message.sensor.payload
    return [min(payload, message.size - start) for start in range(0, message.size, payload)] or [0]


def _gain_db(settings: LorawanOptions) -> float:
    """What the highest spreading factor that may be used adds to the link budget."""
    highest = lora.SLOWEST if settings.spreading_factor == "auto" else settings.spreading_factor
    return lora.GAIN_DB * (highest - lora.FASTEST)


def _sensors(routing: Routing) -> list[_Sensor]:
    """With no `path_loss`, the default law still sets powers and spreading factors, but puts nobody out of range."""
    graph, settings = routing.graph, cast(LorawanOptions, routing.options.mac)
    if not graph.hosts:
        return []
    propagation = graph.propagation or Propagation(lora.BUDGET._replace(shadowing_db=0.0), graph.layout.positions, 0)
    margins = graph.margin_db(propagation, np.arange(graph.sensors), np.full(graph.sensors, graph.sensors))
    if graph.propagation:
        margins -= _gain_db(settings)
    steps = np.ceil((_FADE_MARGIN * propagation.budget.fading_db - margins) / lora.GAIN_DB)
    factors = np.clip(lora.FASTEST + steps, lora.FASTEST, lora.SLOWEST).astype(np.int64)
    if settings.spreading_factor != "auto":
        factors[:] = settings.spreading_factor
    most = routing.options.radio.frame_payload
    return [
        _Sensor(address, factor, margin, min(most, lora.MOST_PAYLOAD[factor]), lora.DutyCycle(settings.duty_cycle))
        for address, (factor, margin) in enumerate(zip(factors.tolist(), margins.tolist(), strict=True))
    ]


def _links_to_gateway(layout: Layout) -> Layout:
    """Of the links that the user gave, only these can be used."""
    gateway, links = layout.centre_place, sparse.coo_array(layout.links)
    direct = (links.row == gateway) | (links.col == gateway)
    unlinked = np.setdiff1d(np.arange(layout.sensors), [gateway, *links.row[direct]])
    if len(unlinked):
        raise Invalid(
            f"under `mac: lorawan` no node relays, and `links` has no link to '{layout.name(gateway)}' from "
            f"{listed(map(layout.name, unlinked.tolist()))}. Leave `links` out, so that each sensor reaches the "
            "gateway directly, or use `mac: csma` or `mac: tsch`.",
            "network",
            "topology",
        )
    kept = sparse.csr_array((links.data[direct], (links.row[direct], links.col[direct])), shape=links.shape)
    return replace(layout, links=kept)
