"""Kernels work wherever sensornet is installed, and each is compiled as seldom as possible."""

import fcntl
import importlib.util
import os
import pickle
import sys
import tempfile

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


def test_a_cache_that_names_a_class_which_is_gone_is_replaced(load, tmp_path):
    """An upgrade in place leaves one. Numba unpickles it before it looks at whether the source has changed."""
    load().scaled(2.0, 4)
    (index,) = tmp_path.glob("__pycache__/*.nbi")
    index.write_bytes(pickle.dumps(numba.__version__) + b"ckernels\nRenamed\n.")
    assert load().scaled(2.0, 4) == 8

    again = load().scaled
    assert again(3.0, 4) == 12 and again.dispatcher.stats.cache_hits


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
