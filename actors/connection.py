"""Connecting this process to a Ray with settings of our own, and undoing them afterwards."""

from __future__ import annotations

import logging
import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType
from typing import Any
from unittest import mock

_QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
    "RAY_IGNORE_UNHANDLED_ERRORS": "1",
}


def import_ray() -> None:
    """Importing Ray sets environment variables. An import that is cut short prints a traceback at exit."""
    with _ctrl_c_deferred(), mock.patch.dict(os.environ):
        import ray  # noqa: F401


def admitted(address: str, settings: dict[str, str]) -> bool:
    """A cluster refuses a client that has no token when it has one, and the other way round."""
    from ray._private.authentication.authentication_token_setup import ensure_token_if_auth_enabled
    from ray._raylet import GcsClient  # type: ignore[attr-defined]
    from ray.exceptions import AuthenticationError, RayError

    with _configured(settings), _standard_error_muted():
        try:
            ensure_token_if_auth_enabled(create_token_if_missing=False)
            GcsClient(address=address)
        except AuthenticationError:
            return False
        except RayError as error:
            raise ConnectionError("it does not answer as a head node. Give the port of `ray start --head`.") from error
    return True


@contextmanager
def _standard_error_muted() -> Iterator[None]:
    """Ray's C++ writes there until it has a log file."""
    saved = os.dup(2)
    try:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), 2)
        yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)


@contextmanager
def _configured(settings: dict[str, str]) -> Iterator[None]:
    """Ray reads its settings once, and the caller may have imported it already: so it is made to read them again."""
    from ray._raylet import AuthenticationTokenLoader, Config  # type: ignore[attr-defined]

    def read_settings() -> None:
        Config.initialize("")
        AuthenticationTokenLoader.instance().reset_cache()

    try:
        with mock.patch.dict(os.environ, _QUIET | settings):
            read_settings()
            yield
    finally:
        read_settings()


@contextmanager
def connected(address: str, settings: dict[str, str], loopback: bool) -> Iterator[None]:
    import ray
    from ray._private import ray_constants, worker

    print_to_stream = worker.print_to_stdstream

    def print_notice(notice: dict[str, Any], *arguments: Any, **keywords: Any) -> None:
        if "worker processes have been started" not in str(notice["lines"]):  # more actors than cores is intended
            print_to_stream(notice, *arguments, **keywords)

    with _configured(settings), ExitStack() as stack:
        stack.enter_context(mock.patch.object(worker, "print_to_stdstream", print_notice))
        # Ray read these two from the environment when it was imported.
        stack.enter_context(mock.patch.object(ray_constants, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False))
        if loopback:
            stack.enter_context(mock.patch.object(ray_constants, "ENABLE_RAY_CLUSTER", False))
        stack.callback(_shut_down)
        handler = signal.getsignal(signal.SIGTERM)
        ray.init(address, logging_level=logging.ERROR, log_to_driver=False)
        _set_handler(signal.SIGTERM, handler)
        yield


def _shut_down() -> None:
    """A second Ctrl-C waits: a connection that is left half closed aborts the process when its token is withdrawn."""
    import ray

    with _ctrl_c_deferred():
        ray.shutdown()


@contextmanager
def _ctrl_c_deferred() -> Iterator[None]:
    """A Ctrl-C takes effect when the block ends."""
    pressed = threading.Event()
    handler = signal.getsignal(signal.SIGINT)
    if handler not in (None, signal.SIG_DFL):
        _set_handler(signal.SIGINT, lambda *_: pressed.set())
    try:
        yield
    finally:
        _set_handler(signal.SIGINT, handler)
    if pressed.is_set():
        signal.raise_signal(signal.SIGINT)


def _set_handler(number: int, handler: Callable[[int, FrameType | None], object] | int | None) -> None:
    """Only the main thread may set one. None stands for a handler that Python did not install and cannot restore."""
    if threading.current_thread() is threading.main_thread() and handler is not None:
        signal.signal(number, handler)
