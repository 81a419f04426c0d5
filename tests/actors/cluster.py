"""A real two-node Ray cluster on loopback, with token authentication, held by a process of its own.

Run as a script, this file is that process. It adds a node for each line of its input, and ends them all after it.
"""

import json
import os
import secrets
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import psutil

from sensornet_actors.keeper import LEAN, LOOPBACK, ONE_THREAD, end_descendants, shun_cloud_metadata, without_services

_QUICK_TO_MISS_A_NODE = {"RAY_health_check_initial_delay_ms": "0", "RAY_health_check_period_ms": "300"}
_LEVEL_WITH_OTHER_TESTS = {"RAY_worker_niceness": "0"}


class Cluster:
    def __init__(self, process, token, log):
        self._process, self.token, self._log = process, token, log
        self.head, self.worker = self._add_node(), self._add_node()
        """Each node's raylet, which is the parent of its workers."""

    def _add_node(self):
        print(file=self._process.stdin, flush=True)
        for line in self._process.stdout:
            if line.startswith("["):
                self.address, raylet = json.loads(line)
                return psutil.Process(raylet)
        raise ChildProcessError(self._log.read_text())

    def kill_worker_node(self):
        """As if its power were cut: nothing on it has time to say so."""
        processes = [self.worker, *self.worker.children(recursive=True)]
        for action in (psutil.Process.suspend, psutil.Process.kill):
            for process in filter(psutil.Process.is_running, processes):
                action(process)

    def replace_worker_node(self):
        self.worker = self._add_node()


@contextmanager
def two_nodes():
    token = secrets.token_hex(32)
    with tempfile.TemporaryDirectory(prefix="snc-", dir="/tmp") as home, open(log := Path(home, "log"), "w") as errors:
        settings = {"HOME": home, "RAY_TMPDIR": home, "RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": token}
        settings |= LOOPBACK | LEAN | ONE_THREAD | _QUICK_TO_MISS_A_NODE | _LEVEL_WITH_OTHER_TESTS
        with subprocess.Popen(
            [sys.executable, "-P", __file__],
            env=os.environ | settings | {"RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/"},
            cwd=home,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=errors,
            text=True,
            start_new_session=True,
        ) as process:
            yield Cluster(process, token, log)


def _hold():
    shun_cloud_metadata(Path.home())
    try:
        from ray.cluster_utils import Cluster

        cluster = Cluster(shutdown_at_exit=False)
        for _ in sys.stdin:
            with without_services():
                node = cluster.add_node(num_cpus=1, include_dashboard=False)
            print(json.dumps([cluster.address, node.all_processes["raylet"][0].process.pid]), flush=True)
    finally:
        end_descendants()
    os._exit(0)


if __name__ == "__main__":
    _hold()
