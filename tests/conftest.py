import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

from sensornet.catalogue import load_kinds
from sensornet.options import ESTIMATORS, RULES, SENSORS

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
gc.set_threshold(100_000, 50, 50)  # importing and compiling make many objects and little garbage


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The tests that start Ray share a worker process, and all of them are slow."""
    for item in items:
        if any(mark.args == ("ray",) for mark in item.iter_markers("xdist_group")):
            item.add_marker(pytest.mark.slow)


def pytest_collection_finish():
    gc.freeze()  # or every full collection, and pytest makes several, would walk all that has been imported


@pytest.fixture(scope="session", autouse=True)
def no_waiting_for_the_disk():
    """Only a power cut could show the difference."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", lambda descriptor: None)
        yield


@pytest.fixture
def own_kinds(monkeypatch):
    """Kinds that this test registers are forgotten after it."""
    load_kinds()
    for registry in (RULES, ESTIMATORS, SENSORS):
        monkeypatch.setattr(registry, "options", dict(registry.options))
        monkeypatch.setattr(registry, "implementations", dict(registry.implementations))


@pytest.fixture
def one_rehearsal(monkeypatch):
    """For tests that need a threshold near its budget, but do not check how near."""
    monkeypatch.setattr("sensornet.study.rehearsal._MOST_RUNS", 1)


@pytest.fixture
def brief_rehearsals(one_rehearsal, monkeypatch):
    """One run and a few trials, for tests to which any threshold will do."""
    monkeypatch.setattr("sensornet.study.calibration._MOST_TRIES", 3)


@pytest.fixture(scope="module")
def only_svg():
    """For the rest of the file. PNG and PDF take as long again, and results/test_report_runs.py checks them."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("vl_convert.svg_to_png", lambda svg, scale: b"")
        patch.setattr("vl_convert.svg_to_pdf", lambda svg: b"")
        yield


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings, which are not part of the project."""
    if not os.environ.get("SENSORNET_DATA"):
        pytest.skip("set SENSORNET_DATA to the folder of real recordings (see docs/explanation/recordings.md)")
    return Path(os.environ["SENSORNET_DATA"]).resolve()


@pytest.fixture
def save(tmp_path):
    """Writes text or bytes exactly as given, and returns the path."""

    def write(content, name="table.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write
