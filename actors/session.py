"""A connection to Ray: the caller's own, one to a cluster, or one to a private Ray. Each is left as it was found."""

from __future__ import annotations

import logging
import os
import secrets
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any
from unittest import mock

from sensornet_actors.address import reach, same_place
from sensornet_actors.cluster import check_versions
from sensornet_actors.keeper import private_ray

from sensornet.scenario.errors import InputError

_QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
    "RAY_IGNORE_UNHANDLED_ERRORS": "1",
}
_IMPATIENT = {"RAY_gcs_server_port_wait_time_s": "1", "RAY_py_gcs_connect_timeout_s": "5"}
_TOKEN_MODE = {"RAY_AUTH_MODE": "token"}


def caller_has_ray() -> bool:
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()


@contextmanager
def ray_session(address: str | None, cores: int) -> Iterator[None]:
    """`cores` is for a private Ray, which starts only if there is no `address` and the caller has none running."""
    with ExitStack() as stack:
        if caller_has_ray():
            current = sys.modules["ray"].get_runtime_context().gcs_address
            if address and address != "auto" and not same_place(address, current):
                cause = f"this process is already connected to the Ray at {current}. Call ray.shutdown() first."
                raise InputError(cause, field="--address")
            check_versions(current)
        elif address:
            _join(stack, address)
            check_versions(address)
        else:
            token = secrets.token_hex(32)
            keeper = stack.enter_context(private_ray(cores, token))
            _import_ray()  # while the keeper starts
            stack.enter_context(_connected(keeper.address(), _TOKEN_MODE | {"RAY_AUTH_TOKEN": token}, loopback=True))
        yield


def _import_ray() -> None:
    """Importing Ray sets environment variables."""
    with mock.patch.dict(os.environ):
        import ray  # noqa: F401


def _join(stack: ExitStack, address: str) -> None:
    def refusal(cause: str) -> InputError:
        return InputError(f"cannot join the Ray cluster at {address}: {cause}", field="--address")

    loopback = address != "auto" and reach(address)
    _import_ray()
    from ray._private.services import find_node_ids
    from ray.exceptions import AuthenticationError

    if not find_node_ids():
        raise refusal("this machine is not one of its nodes. Run `ray start --address HOST:PORT --num-cpus 0` here.")
    for settings in _ways_to_authenticate():
        try:
            with suppress(AuthenticationError):
                stack.enter_context(_connected(address, _IMPATIENT | settings, loopback))
                return
        except (ConnectionError, RuntimeError, ValueError) as error:
            raise refusal(" ".join(str(error).split())) from None
    raise refusal("it refused the token, or there is none. Set RAY_AUTH_TOKEN or RAY_AUTH_TOKEN_PATH to the cluster's.")


def _ways_to_authenticate() -> list[dict[str, str]]:
    """The user need not set RAY_AUTH_MODE. A token is shown only to a cluster that refuses us without it."""
    if not os.environ.get("RAY_AUTH_TOKEN") and (path := os.environ.get("RAY_AUTH_TOKEN_PATH")):
        with suppress(OSError):
            if Path(path).read_bytes().strip():
                path = None
        if path:  # Ray would abort the process
            raise InputError(
                f"there is no token to be read in {path}, which RAY_AUTH_TOKEN_PATH names", field="--address"
            )
    return [{}] if "RAY_AUTH_MODE" in os.environ else [{}, _TOKEN_MODE]


@contextmanager
def _connected(address: str, settings: dict[str, str], loopback: bool) -> Iterator[None]:
    """Ray reads its settings once, and the caller may have imported it already: so it is made to read them again."""
    import ray
    from ray._private import ray_constants, worker
    from ray._raylet import AuthenticationTokenLoader, Config  # type: ignore[attr-defined]

    def read_settings() -> None:
        Config.initialize("")
        AuthenticationTokenLoader.instance().reset_cache()

    def print_notice(notice: dict[str, Any], *rest: Any, show: Any = worker.print_to_stdstream, **more: Any) -> None:
        if "worker processes have been started" not in str(notice["lines"]):  # more actors than cores is intended
            show(notice, *rest, **more)

    with ExitStack() as stack:
        stack.callback(read_settings)
        stack.enter_context(mock.patch.dict(os.environ, _QUIET | settings))
        stack.enter_context(mock.patch.object(worker, "print_to_stdstream", print_notice))
        if loopback:
            stack.enter_context(mock.patch.object(ray_constants, "ENABLE_RAY_CLUSTER", False))
        read_settings()
        stack.callback(_shut_down)
        handler = signal.getsignal(signal.SIGTERM)
        ray.init(address, logging_level=logging.ERROR, log_to_driver=False)
        _set_handler(signal.SIGTERM, handler)
        yield


def _shut_down() -> None:
    """A second Ctrl-C waits: a connection that is left half closed aborts the process when its token is withdrawn."""
    import ray

    handler, pressed = signal.getsignal(signal.SIGINT), []
    _set_handler(signal.SIGINT, handler and (lambda *_: pressed.append(True)))
    try:
        ray.shutdown()
    finally:
        _set_handler(signal.SIGINT, handler)
    if pressed:
        signal.raise_signal(signal.SIGINT)


def _set_handler(number: int, handler: Any) -> None:
    if threading.current_thread() is threading.main_thread() and handler is not None:
        signal.signal(number, handler)
