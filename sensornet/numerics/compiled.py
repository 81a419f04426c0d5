"""Numba kernels that are compiled on first use and cached on disk, so that importing them does not import numba."""

from __future__ import annotations

import functools
import importlib
import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordered sums let loops use SIMD. NaN and infinity keep their meaning, which full `fastmath` would not promise.
_FAST_MATH = {"reassoc", "contract"}

simd: Any = object()
"""In a kernel, the module `sensornet.numerics.simd`."""


class _CompileClock:
    """Adds up the time that this process has spent importing numba, compiling kernels and loading cached ones."""

    seconds = 0.0
    depth = 0

    @classmethod
    def start(cls) -> None:
        if cls.depth == 0:
            cls.seconds -= time.perf_counter()
        cls.depth += 1

    @classmethod
    def stop(cls) -> None:
        cls.depth -= 1
        if cls.depth == 0:
            cls.seconds += time.perf_counter()


def compile_seconds() -> float:
    """Time spent on compilation so far, for stopwatches to subtract."""
    return _CompileClock.seconds


@functools.cache
def _numba() -> Any:
    import numba
    from numba.core import event

    class Listener(event.Listener):
        def on_start(self, event: object) -> None:
            _CompileClock.start()

        def on_end(self, event: object) -> None:
            _CompileClock.stop()

    event.register("numba:compiler_lock", Listener())
    return numba


class _Kernel:
    def __init__(self, function: Callable[..., Any]):
        self.py_func = function
        functools.update_wrapper(self, function)

    @functools.cached_property
    def dispatcher(self) -> Any:
        _CompileClock.start()
        try:
            scope = self.py_func.__globals__
            for name in self.py_func.__code__.co_names:  # numba must see the kernels that this one calls
                if isinstance(scope.get(name), _Kernel):
                    scope[name] = scope[name].dispatcher
                elif scope.get(name) is simd:
                    scope[name] = importlib.import_module("sensornet.numerics.simd")
            return _numba().njit(cache=True, fastmath=_FAST_MATH, error_model="numpy")(self.py_func)
        finally:
            _CompileClock.stop()

    def __call__(self, *arguments: Any) -> Any:
        return self.dispatcher(*arguments)


def kernel(function: Function) -> Function:
    """Like `numba.njit`, but lazy. Kernels take positional arguments.

    A kernel should call only kernels of its own file: numba's cache does not notice changes in other files.
    """
    return cast(Function, _Kernel(function))
