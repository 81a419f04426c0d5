"""`Receiver`: real uplinks in, and each slot's estimates out, once and in order."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

from sensornet.deploy.exported import load_design
from sensornet.deploy.health.account import FLEET, MEANINGS, STATUSES
from sensornet.deploy.listening import Listening, SlotEstimate
from sensornet.deploy.ordering import Arrival, Ordering, Skipped
from sensornet.deploy.roster import AlarmWatch, Roster
from sensornet.deploy.state import read_state, write_state
from sensornet.deploy.uplinks import Lines, Unusable, Uplink, from_event, seconds_of
from sensornet.errors import InputError
from sensornet.numerics.arrays import Floats
from sensornet.numerics.memory import remembered, restored

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class _Fields(NamedTuple):
    time: datetime
    """The slot's time."""
    sensor: str
    value: float
    low: float
    high: float
    """The ends of the 95% interval. They are NaN under an estimator that has none, such as `hold`."""
    heard: bool
    quantity: str | None
    """If the sensors are boards."""


class Row(_Fields):
    """One estimate. Programs unpack its seven fields, so `status` is an attribute beside them."""

    status = "ok"
    """Or why the row deserves doubt: `outage`, `overdue`, `implausible`, `stuck`, `stale` or `new`."""

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, status={self.status!r})"


class Receiver:
    """The receiver of a folder that `sensornet export` wrote. Each method returns the rows that have become due.

    A slot is due when `wait` further slots have passed, by the uplinks' times. Bad uplinks raise nothing, and are
    counted in `skipped`. If `state` names a file that `save` wrote, the receiver goes on from there. `say` is called
    with a line for each alarm, and for each change in a device's status or the fleet's.
    """

    remembers: ClassVar = {
        "offset": "_offset",
        "has_status": "_has_status",
        "announced": "_announced",
        "roster": "_roster",
        "alarms": "_alarms",
        "ordering": "_ordering",
    }

    def __init__(
        self,
        folder: str | Path,
        *,
        wait: int = 1,
        state: str | Path | None = None,
        say: Callable[[str], None] | None = None,
    ):
        if not isinstance(wait, int) or wait < 0:
            raise InputError(f"expected a whole number of slots from 0; got {wait}", field="wait")
        design, self._digest = load_design(Path(folder).expanduser())
        self._design = design
        self._seconds = design.slot_seconds
        self._say = say or (lambda line: None)
        names = [design.sensors[sensor] for sensor in design.model.sensor_of_row]
        quantities = [design.quantities.each[place].name or None for place in design.quantities.of_row]
        self._labels = list(zip(names, quantities, strict=True))

        self._lines = Lines()
        self._skipped = Skipped()
        self._roster = Roster(design)
        self._alarms = AlarmWatch(design, wait)
        self._ordering = Ordering(wait, self._longest_silence(), self._seconds, self._skipped)
        self._listening: Listening | None = None
        self._offset = 0
        """The model's slot, less that of the grid. It is not 0 only if the table had no dates."""
        self._has_status = True
        """Whether the table has that column. One that release 99ba139 began has not."""
        self._announced: list[str] = []
        """The added sensors that have been heard."""
        self._is_finished = False
        self._saved = self._restore(Path(state)) if state is not None and Path(state).exists() else {}

    @property
    def skipped(self) -> Counter[str]:
        """How many uplinks were not used, by reason."""
        return Counter(self._skipped.counts)

    def add(self, time: datetime | str | float, sensor: str, payload: bytes, counter: int | None = None) -> list[Row]:
        """One uplink. A time with no zone is in UTC, and a number is seconds since 1970. `counter` is the frame's."""
        self._take(Uplink(time, str(sensor), bytes(payload), counter))
        return self._deliver(self._due())

    def feed(self, message: str | bytes | Mapping[str, Any]) -> list[Row]:
        """One message of The Things Stack or ChirpStack, as text or parsed; or a line of a CSV of uplinks."""
        if isinstance(message, bytes):
            message = message.decode(errors="replace")
        if isinstance(message, str):
            for found in self._lines.read(message + "\n"):
                self._take(found)
        else:
            self._take(message)
        return self._deliver(self._due())

    def advance(self, time: datetime | str | float) -> list[Row]:
        """Say that all uplinks before this time have come, so that slots fall due while the sensors are silent."""
        try:
            self._ordering.advance(self._roster.slot_at(seconds_of(time)))
        except Unusable as error:
            raise InputError(f"{error.args[0]}: {time}") from None
        return self._deliver(self._due())

    def finish(self) -> list[Row]:
        """End the stream: all rows up to the last uplink's slot, as well as they are known. `save` first to go on."""
        for reason in self._lines.end():
            self._take(reason)
        self._ordering.finish()
        rows = self._deliver(self._due())
        self._is_finished = True
        return rows + self._deliver(self._owed())

    def save(self, state: str | Path) -> None:
        """Write all that is needed to go on from here. The file is replaced whole or not at all."""
        self._check_unfinished()
        parts = remembered(self) | {"listening": remembered(self._listening)}
        write_state(Path(state), {"design": self._digest, **parts, **self._more_to_save()})

    def _more_to_save(self) -> dict[str, Any]:
        return {}

    def _restore(self, path: Path) -> dict[str, Any]:
        try:
            state = read_state(path)
            if state["design"] != self._digest:
                raise InputError("this state is from another exported folder. Name a new file.", path)
            restored(self, state)
            self._ordering.resume()
            if (listening := state["listening"]) is not None:
                self._listening = restored(Listening(self._design, listening["first_slot"], self._skipped), listening)
        except InputError:
            raise
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
            raise InputError(f"this is not a receiver's state, or it is damaged: {error}", path) from None
        return state

    def _check_unfinished(self) -> None:
        if self._is_finished:
            raise RuntimeError("this receiver has finished")

    def _longest_silence(self) -> int:
        """With room for two messages in a row to be lost."""
        return 3 * (self._design.rule.usual_gap + self._design.deployment.method.batch - 1)

    def _foresee(self, uplink: Uplink) -> None:
        self._roster.foresee(uplink)

    def _take(self, found: Uplink | Mapping[str, Any] | Unusable) -> None:
        try:
            if isinstance(found, Unusable):
                raise found
            arrival = self._roster.arrival(found if isinstance(found, Uplink) else from_event(found))
        except Unusable as reason:
            self._skipped.add(*reason.args)
            return
        is_timely = self._ordering.add(arrival)
        for age, text in self._alarms.crossings(arrival, is_timely):
            self._say(f"{self._stamp(arrival.slot - age + self._offset)} alarm: {text}")

    def _time_of(self, slot: int) -> datetime:
        """Of one of the model's slots."""
        return _EPOCH + timedelta(seconds=(self._design.first_slot or 0) + (slot - self._offset - 1) * self._seconds)

    def _stamp(self, slot: int) -> str:
        return self._time_of(slot).isoformat().replace("+00:00", "Z")

    def _due(self) -> Iterator[SlotEstimate]:
        self._check_unfinished()
        while due := self._ordering.take():
            slot, arrivals = due
            if self._listening and self._listening.coming != slot + self._offset:
                yield from self._owed()
                leap = f"from {self._stamp(self._listening.coming)} to {self._stamp(slot + self._offset)}"
                self._say(f"The uplinks' times leap {leap}. The slots between are left out.")
                self._listening = None
            if self._listening is None:
                self._listening = self._start(slot, arrivals)
            if not arrivals and (following := self._ordering.following()):
                self._listening.foresee(following, following[0].slot + self._offset)
            while self._listening.coming <= slot + self._offset:
                is_last = self._listening.coming == slot + self._offset
                if estimate := self._listening.step(arrivals if is_last else []):
                    yield self._announce(estimate)

    def _start(self, slot: int, arrivals: list[Arrival]) -> Listening:
        """From the slot of the oldest reading that these uplinks hold."""
        first = slot - max(arrival.entries[0].age for arrival in arrivals)
        self._offset = 1 - first if self._design.first_slot is None else 0
        return Listening(self._design, first + self._offset, self._skipped)

    def _owed(self) -> Iterator[SlotEstimate]:
        """The slots that a method which waits has not given yet."""
        if self._listening:
            yield from map(self._announce, self._listening.catch_up())

    def _announce(self, due: SlotEstimate) -> SlotEstimate:
        changes = [
            ("the fleet" if sensor == FLEET else self._design.sensors[sensor], STATUSES[status])
            for sensor, status in due.verdict.changes
        ]
        for name, _, _ in due.added:
            if name not in self._announced:
                self._announced.append(name)
                changes.append((name, "new"))
        for name, status in changes:
            self._say(f"{self._stamp(due.slot)} {name}: {status}{MEANINGS[status]}")
        return due

    def _numbers(self, due: SlotEstimate) -> Floats:
        """(rows, 3): the value and the ends of its interval, in the readings' own units."""
        return self._design.quantities.unscaled(due.verdict.numbers(due.estimate)).T

    def _added_rows(self, due: SlotEstimate) -> Iterator[Row]:
        """The model knows nothing of an added sensor, so its readings are given as they were heard."""
        quantities = self._design.quantities
        for name, place, scaled in due.added:
            value = float(quantities.offsets[place] + quantities.scales[place] * scaled)
            row = Row(self._time_of(due.slot), name, value, float("nan"), float("nan"), True, self._labels[place][1])
            row.status = "new"
            yield row

    def _deliver(self, slots: Iterator[SlotEstimate]) -> list[Row]:
        rows = []
        for due in slots:
            time = self._time_of(due.slot)
            columns = self._labels, self._numbers(due).tolist(), due.heard.tolist(), due.verdict.statuses.tolist()
            for (sensor, quantity), (value, low, high), heard, status in zip(*columns, strict=True):
                rows.append(Row(time, sensor, value, low, high, heard, quantity))
                if status:
                    rows[-1].status = STATUSES[status]
            rows += self._added_rows(due)
        return rows
