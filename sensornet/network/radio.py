"""Radios: the frame format, the bit rate, and the energy that a byte takes to send and to hear."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sensornet.numerics.arrays import Floats
from sensornet.options import RADIOS, Count, Kind, NonNegative, Positive, Whole


class RadioOptions(Kind):
    bit_rate: Positive = 250_000.0
    """Bits per second on air."""
    frame_overhead: Whole = 17
    """Bytes that each frame adds. IEEE 802.15.4 has 6 in the physical layer and 11 in the link layer."""
    frame_payload: Count = 116
    """The most bytes of payload in a frame. Longer messages are cut into several."""
    ack_bytes: Whole = 11
    """An acknowledgement's bytes on air."""


class Cc2420Options(RadioOptions):
    send_mw: NonNegative = 57.42
    """Power while sending, in milliwatts."""
    listen_mw: NonNegative = 62.0
    """Power while receiving, in milliwatts."""


class FirstOrderOptions(RadioOptions):
    electronics_nj: NonNegative = 50.0
    """Nanojoules per bit at each end."""
    free_space_pj: NonNegative = 10.0
    """The amplifier's picojoules per bit and m², at short range."""
    multipath_pj: NonNegative = 0.0013
    """The amplifier's picojoules per bit and m⁴, beyond the distance at which the two meet."""


class ByteEnergy(NamedTuple):
    """Joules per byte."""

    send: Floats
    """For each of the given distances."""
    listen: float


@RADIOS.register("cc2420", Cc2420Options)
def cc2420(options: Cc2420Options, distances: Floats) -> ByteEnergy:
    """A radio of fixed power: the CC2420 at 0 dBm, or yours if you give its figures."""
    seconds = 8 / options.bit_rate
    return ByteEnergy(np.full(len(distances), 1e-3 * options.send_mw * seconds), 1e-3 * options.listen_mw * seconds)


@RADIOS.register("first_order", FirstOrderOptions)
def first_order(options: FirstOrderOptions, distances: Floats) -> ByteEnergy:
    """A radio whose amplifier spends just enough to cover the distance."""
    amplifier = np.maximum(options.free_space_pj * distances**2, options.multipath_pj * distances**4)
    return ByteEnergy(8e-9 * options.electronics_nj + 8e-12 * amplifier, 8e-9 * options.electronics_nj)
