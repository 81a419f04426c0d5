"""Kernels work wherever sensornet is installed, and each is compiled as seldom as possible."""

import errno
import fcntl
import importlib.util
import json
import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

import numba
import pytest

SOURCE = """
from sensornet.numerics.compiled import kernel

@kernel
def scaled(x, factor):
    return factor * x

@kernel
def five_times(x):
    return scaled(x, 2) + scaled(x, 3)
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Imports a module of kernels afresh, as a new process would. Temporary files go to `tmp_path / "tmp"`."""
    (tmp_path / "kernels.py").write_text(SOURCE)
    (tmp_path / "tmp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    numba.config.reload_config()

    def load():
        spec = importlib.util.spec_from_file_location("kernels", tmp_path / "kernels.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "kernels", module)
        spec.loader.exec_module(module)
        return module

    yield load
    monkeypatch.undo()
    numba.config.reload_config()


@pytest.fixture
def read_only(tmp_path, monkeypatch):
    """A file stands where each cache folder would go, which stops root as well."""
    for name in ("__pycache__", "home"):
        (tmp_path / name).touch()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)


def test_a_read_only_install_with_no_home_keeps_its_kernels_in_a_private_folder(load, read_only, tmp_path):
    assert load().five_times(2.0) == 10
    (folder,) = (tmp_path / "tmp").iterdir()
    assert folder.stat().st_mode & 0o077 == 0
    assert not numba.config.CACHE_DIR, "the caller's own kernels are cached where they were"

    again = load().five_times
    assert again(3.0) == 15
    assert again.dispatcher.stats.cache_hits and not again.dispatcher.stats.cache_misses


@pytest.mark.parametrize("obstacle", ["a file", "a link", "a folder that others can write to"])
def test_with_no_safe_folder_kernels_are_not_kept(load, read_only, tmp_path, obstacle):
    folder = tmp_path / "tmp" / f"sensornet-kernels-{os.getuid()}"
    if obstacle == "a file":
        folder.touch()
    elif obstacle == "a link":
        (tmp_path / "elsewhere").mkdir(mode=0o700)
        folder.symlink_to(tmp_path / "elsewhere")
    else:
        folder.mkdir()
        folder.chmod(0o777)
    assert load().scaled(2.0, 4) == 8
    assert not list(tmp_path.rglob("*.nb?"))


@pytest.mark.parametrize("damage", [b"ckernels\nRenamed\n.", b"", b"\x00"])
def test_a_damaged_cache_is_replaced(load, tmp_path, damage):
    load().scaled(2.0, 4)
    (index,) = tmp_path.glob("__pycache__/*.nbi")
    index.write_bytes(pickle.dumps(numba.__version__) + damage)
    assert load().scaled(2.0, 4) == 8

    again = load().scaled
    assert again(3.0, 4) == 12 and again.dispatcher.stats.cache_hits


@pytest.mark.parametrize("room_for", [(), (".nbi",)])
def test_a_full_disk_stops_nothing(load, tmp_path, monkeypatch, room_for):
    def replace(source, target, replace=os.replace):
        if not str(target).endswith(room_for):
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(source, target)

    monkeypatch.setattr(os, "replace", replace)
    assert load().five_times(2.0) == 10
    assert not list(tmp_path.rglob("*.nb?"))


@pytest.mark.parametrize(
    "part", ["numba.core.dispatcher.Dispatcher.enable_caching", "numba.core.dispatcher.Dispatcher.stats"]
)
def test_kernels_work_with_a_numba_that_lacks_a_part(load, monkeypatch, part):
    monkeypatch.delattr(part)
    assert load().five_times(2.0) == 10


TABLES = """
from typing import NamedTuple
import numpy as np
from sensornet.numerics.compiled import kernel

COLUMN, OFFSET, UNUSED = 0, 10, 5
WEIGHTS = np.ones(2000)

class Pair(NamedTuple):
    first: float
    second: float

@kernel
def doubled(x):
    return 2 * x
"""
CALLER = """
import tables
from tables import OFFSET, WEIGHTS, doubled
from sensornet.numerics.compiled import kernel

@kernel
def total(pairs):
    return (100, 200)[tables.COLUMN] + OFFSET + WEIGHTS[1000] + doubled(pairs[0].first)
"""


@pytest.mark.slow
def test_a_kernel_follows_what_it_takes_from_other_files_and_nothing_else(load, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "kernels.py").write_text(CALLER)

    def after(old, new):
        (tmp_path / "tables.py").write_text(TABLES.replace(old, new))
        total = load().total
        answer = total((sys.modules["tables"].Pair(first=1.0, second=3.0),))
        del sys.modules["tables"]
        return answer, bool(total.dispatcher.stats.cache_hits)

    assert after("", "") == (113, False)
    assert after("10, 5", "10, 6") == (113, True)
    assert after("0, 10", "1, 10") == (213, False)
    assert after("10, 5", "20, 5") == (123, False)
    assert after("ones(2000)", "ones(2000); WEIGHTS[1000] = 2") == (114, False)
    assert after("2 * x", "3 * x") == (114, False)
    assert after("first: float\n    second", "second: float\n    first") == (113, False)


STUDIES = """
import json
from numba.core import event
from studies import run

world = {"kind": "diffusion", "sensors": 9}
methods = {"delta": {"send": {"kind": "delta", "threshold": 0.3}, "estimate": "silence_aware"}}
with event.install_recorder("numba:compile") as compiler:
    networks = [{"mac": mac, "loss": 0.2} for mac in ("ideal", "csma", "tsch", "lorawan")]
    networks += [{"mac": "tsch", "slot_seconds": 0.05}, {"mac": {"kind": "tsch", "schedule": "msf"}}]
    rows = [run(world, methods, slots=8, network=network).summary.iloc[0] for network in networks]
print(json.dumps([len(compiler.buffer), [figure for row in rows for figure in (row.rmse, row.energy_j)]]))
"""


@pytest.mark.slow
def test_another_process_compiles_nothing_and_plain_python_gives_the_same_numbers(capsys):
    exec(STUDIES, {})
    _, expected = json.loads(capsys.readouterr().out.splitlines()[-1])
    for variables in ({}, {"NUMBA_DISABLE_JIT": "1"}):
        environment = os.environ | variables | {"PYTHONPATH": str(Path(__file__).parents[1])}
        compilations, figures = json.loads(subprocess.check_output([sys.executable, "-c", STUDIES], env=environment))
        assert compilations == 0
        assert figures == pytest.approx(expected, rel=1e-6)


def test_a_kernel_is_not_compiled_again_for_each_constant_that_it_is_given(load):
    module = load()
    assert module.five_times(2.0) == 10
    assert len(module.scaled.signatures) == 1


def test_other_processes_wait_while_a_kernel_is_compiled(load, tmp_path):
    class Rival(numba.core.event.Listener):
        waited = False

        def on_start(self, event):
            (path,) = tmp_path.glob("__pycache__/*.lock")
            with path.open() as file, pytest.raises(BlockingIOError):
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self.waited = True

        def on_end(self, event):
            pass

    with numba.core.event.install_listener("numba:compile", Rival()) as rival:
        assert load().scaled(2.0, 4) == 8
    assert rival.waited
