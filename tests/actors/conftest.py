import os
import shutil

import pytest

from sensornet.catalogue import load_kinds
from sensornet.options import ESTIMATORS, RULES

from .cluster import two_nodes
from .support import PLUGIN, Watch


@pytest.fixture(scope="session")
def running_cluster():
    with two_nodes() as cluster:
        yield cluster


@pytest.fixture(autouse=True)
def no_ray_settings(monkeypatch):
    """Neither the developer's token nor a sandbox's settings may do the product's work for it."""
    for name in [name for name in os.environ if name.startswith("RAY_")]:
        monkeypatch.delenv(name)


@pytest.fixture
def cluster(running_cluster, no_ray_settings, monkeypatch):
    monkeypatch.setenv("RAY_AUTH_TOKEN", running_cluster.token)
    return running_cluster


@pytest.fixture
def plugin(tmp_path, monkeypatch):
    """The kinds of plugin.py, for this test alone. Their file is gone before any worker could read it."""
    load_kinds()
    for registry in (RULES, ESTIMATORS):
        monkeypatch.setattr(registry, "options", dict(registry.options))
        monkeypatch.setattr(registry, "implementations", dict(registry.implementations))
    load_kinds([path := shutil.copy(PLUGIN, tmp_path)])
    os.remove(path)


@pytest.fixture
def watch(tmp_path, plugin):
    watch = Watch(tmp_path / "watch")
    yield watch
    watch.release()
