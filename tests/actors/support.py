"""Comparing results, and catching the nodes of plugin.py in mid-run."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from threading import Event

import pandas as pd
import psutil

from sensornet.results.runs.record import TRAFFIC

PLUGIN = Path(__file__).with_name("plugin.py")
PATIENCE = 90
"""Seconds. It only keeps a broken test from hanging."""


def assert_same(found, expected):
    """The ledger exactly, and all else but the time to 1e-9."""
    assert found.failures == expected.failures
    optional = ["estimates"] * expected.manifest["save_estimates"] + ["rounds"] * expected.manifest["compare_to_centre"]
    for name in ["summary", "slots", "nodes", "trace", *optional]:
        ours, theirs = (getattr(each, name).drop(columns="seconds", errors="ignore") for each in (found, expected))
        assert len(theirs)
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-9, atol=1e-9, obj=name)
        exact = list(theirs) if name == "nodes" else [column for column in theirs if column in TRAFFIC]
        pd.testing.assert_frame_equal(ours[exact], theirs[exact], check_exact=True, obj=name)


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return found


class Watch:
    """The test's end of the `watched` kinds."""

    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()

    def scenario(self, *methods, **more):
        """Of the methods `central` and `gabp`, on a lossy network, so that a run that is redone must draw the same."""
        watched = {"kind": "watched", "folder": str(self.folder)}
        estimators = {"central": watched, "gabp": watched | {"kind": "watched_gabp", "nodes": 2}}
        return {
            "slots": 4,
            "world": {"kind": "diffusion", "sensors": 6},
            "network": {"loss": 0.1, "slot_seconds": 60},
            "methods": {name: {"send": watched, "estimate": estimators[name]} for name in methods},
        } | more

    def visits(self):
        """The role, process and parent process of each arrival at the watched slot since this was last asked."""
        paths = list(self.folder.glob("visit *"))
        for path in paths:
            path.unlink()
        return [(role, int(pid), int(parent)) for _, role, pid, parent, _ in (path.name.split() for path in paths)]

    def wait_for_visit(self, parent):
        wait_for(lambda: list(self.folder.glob(f"visit * * {parent} *")))

    def set_trap(self, bait):
        """For the next node with this role, or on the Ray node whose raylet has this process id."""
        (self.folder / f"trap {bait}").touch()

    def caught(self):
        return next((psutil.Process(int(path.name.split()[1])) for path in self.folder.glob("caught *")), None)

    def release(self):
        for path in self.folder.glob("caught *"):
            path.unlink()

    @contextmanager
    def trapping(self, bait, action):
        """While the body runs, catch one process and call `action` on it."""
        over = Event()

        def hunt():
            wait_for(lambda: self.caught() or over.is_set())
            try:
                assert self.caught(), "nothing was caught"
                action(self.caught())
            finally:
                self.release()

        self.set_trap(bait)
        with ThreadPoolExecutor(1) as pool:
            hunting = pool.submit(hunt)
            try:
                yield
            finally:
                over.set()
            hunting.result()
