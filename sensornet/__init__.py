"""What accuracy does each byte and joule buy in a wireless sensor network?

The filters alone are in `sensornet.numerics`, and what a new send rule or estimator needs is in `sensornet.extend`.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sensornet.api import Results, RunFailed, run, tune
    from sensornet.deploy.receiver import Receiver
    from sensornet.errors import InputError
    from sensornet.scenario.recording import read_recording

__all__ = ["InputError", "Receiver", "Results", "RunFailed", "read_recording", "run", "tune"]

_HOMES = {
    "InputError": "errors",
    "Receiver": "deploy.receiver",
    "Results": "api",
    "RunFailed": "api",
    "run": "api",
    "tune": "api",
    "read_recording": "scenario.recording",
}


def __getattr__(name: str) -> Any:
    """Import late, so that `sensornet --help` is quick."""
    if name not in _HOMES:
        raise AttributeError(f"module 'sensornet' has no attribute '{name}'")
    return getattr(importlib.import_module(f"sensornet.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
