"""What can be told about a cluster's address at once. Ray itself would go on trying a bad one for minutes."""

from __future__ import annotations

import os
import socket
from contextlib import suppress
from ipaddress import ip_address
from urllib.parse import urlsplit

from sensornet.errors import InputError

_SECONDS = 5
_HTTP2_GREETING = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + b"\0\0\0\4\0\0\0\0\0"
_SETTINGS_FRAME = b"\4"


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
