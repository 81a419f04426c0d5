"""Numba kernels that are compiled on first use, so that importing them does not import numba.

Compiled code is kept on disk wherever there is a safe place for it, and a kernel works even where there is none.
Processes that share such a place compile each kernel once between them.
"""

from __future__ import annotations

import functools
import importlib
import os
import pickle
import stat
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

Dispatcher: TypeAlias = Any
"""A compiled function. Numba's type stubs leave out most of what this module uses of it."""
Function = TypeVar("Function", bound=Callable[..., Any])

# Reordered sums let loops use SIMD. NaN and infinity keep their meaning, which full `fastmath` would not promise.
_FAST_MATH = {"reassoc", "contract"}
_LONGEST_WAIT_SECONDS = 60  # for another process's compiler, which may have been suspended
# A cache may have been cut short, or be from a release whose kernels took classes that no longer exist.
_UNREADABLE_CACHE = (AttributeError, ImportError, EOFError, pickle.UnpicklingError)

simd: Any = object()
"""In a kernel, the module `sensornet.numerics.simd`."""


def kernel(function: Function) -> Function:
    """Like `numba.njit`, but lazy. Kernels take positional arguments.

    A kernel should call only kernels of its own file: numba's cache does not notice changes in other files.
    """
    return cast(Function, _Kernel(function))


def compile_seconds() -> float:
    """Time spent on compilation so far, for stopwatches to subtract."""
    return _CompileClock.seconds


class _CompileClock:
    """Adds up the time that this process has spent importing numba, compiling kernels and loading cached ones."""

    seconds = 0.0
    depth = 0

    @classmethod
    @contextmanager
    def running(cls) -> Iterator[None]:
        cls.start()
        try:
            yield
        finally:
            cls.stop()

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


@functools.cache
def _time_the_compiler() -> None:
    from numba.core import event

    class Listener(event.Listener):
        def on_start(self, event: object) -> None:
            _CompileClock.start()

        def on_end(self, event: object) -> None:
            _CompileClock.stop()

    event.register("numba:compiler_lock", Listener())


class _Kernel:
    def __init__(self, function: Callable[..., Any]):
        self.py_func = function
        functools.update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> Any:
        return self.dispatcher(*arguments)

    @functools.cached_property
    def dispatcher(self) -> Dispatcher:
        with _CompileClock.running():
            import numba

            _time_the_compiler()
            self._reveal_callees()
            flags: dict[str, Any] = {"fastmath": _FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}
            dispatcher = numba.njit(**flags)(self.py_func)
            _enable_caching(dispatcher)
            dispatcher.compile = functools.partial(_compile_once, dispatcher)
            return dispatcher

    def _reveal_callees(self) -> None:
        """Numba must find its own objects under the names that this kernel calls."""
        scope = self.py_func.__globals__
        for name in self.py_func.__code__.co_names:
            if isinstance(scope.get(name), _Kernel):
                scope[name] = scope[name].dispatcher
            elif scope.get(name) is simd:
                scope[name] = importlib.import_module("sensornet.numerics.simd")


def _enable_caching(dispatcher: Dispatcher) -> None:
    """Numba tries NUMBA_CACHE_DIR, the package's folder and the user's cache. After those comes a temporary folder."""
    config: Any = importlib.import_module("numba.core.config")
    with suppress(RuntimeError):
        dispatcher.enable_caching()
        return
    configured = config.CACHE_DIR
    try:
        with suppress(OSError, RuntimeError):
            config.CACHE_DIR = str(_private_folder())
            dispatcher.enable_caching()
    finally:
        config.CACHE_DIR = configured


def _private_folder() -> Path:
    """Whoever can write to a cache can run code in this process, so it must be the user's alone."""
    if sys.platform == "win32":  # the temporary folder is the user's own
        return Path(tempfile.gettempdir(), "sensornet-kernels")
    folder = Path(tempfile.gettempdir(), f"sensornet-kernels-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise PermissionError(f"{folder} is not private")
    return folder


def _compile_once(dispatcher: Dispatcher, signature: tuple[Any, ...]) -> Any:
    """Numba by itself compiles a kernel anew for each constant that another passes to it, and in each process."""
    from numba.core import compiler_lock, types

    signature = tuple(types.unliteral(argument) for argument in signature)
    with compiler_lock.global_compiler_lock, ExitStack() as stack:
        folder = dispatcher.stats.cache_path
        if folder and not dispatcher.is_compiling:
            with suppress(OSError):  # some file systems have no locks
                stack.enter_context(_file_lock(Path(folder, f"{dispatcher.__module__}.{dispatcher.__name__}.lock")))
        try:
            return type(dispatcher).compile(dispatcher, signature)
        except _UNREADABLE_CACHE:
            dispatcher._cache.flush()
            return type(dispatcher).compile(dispatcher, signature)


@contextmanager
def _file_lock(path: Path) -> Iterator[None]:
    """Waits for other processes that hold it, but not for ever."""
    with path.open("a") as file:
        if sys.platform != "win32":
            import fcntl

            deadline = time.monotonic() + _LONGEST_WAIT_SECONDS
            while time.monotonic() < deadline:
                with suppress(BlockingIOError):
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                time.sleep(0.01)
        yield
