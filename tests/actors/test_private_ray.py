"""A Ray that sensornet starts is on loopback alone, and nothing of it outlives the command, however that ends."""

import ipaddress
import json
import os
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

import sensornet

from .support import PATIENCE, PLUGIN, assert_same, wait_for

pytestmark = [pytest.mark.xdist_group("ray"), pytest.mark.filterwarnings("ignore::UserWarning")]


class Command:
    """A Python process, as a shell would start it, with a home and a temporary folder of its own."""

    def __init__(self, folder, *arguments, under_uv=False):
        self.home, self.temporary = Path(folder, "home"), Path(folder, "tmp")
        self.home.mkdir()
        self.temporary.mkdir()
        cache = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        # Ray knows `uv run` by an ancestor's command line, so a shell that is named uv runs a script named run.
        Path(folder, "run").write_text('"$@"; exit $?')
        launcher = ["uv", "run"] if under_uv else []
        self.process = psutil.Popen(
            [*launcher, sys.executable, *map(str, arguments)],
            executable="/bin/sh" if under_uv else None,
            env=os.environ | {"HOME": self.home, "TMPDIR": self.temporary, "XDG_CACHE_HOME": cache},
            cwd=folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job ignores it
        )
        self._sessions = {self.process.pid}

    def processes(self):
        """All that it has started. Orphans are known by their sessions."""
        with suppress(psutil.Error):
            self._sessions |= {_session(child) for child in self.process.children(recursive=True)} - {None}
        return [process for process in psutil.process_iter() if _session(process) in self._sessions]

    def has_started(self, name):
        with suppress(psutil.Error):
            return any(process.name() == name for process in self.processes())

    def wait_until(self, condition):
        wait_for(lambda: condition() or self.process.poll() is not None)
        assert self.process.poll() is None, self.process.communicate()
        self.processes()

    def finish(self):
        """Its status and standard error, once it is seen to have left nothing behind."""
        _, errors = self.process.communicate(timeout=PATIENCE)
        if self.process.returncode == -signal.SIGKILL:
            wait_for(lambda: not self.processes())
        assert not self.processes()
        assert not list(self.temporary.iterdir())
        assert not list(self.home.iterdir())
        return self.process.returncode, errors


def _session(process):
    with suppress(psutil.Error, ProcessLookupError):
        return None if process.status() == psutil.STATUS_ZOMBIE else os.getsid(process.pid)


@pytest.fixture
def python():
    commands = []
    with tempfile.TemporaryDirectory(prefix="t", dir="/tmp") as folder:  # short, so that Ray's files go there

        def start(*arguments, **options):
            (own := Path(folder, str(len(commands)))).mkdir()
            commands.append(Command(own, *arguments, **options))
            return commands[-1]

        yield start
        for process in (process for command in commands for process in command.processes()):
            with suppress(psutil.Error):
                process.kill()


@pytest.fixture
def run(python, tmp_path):
    def run(scenario, *flags):
        (path := tmp_path / "scenario.yaml").write_text(json.dumps(scenario))
        common = "--plugin", PLUGIN, "--out", tmp_path / "out", "--save-estimates"
        return python("-m", "sensornet", "run", path, *common, *flags)

    return run


def assert_on_loopback(command):
    sockets = {process: process.net_connections() for process in command.processes() if _session(process)}
    listeners = {process.name() for process in sockets if any(each.status == "LISTEN" for each in sockets[process])}
    assert {"gcs_server", "raylet", command.process.name()} <= listeners
    for each in (each for some in sockets.values() for each in some):
        for end in filter(None, (each.laddr, each.raddr)):
            assert ipaddress.ip_address(end.ip.removeprefix("::ffff:")).is_loopback, each


def test_sigkill_and_then_resume(run, watch, tmp_path):
    scenario = watch.scenario("central", runs=3)
    watch.set_trap("centre")
    killed = run(scenario, "--jobs", 2)
    killed.wait_until(lambda: watch.caught() and len(list(tmp_path.glob("out/.parts/*.npz"))) == 2)
    killed.process.kill()
    assert killed.finish()[0] == -signal.SIGKILL

    watch.release()
    watch.visits()
    watch.set_trap("centre")
    resumed = run(scenario, "--engine", "ray", "--sensors-per-actor", 6, "--resume")
    resumed.wait_until(watch.caught)
    assert_on_loopback(resumed)
    assert list(resumed.temporary.iterdir()), "Ray's files are where this test looks for them"
    watch.release()
    assert resumed.finish() == (0, "")
    assert [role for role, _, _ in watch.visits()].count("centre") == 1, "only the unfinished run is done again"
    assert_same(sensornet.Results(tmp_path / "out"), sensornet.run(scenario, save_estimates=True))


def test_an_error(run, watch, tmp_path):
    watch.set_trap("centre")
    command = run(watch.scenario("central"), "--jobs", 2, "--no-report")
    command.wait_until(watch.caught)
    (tmp_path / "out/.parts").touch()  # where a folder must go
    watch.release()
    status, errors = command.finish()
    assert (status, errors.count("\n")) == (1, 1), errors


def test_a_run_that_ray_kills_for_lack_of_memory_is_given_up(run, watch, tmp_path, monkeypatch):
    """Ray is told that any memory in use is too much, and its own setting says to try such runs for ever."""
    monkeypatch.setenv("RAY_memory_usage_threshold", "0")
    monkeypatch.setenv("RAY_memory_monitor_refresh_ms", "20")
    monkeypatch.setenv("RAY_task_oom_retries", "-1")
    watch.set_trap("centre")
    status, _ = run(watch.scenario("central"), "--jobs", 2, "--no-report").finish()
    (failure,) = sensornet.Results(tmp_path / "out").failures
    assert status == 1 and "OutOfMemoryError" in failure["error"]


@pytest.mark.parametrize("moment", ["start-up", "mid-run"])
def test_ctrl_c(run, watch, moment):
    watch.set_trap("centre")
    command = run(watch.scenario("central"), "--engine", "ray", "--sensors-per-actor", 6)
    command.wait_until(watch.caught if moment == "mid-run" else lambda: command.has_started("gcs_server"))
    os.killpg(command.process.pid, signal.SIGINT)
    status, errors = command.finish()
    assert (status, errors.count("\n")) == (130, 1), errors
    assert errors.startswith("Interrupted.")


def test_sigkill_during_start_up(run, watch):
    command = run(watch.scenario("central"), "--engine", "ray")
    command.wait_until(lambda: command.has_started("gcs_server"))
    command.process.kill()
    assert command.finish()[0] == -signal.SIGKILL


TWICE = """
import os, signal
import psutil, ray
from sensornet_actors.session import ray_session

def state():
    return dict(os.environ), os.getpgrp(), os.getcwd(), list(map(signal.getsignal, (signal.SIGINT, signal.SIGTERM)))

before = state()
for _ in range(2):
    with ray_session(None, 1):
        assert not ray.get_runtime_context().runtime_env, "workers would be started by uv, in a copy of the folder"
        assert ray.get(ray.remote(lambda: os.getpid()).remote()) != os.getpid()
        assert ray.get_runtime_context().gcs_address.startswith("127.0.0.1:")
    assert not ray.is_initialized()
    assert state() == before
    assert not psutil.Process().children()
"""


def test_two_in_a_row_under_uv_leave_a_caller_that_imported_ray_as_it_was(python):
    assert python("-c", TWICE, under_uv=True).finish() == (0, "")


CTRL_C_IN_THE_IMPORT = """
import signal, sys
from sensornet_actors.connection import import_ray

def press_ctrl_c(event, arguments):
    if event == "import" and arguments[0] == "ray._private.worker":
        signal.raise_signal(signal.SIGINT)

sys.addaudithook(press_ctrl_c)
try:
    import_ray()
except KeyboardInterrupt:
    sys.exit(130 if "ray" in sys.modules else "Ray is half imported")
"""


def test_ctrl_c_waits_until_ray_is_imported(python):
    assert python("-c", CTRL_C_IN_THE_IMPORT).finish() == (130, "")
