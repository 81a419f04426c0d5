"""Joining a cluster by its address."""

import socket
import subprocess
import sys
import threading
from contextlib import nullcontext
from importlib import metadata

import numpy as np
import pytest

import sensornet
from sensornet import cli
from sensornet.api import Output, Placement, carry_out
from sensornet.scenario.study import load_study

from .support import assert_same

pytestmark = [pytest.mark.xdist_group("ray"), pytest.mark.filterwarnings("ignore::UserWarning")]


@pytest.mark.parametrize("jobs", [None, 2], ids=["actors", "tasks"])
def test_both_nodes_work_without_the_data_files(cluster, watch, tmp_path, jobs):
    data, positions = tmp_path / "data.csv", tmp_path / "positions.csv"
    table = np.random.default_rng(0).normal(size=(40, 6)).cumsum(axis=0)
    np.savetxt(data, table, delimiter=",", header="a,b,c,d,e,f", comments="")
    positions.write_text("id,x,y\n" + "".join(f"{name},{10 * x},{x % 2}\n" for x, name in enumerate("abcdef")))
    scenario = watch.scenario("central", world={"kind": "recorded", "data": data, "measurement_std": 0.1}, runs=4)
    scenario["network"]["topology"] = {"kind": "file", "positions": positions}
    expected = sensornet.run(scenario, save_estimates=True)
    watch.visits()

    def remove_files(done, total):
        data.unlink(missing_ok=True)
        positions.unlink(missing_ok=True)

    placement = Placement(address=cluster.address, jobs=jobs)
    # The head's one core is kept from further tasks until the other node has had one too.
    holding = watch.trapping(cluster.head.pid, lambda _: watch.wait_for_visit(cluster.worker.pid))
    with holding if jobs else nullcontext():
        output = Output(save_estimates=True)
        found = carry_out("run", load_study(scenario), tmp_path / "out", placement, output, progress=remove_files)

    assert_same(found, expected)
    assert {parent for _, _, parent in watch.visits()} == {cluster.head.pid, cluster.worker.pid}
    assert cluster.head.is_running() and cluster.worker.is_running()


@pytest.fixture
def refusal(tmp_path, monkeypatch, capfd):
    """The one line that the command line prints for an address, as it leaves with status 2."""

    def refusal(address):
        out = tmp_path / "out"
        monkeypatch.setattr(
            sys, "argv", ["sensornet", "run", "demo", "--set", "slots=1", "--address", address, "--out", str(out)]
        )
        monkeypatch.setattr(cli.signal, "signal", lambda *_: None)
        monkeypatch.setattr("sensornet.results.report.warm_up", lambda: None)
        with pytest.raises(SystemExit) as leaving:
            cli.main()
        lines = capfd.readouterr().err.splitlines()
        assert leaving.value.code == 2
        assert len(lines) == 1 and lines[0].startswith("error: --address: "), lines
        assert not out.exists()
        return lines[0]

    monkeypatch.setenv("HOME", str(tmp_path))  # where there is no token
    return refusal


def test_a_wrong_token(cluster, monkeypatch, tmp_path):
    """In a new process: one that has had a connection sends Ray's own complaints to a log file."""
    monkeypatch.setenv("RAY_AUTH_TOKEN", "0" * 64)
    command = [sys.executable, "-m", "sensornet", "run", "demo", "--address", cluster.address]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1), done.stderr
    assert "RAY_AUTH_TOKEN" in done.stderr


@pytest.mark.parametrize("mode", [None, "token"])
def test_a_missing_token(cluster, refusal, monkeypatch, mode):
    monkeypatch.delenv("RAY_AUTH_TOKEN")
    if mode:
        monkeypatch.setenv("RAY_AUTH_MODE", mode)
    assert "RAY_AUTH_TOKEN" in refusal(cluster.address)


@pytest.mark.parametrize("content", [None, ""], ids=["absent", "empty"])
def test_a_token_file_without_a_token(cluster, refusal, monkeypatch, tmp_path, content):
    monkeypatch.delenv("RAY_AUTH_TOKEN")
    monkeypatch.setenv("RAY_AUTH_TOKEN_PATH", str(path := tmp_path / "token"))
    if content is not None:
        path.write_text(content)
    assert "RAY_AUTH_TOKEN" in refusal(cluster.address)


def test_an_address_where_nothing_listens(refusal):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        assert "cannot reach" in refusal(f"127.0.0.1:{reserved.getsockname()[1]}")


@pytest.mark.parametrize("answer", [b"", b"HTTP/1.1 400 Bad Request\r\n\r\n"], ids=["silent", "web server"])
def test_something_that_listens_but_is_not_ray(refusal, monkeypatch, answer):
    def serve():
        with server.accept()[0] as connection:
            connection.sendall(answer)
            while connection.recv(100):
                pass

    monkeypatch.setattr("sensornet_actors.session._SECONDS", 0.5)
    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, daemon=True).start()
        assert "not Ray" in refusal(f"127.0.0.1:{server.getsockname()[1]}")


def test_a_port_of_the_cluster_that_is_not_the_heads(cluster, refusal):
    port = next(each.laddr.port for each in cluster.worker.net_connections() if each.status == "LISTEN")
    assert "ray start --head" in refusal(f"127.0.0.1:{port}")


def test_a_machine_that_is_not_a_node(cluster, refusal, monkeypatch):
    monkeypatch.setattr("ray._private.services.psutil.process_iter", lambda *_: [])  # it sees no raylet
    assert "ray start --address" in refusal(cluster.address)


@pytest.mark.parametrize("address", ["127.0.0.1", "ray://127.0.0.1:10001", "127.0.0.1:port"])
def test_a_malformed_address(refusal, address):
    assert "HOST:PORT" in refusal(address)


def test_another_version_of_sensornet(cluster, refusal, monkeypatch, tmp_path):
    theirs = metadata.version("sensornet")
    (record := tmp_path / "sensornet-99.0.dist-info").mkdir()
    (record / "METADATA").write_text("Name: sensornet\nVersion: 99.0\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert f"has sensornet {theirs}, and this machine has sensornet 99.0" in refusal(cluster.address)


def test_other_code_under_the_same_version(cluster, refusal, monkeypatch, tmp_path):
    (package := tmp_path / "sensornet").mkdir()
    (package / "__init__.py").write_text("edited = True\n")
    monkeypatch.setattr(sensornet.__spec__, "submodule_search_locations", [str(package)])
    assert "has sensornet source" in refusal(cluster.address)


def test_another_version_of_ray(cluster, refusal, monkeypatch):
    monkeypatch.setattr("ray.__version__", "99.0.0")
    assert "Ray: 99.0.0" in refusal(cluster.address)
