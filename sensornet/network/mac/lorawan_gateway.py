"""A LoRaWAN gateway: which uplinks it receives, and in which of a node's two receive windows it can answer.

Times are in seconds from the start of the run. Frames are announced in the order of time. The gateway has one
transmitter, and hears nothing while that is on.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from sensornet.network.mac.lora import MOST_PAYLOAD, SLOWEST, DutyCycle, symbol_seconds, time_on_air

WINDOW_DELAYS = (1.0, 2.0)
"""From the end of an uplink to each receive window."""
_WINDOW_SYMBOLS = 8
_SECOND_BAND_SHARE = 0.1
_DEMODULATORS = 8
_CAPTURE_DB = 6.0
_MEMORY_SECONDS = 30.0
"""Longer than any frame."""


@dataclass(slots=True, eq=False)
class Uplink:
    start: float
    end: float
    channel: int
    spreading_factor: int
    power_db: float
    collided: bool = False
    demodulated: bool = False


class Downlink(NamedTuple):
    window: int
    """0 or 1."""
    start: float
    end: float


def empty_window_seconds(window: int, spreading_factor: int) -> float:
    """A window stays open long enough to detect a preamble. The second is always at the slowest rate."""
    return _WINDOW_SYMBOLS * symbol_seconds(SLOWEST if window else spreading_factor)


class Gateway:
    def __init__(self, capture: bool, duty_cycle: float):
        self._capture_db = _CAPTURE_DB if capture else float("inf")
        self._bands = DutyCycle(duty_cycle), DutyCycle(max(duty_cycle, _SECOND_BAND_SHARE))
        self._on_air: dict[tuple[int, int], set[Uplink]] = {}
        """By channel and spreading factor. Frames that differ in either do not disturb each other."""
        self._demodulating = 0
        self._downlinks: list[Downlink] = []

    def begin(self, frame: Uplink) -> None:
        rivals = self._on_air.setdefault((frame.channel, frame.spreading_factor), set())
        for rival in rivals:
            lead_db = frame.power_db - rival.power_db
            frame.collided |= lead_db < self._capture_db
            rival.collided |= -lead_db < self._capture_db
        rivals.add(frame)
        frame.demodulated = self._demodulating < _DEMODULATORS
        self._demodulating += frame.demodulated

    def end(self, frame: Uplink) -> bool:
        """Returns whether the frame was spared by all that overlapped it."""
        self._on_air[frame.channel, frame.spreading_factor].remove(frame)
        self._demodulating -= frame.demodulated
        return frame.demodulated and not frame.collided and not self._is_sending(frame.start, frame.end)

    def answer(self, frame: Uplink, payload: int, size: int, deadline: float, slot_end: float) -> Downlink | None:
        """Send `size` bytes in the first window that the duty cycle allows, if that ends by the deadline."""
        self._downlinks = [each for each in self._downlinks if each.end > frame.end - _MEMORY_SECONDS]
        for window, spreading_factor in enumerate((frame.spreading_factor, SLOWEST)):
            band, start = self._bands[window], frame.end + WINDOW_DELAYS[window]
            airtime = time_on_air(size, spreading_factor, crc=False)
            fits = payload <= MOST_PAYLOAD[spreading_factor] and start + airtime <= deadline
            allowed = band.free_at <= start and band.affords(airtime, slot_end)
            if fits and allowed and not self._is_sending(start, start + airtime):
                band.spend(start, airtime)
                self._downlinks.append(Downlink(window, start, start + airtime))
                return self._downlinks[-1]
        return None

    def _is_sending(self, start: float, end: float) -> bool:
        return any(each.start < end and start < each.end for each in self._downlinks)
