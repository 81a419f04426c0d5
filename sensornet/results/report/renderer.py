"""Charts as SVG, PNG and PDF, and the JavaScript that draws them in a browser.

vl-convert takes about a second to start and holds the interpreter lock while it works, so SVG is drawn in a child
process. That starts while the study runs, and draws one figure while this process converts the one before.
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
from pathlib import Path
from typing import Any

from sensornet.results.atomic import replacing

FORMATS = ("svg", "png", "pdf")
_PNG_SCALE = 2
_lock = threading.RLock()
_workers: dict[int, subprocess.Popen[bytes]] = {}  # by owner, as a forked process must not use its parent's


def start() -> subprocess.Popen[bytes]:
    """The child process, which may still be starting. It ends with this process."""
    with _lock:
        worker = _workers.get(os.getpid())
        if worker is None or worker.poll() is not None:
            stop()
            worker = _workers[os.getpid()] = subprocess.Popen(
                [sys.executable, "-P", str(Path(__file__).with_name("render_worker.py"))],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, filter(None, sys.path)))},
            )
        return worker


@atexit.register
def stop() -> None:
    if worker := _workers.pop(os.getpid(), None):
        worker.kill()
        with suppress(OSError), worker:  # closes the pipes and waits
            pass


@contextmanager
def drawing(specs: dict[str, dict[str, Any]]) -> Iterator[Iterator[tuple[str, str]]]:
    """Start on the specs at once, and give each one's name and SVG when asked. All must be taken."""
    with _lock:
        worker = start()
        try:
            assert worker.stdin is not None
            with suppress(BrokenPipeError):  # reported with the first reply
                worker.stdin.write(json.dumps(list(specs.values())).encode() + b"\n")
                worker.stdin.flush()
            yield ((name, _reply(worker, name)) for name in specs)
        except BaseException:
            stop()  # or its remaining replies would be taken for the next report's
            raise


def _reply(worker: subprocess.Popen[bytes], name: str) -> str:
    assert worker.stdout is not None
    line = worker.stdout.readline()
    reply = json.loads(line) if line.endswith(b"\n") else {"error": f"vl-convert ended with status {worker.wait()}"}
    if "error" in reply:
        raise RuntimeError(f"the figure {name} could not be drawn: {reply['error']}")
    return reply["svg"]


def save(svg: str, folder: Path, name: str) -> None:
    import vl_convert

    contents = (svg.encode(), vl_convert.svg_to_png(svg, scale=_PNG_SCALE), vl_convert.svg_to_pdf(svg))
    for suffix, content in zip(FORMATS, contents, strict=True):
        with replacing(folder / f"{name}.{suffix}") as file:
            file.write(content)


def javascript() -> str:
    """Vega, Vega-Lite and Vega-Embed. Bundling them takes seconds, so the bundle is kept in the user's cache."""
    import vl_convert

    version = vl_convert.__version__  # type: ignore[attr-defined]
    ending = f"\n// vl-convert {version}\n"  # shows that a cached file is whole
    path = None
    with suppress(OSError, RuntimeError, ValueError):
        path = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "sensornet" / f"vega-{version}.js"
        if (cached := path.read_text(encoding="utf-8")).endswith(ending):
            return cached
    bundle = vl_convert.javascript_bundle() + ending  # type: ignore[call-arg]
    if path is not None:
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as file:
                file.write(bundle.encode())
    return bundle
