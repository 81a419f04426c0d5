"""A process that holds a private Ray for as long as its standard input is open.

Ray runs here rather than in the caller, because `ray.init` changes its process's group and reads its home folder.
However the caller ends, SIGKILL included, the pipe closes, and all of Ray's processes and files go.
"""

from __future__ import annotations

import os
import shutil
import signal
import site
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0", "RAY_USAGE_STATS_ENABLED": "0"}
"""The first binds Ray to the loopback address, on Linux too."""
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_LONGEST_FOLDER = 40  # Ray's sockets go inside, and a socket's path holds 107 bytes
_MARK = "address "


class Keeper:
    def __init__(self, process: subprocess.Popen[str], log: Path):
        self._process, self._log = process, log

    def address(self) -> str:
        """Waits until Ray is up."""
        for line in self._process.stdout or ():
            if line.startswith(_MARK):
                return line.removeprefix(_MARK).strip()
        raise ChildProcessError(f"Ray did not start: {self._log.read_text(errors='replace').strip()[-1000:]}")


@contextmanager
def private_ray(cores: int, token: str) -> Iterator[Keeper]:
    short = len(tempfile.gettempdir()) + 12 <= _LONGEST_FOLDER or not os.path.isdir("/tmp")
    with tempfile.TemporaryDirectory(prefix="sn-", dir=None if short else "/tmp", ignore_cleanup_errors=True) as home:
        # Without this file Ray asks three cloud metadata addresses where it is, even with usage statistics off.
        Path(home, "ray_bootstrap_config.yaml").write_text("provider: {type: local}\n")
        settings = {"HOME": home, "USERPROFILE": home, "PYTHONUSERBASE": site.getuserbase()}
        settings |= LOOPBACK | ONE_THREAD | {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": token}
        with (log := Path(home, "keeper.log")).open("w") as errors:
            process = subprocess.Popen(
                [sys.executable, "-P", __file__, home, str(cores)],
                env=os.environ | settings,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=errors,
                text=True,
                start_new_session=True,
            )
        try:
            yield Keeper(process, log)
        finally:
            while process.returncode is None:
                with suppress(KeyboardInterrupt):  # it takes a moment, and must not be cut short
                    process.communicate()


def _keep(home: str, cores: int) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        import ray

        store = int(min(2e9, 0.1 * psutil.virtual_memory().total))
        ray.init("local", num_cpus=cores, include_dashboard=False, object_store_memory=store, _temp_dir=home)
        print(_MARK + ray.get_runtime_context().gcs_address, flush=True)
        sys.stdin.read()
    finally:
        _end_descendants()
        if sys.exc_info()[0] in (None, BrokenPipeError):  # otherwise the caller reads the log first
            shutil.rmtree(home, ignore_errors=True)
    os._exit(0)  # there is nothing left for Ray's exit handlers to do


def _end_descendants() -> None:
    """All are stopped first, so that none starts another on the way."""
    found: set[psutil.Process] = set()
    while new := set(psutil.Process().children(recursive=True)) - found:
        found |= new
        for process in new:
            with suppress(psutil.Error):
                process.suspend()
    for process in found:
        with suppress(psutil.Error):
            process.kill()
    while found:
        for process in list(found):
            with suppress(psutil.Error):
                if process.status() != psutil.STATUS_ZOMBIE:
                    continue
                process.wait(0)
            found.remove(process)


if __name__ == "__main__":
    _keep(sys.argv[1], int(sys.argv[2]))
