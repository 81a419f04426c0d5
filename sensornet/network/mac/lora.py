"""LoRa in the EU868 band: time on air, payload limits, sensitivity, and the duty cycle."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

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
_PREAMBLE = 8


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
    """One transmitter in one band. Times are in seconds from the start of the run.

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
