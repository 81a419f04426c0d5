"""Numba kernels that are compiled on first use, so that importing them does not import numba.

Compiled code is kept on disk, under a name that is stamped with all that went into it. Processes that share a folder
compile each kernel once between them. Without a safe folder, room in it, or the parts of numba that keep a cache, a
kernel is compiled in each process.
"""

from __future__ import annotations

import functools
import hashlib
import importlib
import inspect
import os
import stat
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import CodeType, ModuleType, SimpleNamespace
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordered sums let loops use SIMD. NaN and infinity keep their meaning, which full `fastmath` would not promise.
_FLAGS: dict[str, Any] = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy", "no_cfunc_wrapper": True}
_LONGEST_WAIT_SECONDS = 60  # for another process's compiler, which may have been suspended
_COMPILER = threading.RLock()
_clock = SimpleNamespace(seconds=0.0)

simd: Any = SimpleNamespace(
    load=lambda array, index: array.flat[index : index + 4],
    store=lambda array, index, lanes: array.put(range(index, index + 4), lanes),
    prefetch=lambda array, index: None,
    repeat=lambda array, index: np.full(4, array.flat[index]),
    fill=lambda value: np.full(4, value),
    madd=lambda first, second, third: first * second + third,
    total=np.sum,
)
"""In a compiled kernel, the module `sensornet.numerics.simd`. This stands in for it under NUMBA_DISABLE_JIT."""


def kernel(function: Function) -> Function:
    """Like `numba.njit`, but lazy. Kernels take positional arguments, and call other kernels by their bare names."""
    return cast(Function, _Kernel(function))


def compile_seconds() -> float:
    """Time spent so far on importing numba, compiling kernels and loading cached ones, for stopwatches to subtract."""
    return _clock.seconds


@contextmanager
def _compiling() -> Iterator[None]:
    with _COMPILER:
        before, start = _clock.seconds, time.perf_counter()
        try:
            yield
        finally:
            _clock.seconds = before + time.perf_counter() - start


class _Kernel:
    def __init__(self, function: Callable[..., Any]):
        self.py_func = function
        functools.update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> Any:
        return self.dispatcher(*arguments)

    @functools.cached_property
    def dispatcher(self) -> Any:
        with _compiling():
            import numba

            dispatcher = numba.njit(**_FLAGS)(self.py_func)
            if dispatcher is self.py_func:  # NUMBA_DISABLE_JIT. Hashes overflow on purpose, and logarithms take zeros
                return np.errstate(all="ignore")(lambda *arguments: dispatcher(*map(_with_attributes, arguments)))
            self._reveal_callees()
            with suppress(AttributeError):
                dispatcher.compile = functools.partial(_compile, dispatcher, dispatcher.compile)
            return dispatcher

    def _reveal_callees(self) -> None:
        """Numba must find its own objects under the names that this kernel calls."""
        scope = self.py_func.__globals__
        for name in _global_names(self.py_func.__code__):
            if isinstance(scope.get(name), _Kernel):
                scope[name] = scope[name].dispatcher
            elif scope.get(name) is simd:
                scope[name] = importlib.import_module("sensornet.numerics.simd")


class _Record(np.record):  # type: ignore[misc]
    """As in numba, a field is an attribute, even one named `size`."""

    def __getattribute__(self, name: str) -> Any:
        return self[name] if name != "dtype" and name in (self.dtype.names or ()) else super().__getattribute__(name)


def _with_attributes(value: Any) -> Any:
    return value.view((_Record, value.dtype)) if isinstance(value, np.ndarray) and value.dtype.names else value


def _compile(dispatcher: Any, compile_or_load: Callable[[Any], Any], signature: tuple[Any, ...]) -> Any:
    """Numba by itself compiles a kernel anew for each constant that another passes to it, and in each process."""
    import numba

    with _compiling(), ExitStack() as stack:
        folder, name = None, ""
        with suppress(AttributeError, OSError, RuntimeError):  # numba lacks a part, or there is no folder or no lock
            signature = tuple(map(numba.types.unliteral, signature))
            if signature not in dispatcher.signatures:
                name = f"{dispatcher.__name__}_{_stamp(dispatcher, signature, _FLAGS)}"
                dispatcher.py_func.__qualname__ = name  # numba names its files by this
                folder = _enable_caching(dispatcher, numba.config)
                stack.enter_context(_file_lock(folder / f"{name}.lock"))
        try:
            return compile_or_load(signature)
        except Exception as error:
            if folder is None or isinstance(error, numba.NumbaError):
                raise
            # The disk is full, or a file is damaged. Code that was compiled but not saved is still there to be used.
            for path in folder.glob(f"*{name}*.nb?"):
                path.unlink(missing_ok=True)
            with suppress(OSError):
                compile_or_load(signature)
            return compile_or_load(signature)


def _enable_caching(dispatcher: Any, config: Any) -> Path:
    """Numba tries NUMBA_CACHE_DIR, the package's folder and the user's cache. After those comes a temporary folder."""
    try:
        dispatcher.enable_caching()
    except RuntimeError:
        configured, config.CACHE_DIR = config.CACHE_DIR, str(_private_folder())
        try:
            dispatcher.enable_caching()
        finally:
            config.CACHE_DIR = configured
    return Path(dispatcher.stats.cache_path)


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


def _stamp(*values: Any) -> str:
    """A digest of all that numba would freeze of these values. Its own cache looks only at the kernel's file."""
    return hashlib.blake2b(repr(_frozen(values, set())).encode(), digest_size=8).hexdigest()


def _global_names(code: CodeType) -> set[str]:
    """The names of the globals and attributes that this code reads, its inner functions included."""
    return set(code.co_names).union(*(_global_names(inner) for inner in code.co_consts if isinstance(inner, CodeType)))


@functools.cache
def _kernel_stamp(function: Any) -> str:
    names = _global_names(function.__code__)
    return _stamp(function.__code__, function.__defaults__, _members(function.__globals__, names))


def _members(scope: dict[str, Any], names: set[str]) -> list[Any]:
    return [(name, _frozen(scope[name], names - {name})) for name in sorted(names & scope.keys())]


def _frozen(value: Any, names: set[str]) -> Any:
    """Plain data that differs whenever the compiled code would. Of a module, only these `names` count."""
    if value is np:
        return np.__version__
    if isinstance(value, ModuleType):
        return inspect.getsource(value) if value.__name__.endswith(".simd") else _members(vars(value), names)
    if hasattr(value, "py_func"):
        return _kernel_stamp(value.py_func)
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, _frozen(value.co_consts, names)
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes()
    if isinstance(value, dict | set | frozenset):
        return _frozen(tuple(sorted(value.items() if isinstance(value, dict) else value)), names)
    if isinstance(value, tuple):
        return getattr(value, "_fields", None), [_frozen(item, names) for item in value]
    if hasattr(value, "types"):  # numba's type of a tuple, which to numba is the same however its fields are ordered
        return getattr(value, "fields", None), _frozen(tuple(value.types), names)
    if callable(value):
        return [getattr(value, part, None) for part in ("__name__", "_fields", "_field_defaults", "__members__")]
    return repr(value)
