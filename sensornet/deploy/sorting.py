"""Puts a file of uplinks, or a burst of them on a pipe, in the order of their times.

Servers give their logs newest first or device by device. The uplinks wait in a temporary SQLite database, which keeps a
few megabytes in memory and the rest on disk. Those that come in a row, within one slot's length, share a record.
"""

from __future__ import annotations

import itertools
import marshal  # unlike SQLite's own types, it takes any text and any whole number
import math
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from operator import itemgetter
from typing import IO, Any, NamedTuple

from sensornet.deploy.reading import pieces_of
from sensornet.deploy.uplinks import Lines, Unusable, Uplink, seconds_of
from sensornet.errors import InputError

LIVE_SECONDS = 60.0
"""An uplink is live if it is read this soon after its time."""
_FIRST_WAIT_SECONDS = 1.0
"""A pipe's first uplinks wait this long, in case they are the start of a download."""
_STALL_SECONDS = 5.0
"""A download that is out of order is taken to have ended after such a pause."""
STRAY = "a time far from those of the uplinks before and after it"
_MOST_STRAYS = 20
_ORDERLY = 3
"""A log has a direction if it moves this many times as often that way as the other."""
_BLOCK_UPLINKS = 1000
_FIRST = itemgetter(0)


class Block(NamedTuple):
    found: list[Uplink | Unusable]
    is_idle: bool
    """Whether nothing more has come, or is being held back."""
    is_quiet: bool
    """Whether, moreover, nothing came in the last moments, so that the clock may close slots."""
    read_at: float
    """When the latest uplink came."""


def in_order(file: IO[bytes], slot: float, silence: float, foresee: Callable[[Uplink], None]) -> Iterator[Block]:
    """A file is read to its end first, and a pipe for as long as it looks like a download. Live uplinks pass at once.

    `silence` is the longest that a working network keeps silent. It and `slot` are in seconds. Each uplink is shown
    to `foresee` when it is read. While none come, empty blocks do.
    """
    try:
        with closing(sqlite3.connect("")) as database:
            yield from _blocks(file, _Sorter(database, slot, silence), foresee)
    except sqlite3.OperationalError as error:
        raise InputError(f"the uplinks cannot be sorted: {error}. Set TMPDIR to a folder with room for them.") from None


def _blocks(file: IO[bytes], sorter: _Sorter, foresee: Callable[[Uplink], None]) -> Iterator[Block]:
    lines = Lines()
    first_read_at = math.inf
    read_at = 0.0
    usual_lag = 0.0  # of the uplinks that passed last, since the server's clock may differ from this machine's
    for text, is_idle in itertools.chain(pieces_of(file), [(None, True)]):
        uplinks, reasons = _dated(lines.end() if text is None else lines.read(text), foresee)
        now = time.time()
        if uplinks:
            first_read_at = min(first_read_at, now)
            read_at = now
            sorter.add(uplinks)
        lag = read_at - sorter.last_time
        is_stream = not sorter.moves_back or min(abs(lag), abs(lag - usual_lag)) < LIVE_SECONDS
        has_waited = now - first_read_at >= _FIRST_WAIT_SECONDS if is_stream else now - read_at >= _STALL_SECONDS
        is_quiet = is_idle and text == "" and not sorter.count
        if sorter.count and (text is None or (is_idle and has_waited)):
            usual_lag = lag
            yield from (Block(found, False, False, read_at) for found in sorter.take())
        yield Block(reasons, is_idle and not sorter.count, is_quiet, read_at)


def _dated(
    found: list[Uplink | Unusable], foresee: Callable[[Uplink], None]
) -> tuple[list[tuple[Any, ...]], list[Uplink | Unusable]]:
    """The fields of the uplinks, with their times in seconds, and the reasons to skip the rest."""
    uplinks = []
    reasons: list[Uplink | Unusable] = []
    for each in found:
        try:
            if isinstance(each, Unusable):
                raise each
            uplinks.append((seconds_of(each.time), *each[1:]))
            foresee(each)
        except Unusable as reason:
            reasons.append(reason)
    return uplinks, reasons


class _Sorter:
    def __init__(self, database: sqlite3.Connection, slot: float, silence: float):
        self._database = database
        self._slot = slot
        self._silence = silence
        database.execute("CREATE TABLE uplinks (span REAL, fields BLOB)")
        database.execute("CREATE INDEX by_span ON uplinks (span)")
        self._clear()

    def _clear(self) -> None:
        self._database.execute("DELETE FROM uplinks")
        self._database.commit()
        self.count = 0
        self._first_time = self.last_time = 0.0
        """Of the uplinks as they came."""
        self._moves_on = self.moves_back = 0
        """How often the times have moved by a slot or more."""
        self._moved_to = 0.0

    def add(self, uplinks: list[tuple[Any, ...]]) -> None:
        times = list(map(_FIRST, uplinks))
        if not self.count:
            self._first_time = self._moved_to = times[0]
        self.count += len(uplinks)
        self.last_time = times[-1]
        for seconds in times:
            if abs(move := seconds - self._moved_to) >= self._slot:
                self._moves_on += move > 0
                self.moves_back += move < 0
                self._moved_to = seconds
        spans = itertools.groupby(uplinks, lambda fields: fields[0] // self._slot)
        records = ((span, marshal.dumps(list(group))) for span, group in spans)
        self._database.executemany("INSERT INTO uplinks VALUES (?, ?)", records)

    def take(self) -> Iterator[list[Uplink | Unusable]]:
        """All that were added, from the oldest, a block at a time."""
        start, end = self._believed_span()
        uplinks = self._sorted(1)
        while block := list(itertools.islice(uplinks, _BLOCK_UPLINKS)):
            yield [Uplink._make(fields) if start <= fields[0] <= end else Unusable(STRAY) for fields in block]
        self._clear()

    def _sorted(self, sign: int) -> Iterator[tuple[Any, ...]]:
        """From the oldest, or with a `sign` of −1 from the newest."""
        direction = "ASC" if sign > 0 else "DESC"
        records = self._database.execute(f"SELECT span, fields FROM uplinks ORDER BY span {direction}, rowid")
        for _, group in itertools.groupby(records, _FIRST):
            uplinks = itertools.chain.from_iterable(marshal.loads(fields) for _, fields in group)
            yield from sorted(uplinks, key=_FIRST, reverse=sign < 0)

    def _believed_span(self) -> tuple[float, float]:
        """Sorting gathers wrong times at either end, where they would seem to agree.

        So a few uplinks beyond a long silence are believed only if the log itself begins or ends with them.
        """
        if self._moves_on > _ORDERLY * self.moves_back:
            return self._believed_end(-1, self._first_time), self._believed_end(1, self.last_time)
        if self.moves_back > _ORDERLY * self._moves_on:
            return self._believed_end(-1, self.last_time), self._believed_end(1, self._first_time)
        return -math.inf, math.inf

    def _believed_end(self, sign: int, own_end: float) -> float:
        """The latest time, or with a `sign` of −1 the earliest."""
        most = min(_MOST_STRAYS, self.count // 2)
        outermost = [sign * fields[0] for fields in itertools.islice(self._sorted(-sign), most + 1)]
        pairs = itertools.pairwise(outermost)
        ends = [inner for outer, inner in pairs if outer - max(inner, sign * own_end) > self._silence]
        return sign * min(ends, default=math.inf)
