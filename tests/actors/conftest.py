import os
import shutil
from unittest import mock

import pytest

from sensornet.catalogue import load_kinds
from sensornet_actors.capacity import Capacity
from sensornet_actors.session import ray_session

from .cluster import two_nodes
from .support import PLUGIN, Watch


@pytest.fixture(scope="package")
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


@pytest.fixture(scope="module")
def resident_host(running_cluster):
    """Connects this process to the cluster, and keeps its actors from study to study: each takes seconds to start."""
    settings = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")}
    with (
        mock.patch.dict(os.environ, settings | {"RAY_AUTH_TOKEN": running_cluster.token}, clear=True),
        ray_session(running_cluster.address, cores=2),
    ):
        from sensornet_actors.host import RayHost

        host = RayHost(Capacity(2, 8e9), None)
        yield host
        host.close()


@pytest.fixture
def host(resident_host, monkeypatch):
    """The host that `engine="ray"` uses in this test."""

    def reuse(capacity, sensors_per_actor):
        monkeypatch.setattr(resident_host, "_capacity", capacity)
        monkeypatch.setattr(resident_host, "_sensors_per_actor", sensors_per_actor)
        return resident_host

    monkeypatch.setattr("sensornet_actors.host.RayHost", reuse)
    monkeypatch.setattr("sensornet_actors.session.check_versions", lambda _: None)  # joining the cluster has done it
    monkeypatch.setattr(resident_host, "close", lambda: None)
    return resident_host


@pytest.fixture
def plugin(tmp_path, own_kinds):
    """The kinds of plugin.py, for this test alone. Their file is gone before any worker could read it."""
    load_kinds([path := shutil.copy(PLUGIN, tmp_path)])
    os.remove(path)


@pytest.fixture
def watch(tmp_path, plugin):
    watch = Watch(tmp_path / "watch")
    yield watch
    watch.release()
