"""Turns an uplink into an arrival: whose it is, which slot it belongs to, and what it holds."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import ClassVar

import numpy as np

from sensornet.deploy.design import Design
from sensornet.deploy.ordering import PAST, Arrival
from sensornet.deploy.uplinks import Unusable, Uplink, seconds_of
from sensornet.readers.ids import id_key

_ABSURD = 1e5
"""A value this many times as far out as any in the table is garbage, and could cost a filter all its digits."""
_ON_TIME = 1e-6
"""In seconds: a message at the very start of a slot is in it, however its time was rounded."""
_EDGE = 0.51
"""In slots after a slot's time. A reading is sent after it is taken, so one that is halfway belongs to the earlier."""
_STEADY = 0.15
"""In slots: how far past the edge a device may drift before it is filed under the other slot."""
_SPELLINGS = 10  # for each sensor, so that a stream of new spellings cannot fill the memory


class Roster:
    remembers: ClassVar = {"phases": "_phases", "rounds_down": "_rounds_down", "on_own_port": "_on_own_port"}

    def __init__(self, design: Design):
        self._design = design
        self._names = _by_spelling({name: name for name in (*design.sensors, *design.added)})
        self._names |= _by_spelling(design.devices)
        self._most_names = _SPELLINGS * len(self._names)
        self._places = {name: place for place, name in enumerate(design.sensors)}
        self._largest_value = _ABSURD * max(design.largest_reading, 1)
        self._earliest = 1 if design.first_slot is None else 1 - design.training_slots
        self._phases: dict[str, float] = {}
        """By sensor: how long after its slot's time its last uplink came, in slots."""
        self._rounds_down = False
        """Release 99ba139 filed an uplink under the slot in which it came, and a table that it began goes on so."""
        self._on_own_port: dict[str, int] = {}
        """The sensors that have sent the firmware's payloads on the firmware's port, and that port."""

    def slot_at(self, seconds: float) -> int:
        """The last slot whose time has come."""
        return math.floor(self._position(seconds + _ON_TIME))

    def foresee(self, uplink: Uplink) -> None:
        """Notes a device that uses the firmware's port. Its other ports then carry other data."""
        if uplink.port is None or self._names.get(uplink.sensor) in self._on_own_port:
            return
        with suppress(Unusable, ValueError):
            name = self._name_of(uplink)
            sensor = self._layout(name, uplink)
            if uplink.port == self._design.ports[sensor]:
                self._design.formats[sensor].unpack(uplink.payload)
                self._on_own_port.setdefault(name, self._design.ports[sensor])

    def arrival(self, uplink: Uplink) -> Arrival:
        """Raises `Unusable` with the reason if it makes none."""
        name = self._name_of(uplink)
        if uplink.port is not None:
            if name not in self._on_own_port:
                self.foresee(uplink)
            elif uplink.port != self._on_own_port[name]:
                reason = "on another port than the one that its device sends readings on"
                raise Unusable(reason, f"{uplink.sensor}: port {uplink.port}")
        seconds = seconds_of(uplink.time)
        position = self._position(seconds)
        if position < self._earliest - 0.5:
            raise Unusable(PAST, uplink.time)
        sensor = self._layout(name, uplink)
        try:
            number, entries = self._design.formats[sensor].unpack(uplink.payload)
        except ValueError as error:
            reason = "a payload that this folder's firmware does not send"
            raise Unusable(reason, f"{uplink.sensor}: {error}") from None
        for entry in entries:
            for value in entry.values:
                if abs(value) > self._largest_value:
                    raise Unusable("an absurd value", f"{uplink.sensor}: {value:.3g}")
        added = "" if name in self._places else name
        slot = self.slot_at(seconds) if self._rounds_down else self._file(name, position)
        return Arrival(slot, seconds, sensor, uplink.payload, int(uplink.counter or 0), number, entries, added)

    def _position(self, seconds: float) -> float:
        return (seconds - (self._design.first_slot or 0)) / self._design.slot_seconds + 1

    def _file(self, name: str, position: float) -> int:
        """The nearest slot. A device near the edge between two stays on its side, whatever its jitter."""
        slot = math.ceil(position - _EDGE)
        if (phase := self._phases.get(name)) is not None:
            steady = round(position - phase)
            if abs(position - steady) < 0.5 + _STEADY and abs(position - steady - phase) < 2 * _STEADY:
                slot = steady
        self._phases[name] = position - slot
        return slot

    def _layout(self, name: str, uplink: Uplink) -> int:
        """The model's sensor of this name. For one that was added, a sensor whose payloads are laid out alike."""
        place = self._places.get(name)
        return self._design.sensor_on(uplink.port) if place is None else place

    def _name_of(self, uplink: Uplink) -> str:
        if (name := self._names.get(uplink.sensor)) is not None:
            return name
        for spelling in (id_key(uplink.sensor), _slug(uplink.sensor)):
            if (name := self._names.get(spelling)) is not None:
                if len(self._names) < self._most_names:
                    self._names[uplink.sensor] = name
                return name
        if (name := self._names.get(id_key(uplink.eui or uplink.sensor))) is None:
            raise Unusable("an unknown device", uplink.sensor)
        return name


class AlarmWatch:
    """Finds the readings that cross a limit of `send.alarm`, as they arrive."""

    remembers: ClassVar = {"sensors": "_sensors"}

    def __init__(self, design: Design, wait: int):
        self._design = design
        self._disorder = (wait + 2) * design.slot_seconds
        self._sensors: dict[str, dict] = {}
        """By name: the time of its latest uplink, and the quantities that were then below or above their limits."""

    def crossings(self, arrival: Arrival, is_timely: bool) -> Iterator[tuple[int, str]]:
        """For each, how many slots old it is, and what to say. Duplicates and overtaken uplinks give none."""
        design = self._design
        if design.alarm_limits is None:
            return
        name = arrival.added or design.sensors[arrival.sensor]
        known = self._sensors.setdefault(name, {"time": -math.inf, "sides": {}})
        behind = known["time"] - arrival.time
        if behind >= 0 and not (is_timely and behind > self._disorder):  # or else the earlier one's time was wrong
            return
        known["time"] = arrival.time
        for age, rows, values in arrival.entries:
            for row, value in zip(rows, values, strict=True):
                low, high = design.alarm_limits[:, row]
                side = "below" if value < low else "above" if value > high else None
                quantity = design.quantities.each[design.quantities.of_row[row]]
                if side != known["sides"].get(quantity.name):
                    known["sides"][quantity.name] = side
                    reading, limit = quantity.offset + quantity.scale * np.array([value, low if value < low else high])
                    state = f"{side} its limit of {limit:.6g}" if side else "back within its limits"
                    yield age, f"{' '.join(filter(None, (name, quantity.name)))} reads {reading:.6g}, {state}"


def _slug(name: str) -> str:
    """As The Things Stack wants a device's id: `Bay 1` is `bay-1`."""
    return "-".join(re.findall(r"[^\W_]+", id_key(name))) or name


def _by_spelling(sensors: dict[str, str]) -> dict[str, str]:
    """The same mapping, and also by any looser spelling of a key that no other key shares."""
    found: dict[str, str] = {}
    for spelling in (_slug, id_key, str):
        keys = [spelling(name) for name in sensors]
        counts = Counter(keys)
        found |= {key: sensor for key, sensor in zip(keys, sensors.values(), strict=True) if counts[key] == 1}
    return found
