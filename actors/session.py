"""A connection to Ray: the caller's own, one to a cluster, or one to a private Ray. Each is left as it was found."""

from __future__ import annotations

import logging
import os
import secrets
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any
from unittest import mock
from urllib.parse import urlsplit

from sensornet_actors.keeper import private_ray

from sensornet.scenario.errors import InputError

_QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
    # Give up on something that listens but is not Ray within seconds, not minutes.
    "RAY_gcs_server_port_wait_time_s": "1",
    "RAY_py_gcs_connect_timeout_s": "5",
}


def caller_has_ray() -> bool:
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()


@contextmanager
def ray_session(address: str | None, cores: int) -> Iterator[None]:
    """`cores` is for a private Ray, which starts only if there is no `address` and the caller has none running."""
    with ExitStack() as stack:
        if caller_has_ray():
            _check_workers(address or "the running Ray")
        elif address:
            _join(stack, address)
            _check_workers(address)
        else:
            token = secrets.token_hex(32)
            keeper = stack.enter_context(private_ray(cores, token))
            import ray  # noqa: F401  # while the keeper starts

            settings = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": token}
            stack.enter_context(_connected(keeper.address(), settings, loopback=True))
        yield


def _join(stack: ExitStack, address: str) -> None:
    loopback = address != "auto" and _reach(address)
    from ray.exceptions import AuthenticationError

    has_token = {"RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH"} & set(os.environ) or Path.home().joinpath(
        ".ray/auth_token"
    ).exists()
    attempts = [{}, {"RAY_AUTH_MODE": "token"}] if has_token and "RAY_AUTH_MODE" not in os.environ else [{}]
    for settings in attempts:
        try:
            stack.enter_context(_connected(address, settings, loopback))
            return
        except AuthenticationError:
            cause = (
                "it refused the token, or there is none. Set RAY_AUTH_TOKEN, or RAY_AUTH_TOKEN_PATH, to the cluster's."
            )
        except (ConnectionError, RuntimeError, ValueError) as error:
            cause = " ".join(str(error).split())
            break
    raise InputError(f"cannot join the Ray cluster at {address}: {cause}", field="--address")


def _reach(address: str) -> bool:
    """Whether the address is a loopback one. Ray itself would go on trying a dead address for minutes."""
    try:
        parts = urlsplit(f"//{address}")
        if not parts.hostname or parts.port is None:
            raise ValueError
        with socket.create_connection((parts.hostname, parts.port), timeout=5) as connection:
            return connection.getpeername()[0] in ("127.0.0.1", "::1")
    except ValueError:
        cause = f"expected the head node's HOST:PORT, such as 10.0.0.1:6379, or `auto`; got '{address}'"
    except OSError as error:
        cause = f"cannot reach {address} ({error.strerror or error}). Is the Ray cluster running there?"
    raise InputError(cause, field="--address")


@contextmanager
def _connected(address: str, settings: dict[str, str], loopback: bool) -> Iterator[None]:
    """Ray reads its settings once, and the caller may have imported it already: so it is made to read them again."""
    import ray
    from ray._private import ray_constants
    from ray._raylet import AuthenticationTokenLoader, Config  # type: ignore[attr-defined]

    def read_settings() -> None:
        Config.initialize("")
        AuthenticationTokenLoader.instance().reset_cache()

    with ExitStack() as stack:
        stack.callback(read_settings)
        stack.enter_context(mock.patch.dict(os.environ, _QUIET | settings))
        if loopback:
            stack.enter_context(mock.patch.object(ray_constants, "ENABLE_RAY_CLUSTER", False))
        read_settings()
        stack.callback(ray.shutdown)
        handler = signal.getsignal(signal.SIGTERM)
        ray.init(address, logging_level=logging.ERROR, log_to_driver=False)
        if threading.current_thread() is threading.main_thread() and handler is not None:
            signal.signal(signal.SIGTERM, handler)
        yield


def worker_nodes() -> list[dict[str, Any]]:
    """The living nodes that offer cores; or all living nodes, if none does."""
    import ray

    nodes = sorted((node for node in ray.nodes() if node["Alive"]), key=lambda node: node["NodeID"])
    return [node for node in nodes if node["Resources"].get("CPU")] or nodes


def on_node(node: dict[str, Any]) -> Any:
    """A scheduling strategy: this node while it lives, and any other after that."""
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

    return NodeAffinitySchedulingStrategy(node["NodeID"], soft=True)


def _check_workers(cluster: str) -> None:
    import ray

    def installed() -> str:  # a local function travels by value, so it runs where sensornet is missing too
        try:
            return f"sensornet {metadata.version('sensornet')}"
        except metadata.PackageNotFoundError:
            return "no sensornet"

    nodes, probe = worker_nodes(), ray.remote(num_cpus=0)(installed)
    found = ray.get([probe.options(scheduling_strategy=on_node(node)).remote() for node in nodes])
    for node, theirs in zip(nodes, found, strict=True):
        if theirs != installed():
            raise InputError(
                f"version mismatch: node {node['NodeManagerAddress']} of {cluster} has {theirs}, and this machine "
                f"has {installed()}. Install the same version on every node.",
                field="--address",
            )
