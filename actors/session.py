"""A connection to Ray: the caller's own, one to a cluster, or one to a private Ray. Each is left as it was found."""

from __future__ import annotations

import os
import secrets
import socket
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from ipaddress import ip_address
from pathlib import Path
from urllib.parse import urlsplit

from sensornet.errors import InputError
from sensornet_actors.capacity import object_store_bytes
from sensornet_actors.cluster import check_versions
from sensornet_actors.connection import admitted, connected, import_ray
from sensornet_actors.keeper import LEAN, RaySize, private_ray, token_settings

_IMPATIENT = {"RAY_gcs_server_port_wait_time_s": "1", "RAY_py_gcs_connect_timeout_s": "5"}
_SECONDS = 5
_HTTP2_GREETING = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + b"\0\0\0\4\0\0\0\0\0"
_SETTINGS_FRAME = b"\4"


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
            _start_private(stack, cores)
        yield


def _start_private(stack: ExitStack, cores: int) -> None:
    token = secrets.token_hex(32)
    keeper = stack.enter_context(private_ray(RaySize(cores, object_store_bytes()), token))
    import_ray()  # while the keeper starts
    stack.enter_context(connected(keeper.address(), token_settings(token) | LEAN, loopback=True))


def _join(stack: ExitStack, address: str) -> None:
    def refusal(cause: str) -> InputError:
        return InputError(f"cannot join the Ray cluster at {address}: {cause}", field="--address")

    loopback = address != "auto" and reach(address)  # before Ray's slow import
    _check_token_file()
    import_ray()
    from ray._private import services

    if not services.find_node_ids():
        raise refusal("this machine is not one of its nodes. Run `ray start --address HOST:PORT --num-cpus 0` here.")
    chosen_mode = os.environ.get("RAY_AUTH_MODE")
    modes = [chosen_mode] if chosen_mode else ["token", "disabled"]
    try:
        head = address
        if address == "auto":
            head = services.get_ray_address_from_environment(address, None)
            loopback = reach(head)
        for mode in modes:
            settings = _IMPATIENT | {"RAY_AUTH_MODE": mode}
            if admitted(head, settings):
                stack.enter_context(connected(head, settings, loopback))
                return
    except InputError:
        raise
    except (ConnectionError, RuntimeError, ValueError) as error:
        raise refusal(" ".join(str(error).split())) from None
    advice = "Set RAY_AUTH_TOKEN or RAY_AUTH_TOKEN_PATH to the cluster's"
    if chosen_mode:
        advice += ", and unset RAY_AUTH_MODE"
    raise refusal(f"it refused the token, or there is none. {advice}.")


def _check_token_file() -> None:
    """Ray would abort the process."""
    path = os.environ.get("RAY_AUTH_TOKEN_PATH")
    if os.environ.get("RAY_AUTH_TOKEN") or not path:
        return
    with suppress(OSError):
        if Path(path).read_bytes().strip():
            return
    raise InputError(f"there is no token to be read in {path}, which RAY_AUTH_TOKEN_PATH names", field="--address")


def reach(address: str) -> bool:
    """Refuses an address where no Ray can be listening. Returns whether it is a loopback one."""
    try:
        with socket.create_connection(_split(address), timeout=_SECONDS) as connection:
            loopback = ip_address(connection.getpeername()[0]).is_loopback
            encrypted = os.environ.get("RAY_USE_TLS", "0").lower() in ("1", "true")
            if encrypted or _speaks_http2(connection):
                return loopback
        cause = f"what listens at {address} is not Ray. Give the port of `ray start --head`, 6379 by default."
    except (OSError, UnicodeError) as error:
        cause = f"cannot reach {address} ({getattr(error, 'strerror', None) or error}). Is the cluster running there?"
    raise InputError(cause, field="--address")


def same_place(address: str, other: str) -> bool:
    """Loopback is taken to be any of the machine's addresses."""
    host, port = _split(address)
    other_host, other_port = _split(other)
    if port != other_port:
        return False
    addresses = _resolved(host)
    return bool(addresses & _resolved(other_host)) or any(ip_address(each).is_loopback for each in addresses)


def _split(address: str) -> tuple[str, int]:
    with suppress(ValueError):
        parts = urlsplit(f"//{address}")
        if parts.hostname and parts.port is not None and not parts.path:
            return parts.hostname, parts.port
    cause = f"expected the head node's HOST:PORT, such as 10.0.0.1:6379, or `auto`; got '{address}'"
    raise InputError(cause, field="--address")


def _resolved(host: str) -> set[str]:
    try:
        return {str(found[4][0]) for found in socket.getaddrinfo(host, None)}
    except (OSError, UnicodeError):
        return set()


def _speaks_http2(connection: socket.socket) -> bool:
    """Ray's head does, and answers the greeting with its settings."""
    try:
        connection.sendall(_HTTP2_GREETING)
        with connection.makefile("rb") as answer:
            return answer.read(4)[3:] == _SETTINGS_FRAME
    except OSError:
        return False
