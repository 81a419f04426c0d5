"""Charts as SVG, PNG and PDF, and the JavaScript that draws them in a browser.

vl-convert's JavaScript engine runs only in a child process. It takes about a second to start, holds the interpreter
lock while it works, and aborts its whole process if it cannot reserve memory. The child starts while the study runs,
and draws one figure while this process converts the one before.
"""

from __future__ import annotations

import atexit
import json
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path

from sensornet.results.files import replacing
from sensornet.results.report.charts import Spec

Worker = subprocess.Popen[bytes]

FORMATS = ("svg", "png", "pdf")
_PNG_SCALE = 2
_lock = threading.RLock()
_workers: dict[int, Worker] = {}  # by owner, as a forked process must not use its parent's


class RendererDied(RuntimeError):
    """The child process could not start, or ended before it had answered."""


def start() -> Worker:
    """The child process, which may still be starting. It ends with this process."""
    with _lock:
        worker = _workers.get(os.getpid())
        if worker is not None and worker.poll() is None:
            return worker
        stop()
        import_path = os.pathsep.join(str(folder) for folder in sys.path if folder)
        try:
            worker = subprocess.Popen(
                [sys.executable, "-P", str(Path(__file__).with_name("render_worker.py"))],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"PYTHONPATH": import_path},
            )
        except OSError as error:
            raise RendererDied(f"the chart renderer did not start ({error.strerror})") from error
        _workers[os.getpid()] = worker
        return worker


@atexit.register
def stop() -> None:
    if worker := _workers.pop(os.getpid(), None):
        worker.kill()
        with suppress(OSError), worker:  # closes the pipes and waits
            pass


@contextmanager
def drawing(specs: dict[str, Spec]) -> Iterator[Iterator[tuple[str, str]]]:
    """Start on the specs at once, and give each one's name and SVG when asked. All must be taken."""
    with _asking(list(specs.values())) as worker:
        yield ((name, _reply(worker, f"the figure {name}")) for name in specs)


def save(svg: str, folder: Path, name: str) -> None:
    import vl_convert

    contents = (svg.encode(), vl_convert.svg_to_png(svg, scale=_PNG_SCALE), vl_convert.svg_to_pdf(svg))
    for suffix, content in zip(FORMATS, contents, strict=True):
        with replacing(folder / f"{name}.{suffix}") as file:
            file.write(content)


def javascript() -> str:
    """Vega, Vega-Lite and Vega-Embed. Bundling them takes seconds, so the bundle is kept in the user's cache."""
    release = version("vl-convert-python")
    ending = f"\n// vl-convert {release}\n"  # shows that a cached file is whole
    path = None
    with suppress(OSError, RuntimeError, ValueError):
        cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        path = cache / "sensornet" / f"vega-{release}.js"
        cached = path.read_text(encoding="utf-8")
        if cached.endswith(ending):
            return cached
    bundle = _bundle() + ending
    if path is not None:
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as file:
                file.write(bundle.encode())
    return bundle


def _bundle() -> str:
    with _asking([None]) as worker:
        return _reply(worker, "Vega's JavaScript")


@contextmanager
def _asking(requests: list[Spec | None]) -> Iterator[Worker]:
    with _lock:
        worker = start()
        try:
            assert worker.stdin is not None
            with suppress(BrokenPipeError):  # reported with the first reply
                worker.stdin.write(json.dumps(requests).encode() + b"\n")
                worker.stdin.flush()
            yield worker
        except BaseException:
            stop()  # or its remaining replies would be taken for the next report's
            raise


def _reply(worker: Worker, subject: str) -> str:
    assert worker.stdout is not None
    line = worker.stdout.readline()
    if not line.endswith(b"\n"):
        raise RendererDied(f"the chart renderer ended with status {worker.wait()}")
    reply = json.loads(line)
    if "error" in reply:
        raise RuntimeError(f"{subject} could not be made: {reply['error']}")
    return reply["text"]
