"""LoRa in the EU868 band: time on air, payload limits, sensitivity, the duty cycle, and what a gateway receives.

Times are in seconds from the start of the run.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

from sensornet.network.path_loss import LinkBudget

BANDWIDTH = 125_000
FASTEST, SLOWEST = 7, 12
"""Spreading factors."""
MOST_PAYLOAD = {7: 242, 8: 242, 9: 115, 10: 51, 11: 51, 12: 51}
GAIN_DB = 2.5
"""What each step of the spreading factor adds to the link budget."""
BUDGET = LinkBudget(
    send_dbm=14.0, sensitivity_dbm=-130.0, loss_at_1m_db=94.1, exponent=2.08, shadowing_db=3.57, fading_db=2.0
)
"""At the fastest spreading factor."""
RECEIVE_DELAYS = (1.0, 2.0)  # from the end of an uplink to RX1 and to RX2
_PREAMBLE = 8  # symbols, which is also how long an empty receive window stays open
_RX2_DUTY_CYCLE = 0.1  # of the band at 869.525 MHz
_DEMODULATORS = 8  # of an SX1301 gateway
_CAPTURE_DB = 6.0  # the lead with which a frame survives another, as in LoRaSim
_MEMORY_SECONDS = 30.0  # longer than any frame


def symbol_seconds(spreading_factor: int, bandwidth: float = BANDWIDTH) -> float:
    return 2**spreading_factor / bandwidth


@functools.lru_cache(maxsize=4096)
def time_on_air(
    frame_bytes: int,
    spreading_factor: int,
    *,
    bandwidth: float = BANDWIDTH,
    coding_rate: int = 1,
    crc: bool = True,
    low_rate: bool | None = None,
) -> float:
    """Seconds, with an explicit header. A `coding_rate` of 1 to 4 stands for 4/5 to 4/8.

    `low_rate` is the optimisation for long symbols, which is on by default where they last 16 ms or more.
    """
    symbol = symbol_seconds(spreading_factor, bandwidth)
    if low_rate is None:
        low_rate = symbol >= 0.016
    bits = 8 * frame_bytes - 4 * spreading_factor + 28 + 16 * crc
    blocks = max(math.ceil(bits / (4 * (spreading_factor - 2 * low_rate))), 0)
    return (_PREAMBLE + 4.25 + 8 + blocks * (coding_rate + 4)) * symbol


@dataclass(slots=True)
class DutyCycle:
    """One transmitter in one band.

    After a frame it stays silent until the frame is only `share` of the time since it began. Nor does it borrow from
    the future: at the end of every slot it has been on air for at most `share` of the run so far.
    """

    share: float
    free_at: float = 0.0
    used: float = 0.0

    def affords(self, airtime: float, slot_end: float) -> bool:
        return self.used + airtime <= self.share * slot_end

    def spend(self, start: float, airtime: float) -> None:
        self.used += airtime
        self.free_at = start + airtime / self.share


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
    return _PREAMBLE * symbol_seconds(SLOWEST if window else spreading_factor)


class Gateway:
    """It has one transmitter, and hears nothing while that is on. Frames are announced in the order of time."""

    def __init__(self, capture: bool, duty_cycle: float):
        self._capture_db = _CAPTURE_DB if capture else float("inf")
        self._bands = DutyCycle(duty_cycle), DutyCycle(max(duty_cycle, _RX2_DUTY_CYCLE))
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
            band, start = self._bands[window], frame.end + RECEIVE_DELAYS[window]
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
