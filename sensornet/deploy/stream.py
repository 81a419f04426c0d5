"""`receive`: a `Receiver` between a file or a pipe of uplinks and a CSV.

Rows are written before the state that counts them, and the state knows the length of the CSV. A restart cuts the CSV
back to that length and writes the rest again, so a kill at any moment neither loses nor doubles a row. Rows that the
state could not write again by itself are set aside before they are cut.
"""

from __future__ import annotations

import copy
import io
import itertools
import os
import shutil
import sys
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

from filelock import FileLock, Timeout
from pydantic_core import to_json  # writes floats exactly, and ten times as fast as `repr`

from sensornet.deploy.health.account import MEANINGS, STATUSES
from sensornet.deploy.listening import REPLACED, SlotEstimate
from sensornet.deploy.ordering import DUPLICATE, RESUMED
from sensornet.deploy.receiver import Receiver, Row
from sensornet.deploy.sorting import LIVE_SECONDS, in_order
from sensornet.errors import InputError
from sensornet.readers.options import count
from sensornet.results.files import cell, replacing

_WORK_PER_SAVE = 40
"""While uplinks keep coming, saving gets only this small a part of the time."""
_TAIL_BYTES = 256
_CELLS = 6  # that `_template` takes


def receive(
    folder: Path, source: str, out: Path | None, state: Path | None, wait: int | None, say: Callable[[str], None]
) -> None:
    paths = [path.resolve() for path in (None if source == "-" else Path(source), out, state) if path]
    if len(set(paths)) < len(paths):
        raise InputError("SOURCE, --out and --state must be different files")
    with ExitStack() as stack:
        try:
            uplinks = sys.stdin.buffer if source == "-" else stack.enter_context(open(source, "rb"))
        except OSError as error:
            raise InputError(
                f"the uplinks cannot be read: {error.strerror}. Name a file, or - for a pipe.", source
            ) from None
        if state:
            stack.callback(_locked(state).release)
        stream = _Stream(folder, state, wait, say)
        stream.attach(stack.enter_context(_opened(out)) if out else sys.stdout.buffer, out)
        try:
            stream.run(uplinks)
        finally:
            stream.sum_up()
        stream.check_use("standard input" if source == "-" else source)


def _locked(state: Path) -> FileLock:
    """The state itself is replaced at each save, so the lock is on a file beside it. It ends with the process."""
    path = state.resolve()
    try:
        path.parent.stat()  # or the lock would make the folder
        lock = FileLock(path.with_name(f".{path.name}.lock"))
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError("another receiver is using this state. Stop it first.", state) from None
    except OSError as error:
        raise InputError(f"the state cannot be written here: {error.strerror}", state) from None
    return lock


def _opened(path: Path) -> IO[bytes]:
    try:
        return path.open("a+b")
    except OSError as error:
        raise InputError(f"the rows cannot be written here: {error.strerror}", path) from None


class _Stream(Receiver):
    """Writes its rows in place of returning them."""

    def __init__(self, folder: Path, state: Path | None, wait: int | None, say: Callable[[str], None]):
        super().__init__(folder, wait=1 if wait is None else wait, state=state, say=say)
        self._state = state
        self._grace = min(LIVE_SECONDS, self._seconds) if wait is None else wait * self._seconds
        self._slots = self._told = self._offered = 0

    def attach(self, file: IO[bytes], path: Path | None) -> None:
        """Find the place to go on from in the CSV. A file that is missing or empty gets a header."""
        self._file = file
        self._is_file = path is not None and path.is_file()
        size = file.seek(0, os.SEEK_END) if self._is_file else 0
        self._has_status |= self._is_file and not size  # a table that goes on keeps its columns
        self._lay_out()
        length, checksum = self._saved.get("out") or (None, None)
        if path and length is not None and size >= length and zlib.crc32(self._tail(length)) == checksum:
            if size > length and not self._would_write_again(length):
                self._set_aside(path, length)
            file.truncate(length)
        elif size > len(self._header) or not self._header.startswith(self._tail(size)):
            mend = (
                "It is not the one that the state was saved with" if self._saved else "Only --state can go on with it"
            )
            raise InputError(f"this file is not empty. {mend}, so name another.", path)
        else:
            if size:
                file.truncate(0)
            file.write(self._header)
        self._keep()

    def _lay_out(self) -> None:
        has_quantities = bool(self._design.model.quantities)
        columns = b"time,sensor,value,low,high,heard" + b",quantity" * has_quantities + b",status" * self._has_status
        self._header = columns + b"\n"
        self._template = b"".join(_template(*labels) for labels in self._labels)
        self._endings = {status: f",{status}".encode() * self._has_status for status in MEANINGS}

    def _would_write_again(self, length: int) -> bool:
        """Whether the rows past this length are just those of the open slots, as the end of an input leaves them."""
        rows = io.BytesIO()
        twin = copy.deepcopy(self, {id(self._file): rows, id(self._say): lambda _: None})
        twin.finish()
        self._file.seek(length)
        return rows.getvalue().startswith(self._file.read(rows.tell() + 1))

    def _set_aside(self, path: Path, length: int) -> None:
        names = (path.with_stem(f"{path.stem}.set-aside-{number}") for number in itertools.count(1))
        aside = next(name for name in names if not name.exists())
        with replacing(aside) as file:
            self._file.seek(0)
            file.write(self._file.readline())
            self._file.seek(length)
            shutil.copyfileobj(self._file, file)
        self._say(f"{path} has rows from after the state was saved. They are set aside in {aside}.")

    def run(self, uplinks: IO[bytes]) -> None:
        live_lag = None
        next_save = 0.0
        is_saved = True
        silence = self._longest_silence() * self._seconds
        for found, is_idle, is_quiet, read_at in in_order(uplinks, self._seconds, silence, self._foresee):
            slot = self._ordering.next
            latest = self._ordering.latest_time
            self._offered += len(found)
            for each in found:
                self._take(each)
            self._deliver(self._due())
            lag = read_at - self._ordering.latest_time
            if self._ordering.latest_time != latest and abs(lag) < LIVE_SECONDS:
                live_lag = max(lag, 0)  # or a clock that is ahead of the server's would make uplinks late
            if live_lag is not None and is_quiet:
                self.advance(time.time() - live_lag - self._grace)
            self._file.flush()
            self._tell()
            has_written = self._ordering.next != slot
            is_saved = is_saved and not found and not has_written
            start = time.monotonic()
            if not is_saved and (is_idle or start >= next_save or (has_written and not self._is_file)):
                self._keep()
                is_saved = True
                next_save = start + _WORK_PER_SAVE * (time.monotonic() - start)
        self._keep()
        if self._is_file or not self._state:  # rows on a pipe could not be taken back when more uplinks come
            self.finish()
        self._file.flush()

    def sum_up(self) -> None:
        self._say(f"Wrote {count(self._slots, 'slot')}. Skipped {sum(self.skipped.values()):,} uplinks or lines.")
        for reason, times in self.skipped.most_common():
            self._say(f"  {times:,} {self._explained(reason)}")

    def check_use(self, source: str) -> None:
        """Fails if nothing could be used. A state may be given nothing new."""
        faults = self.skipped
        for harmless in (RESUMED, DUPLICATE, REPLACED):
            del faults[harmless]
        if not self._offered and not self._state:
            raise InputError("this has no uplinks", source)
        if self._offered and faults.total() >= self._offered:
            reason = self._explained(faults.most_common(1)[0][0])
            raise InputError(f"nothing here could be used. The commonest reason: {reason}", source)

    def _tell(self) -> None:
        """Each reason when it first comes up, since a live stream has no end at which to sum up."""
        for reason in list(self._skipped.counts)[self._told :]:
            self._say(f"Skipping: {self._explained(reason)}")
        self._told = len(self._skipped.counts)

    def _explained(self, reason: str) -> str:
        example = self._skipped.examples.get(reason)
        return reason if example is None else f"{reason}, such as {example!r}"

    def _keep(self) -> None:
        self._file.flush()
        if self._state:
            if self._is_file:
                os.fsync(self._file.fileno())
            try:
                self.save(self._state)
            except (FileNotFoundError, PermissionError, NotADirectoryError) as error:
                raise InputError(f"the state cannot be written here: {error.strerror}", self._state) from None

    def _more_to_save(self) -> dict[str, Any]:
        if not self._is_file:
            return {}
        length = self._file.seek(0, os.SEEK_END)
        return {"out": [length, zlib.crc32(self._tail(length))]}

    def _tail(self, end: int) -> bytes:
        if not end:
            return b""
        return self._file.read(end - self._file.seek(max(end - _TAIL_BYTES, 0)))

    def _deliver(self, slots: Iterator[SlotEstimate]) -> list[Row]:
        endings = [self._endings[status] for status in STATUSES]
        for due in slots:
            numbers = to_json(self._numbers(due).ravel().tolist())[1:-1].replace(b"NaN", b"").split(b",")
            stamp = self._stamp(due.slot).encode()
            cells = [stamp] * (_CELLS * len(due.heard))
            for place in range(3):
                cells[1 + place :: _CELLS] = numbers[place::3]
            cells[4::_CELLS] = [b"True" if heard else b"False" for heard in due.heard.tolist()]
            cells[5::_CELLS] = [endings[status] for status in due.verdict.statuses.tolist()]
            self._file.write(self._template % tuple(cells))
            for row in self._added_rows(due):
                own = stamp, to_json(row.value), b"", b"", b"True", self._endings[row.status]
                self._file.write(_template(row.sensor, row.quantity) % own)
            self._slots += 1
        return []


def _template(sensor: str, quantity: str | None) -> bytes:
    """Of a row. It takes the time, three numbers, whether it was heard, and its status with a comma before it."""
    return f"%b,{_kept(sensor)},%b,%b,%b,%b{f',{_kept(quantity)}' if quantity else ''}%b\n".encode()


def _kept(name: str) -> str:
    """As a cell, within a template."""
    return cell(name).replace("%", "%%")
