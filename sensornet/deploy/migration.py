"""Turns a state in an earlier format into today's.

Format 1, which release 99ba139 wrote, held the running objects. Each was `[kind, number, *parts]`, or
`["same", number]` if met before. Here they are read as dicts of their fields and lists of their items, so none of the
classes that it names need still exist.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

_HEALTH = "attendance", "plausibility", "consistency", "statuses", "belief"
"""That release kept no such account, so these start afresh."""


def from_format_2(state: dict[str, Any]) -> dict[str, Any]:
    if state["listening"] is not None:
        state["listening"]["health"]["attendance"]["lull_share"] = None  # it starts afresh
    return state


def from_format_1(header: dict[str, Any], blob: bytes) -> dict[str, Any]:
    _, ordering, listening = _plain(header["objects"], blob, {})
    ordering["open"] = [arrival for _, slot in ordering["open"] for _, arrival in slot]
    ordering["held"] = [arrival for _, arrival in ordering["held"]]
    if listening is not None:
        listening["centre"] = _centre(listening["end"]["nodes"])
        listening["added"] = [[] for _ in listening["heard"]]
        listening["silent_until"] = None
        held = range(len(listening["centre"]["held"]))
        verdicts = [[np.zeros(len(listening["heard"][0]), np.int64), []] for _ in held]  # all rows are `ok`
        listening["health"] = dict.fromkeys(_HEALTH) | {"verdicts": verdicts}
        for device in listening["devices"]:
            device["recent"] = [[*key, time] for key, time in device["recent"]]
    has_filed = bool(listening or ordering["open"] or ordering["held"])
    return {
        "design": header["design"],
        "out": header.get("out"),
        "offset": header["offset"],
        "has_status": False,
        "announced": [],
        "roster": {"phases": {}, "rounds_down": has_filed, "on_own_port": {}},
        "alarms": None,
        "ordering": ordering,
        "listening": listening,
    }


def _centre(nodes: dict[str, Any]) -> dict[str, Any]:
    """Only a method that waits had a wrapper around its estimator."""
    if (backlog := nodes.get("backlog")) is not None:
        backlog |= backlog["ring"]
        backlog["steps"] = [[slot, control] for slot, _, _, control, _, _ in backlog["steps"]]
    held = [[estimate["mean"], estimate["covariance"]] for estimate in nodes.get("held", [])]
    return {"backlog": backlog, "held": held, "estimator": _estimator(nodes.get("estimator", nodes))}


def _estimator(estimator: dict[str, Any]) -> dict[str, Any]:
    if "fits" in estimator:  # `interpolate`
        estimator["fits"] = [[slot, heard] for slot, _, heard in estimator["fits"]]
    if "history" in estimator:  # any that a smoother can follow
        estimator["mixers"] = [mixer for _, mixer in estimator["history"]]
        estimator["windows"] = [
            [window["latest"], window["newer"], window["all_newer"], window["older"]] for window in estimator["lagged"]
        ]
    if "references" in estimator:  # `silence_aware`
        if listener := estimator["rule"].setdefault("listener", None):
            listener["silent"] = listener["heartbeat"]["silent"]
    elif "filter" in estimator:  # `sparse`
        sparse_filter = estimator["filter"]
        last = sparse_filter["last"]
        sparse_filter["last"] = last and [last["changes"], last["subgradient"]]
        sparse_filter["slots"] = [
            [*slot["motion"], slot["noisy"], slot["exact"], slot["variances"], slot["size"]]
            for slot in sparse_filter["slots"]
        ]
    return estimator


def _plain(node: Any, blob: bytes, met: dict[int, Any]) -> Any:
    """A mapping becomes a list of pairs, and a constant of the design, which the file left out, becomes None."""
    if not isinstance(node, list):
        return node
    kind, number, *parts = node
    if kind == "same":
        return met.get(number)
    parts = [_plain(part, blob, met) for part in parts]
    met[number] = _whole(kind, parts, blob)
    return met[number]


def _whole(kind: str, parts: list[Any], blob: bytes) -> Any:
    match kind:
        case "array":
            dtype, order, _, start, stop, *shape = parts
            return np.frombuffer(blob[start:stop], dtype).reshape(shape, order=order).copy()
        case "csr_array":
            return sparse.csr_array(tuple(parts[:3]), shape=parts[3]).toarray()
        case "scalar":
            return parts[0].item()
        case "bytes":
            return bytes.fromhex(parts[0])
        case "range":
            return list(range(*parts))
        case "deque":
            return parts[1:]
        case "dict":
            return list(zip(parts[::2], parts[1::2], strict=True))
        case "method":  # a smoother's mixer, which is known by the bounds that it applies
            return parts[0]
        case "itemgetter":
            return None
    names = parts[::2]
    if ":" in kind and all(isinstance(name, str) for name in names):
        # A private field had its class's name before it.
        return {name.rpartition("__")[2].lstrip("_"): part for name, part in zip(names, parts[1::2], strict=True)}
    return parts
