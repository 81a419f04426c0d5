"""`sensornet receive`: its CSV, and its restarts."""

import io
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from deployed import AWARE, DELTA, NUMBERED, Deployed, as_csv, boards, thermometers, things_stack
from typer.testing import CliRunner

from sensornet import InputError
from sensornet.cli import app
from sensornet.deploy import reading, receiver, sorting, stream
from sensornet.deploy.state import read_state

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("stream")]
NAMES = ["=1+1", 'a,"b"', "100%b", "é"]


@pytest.fixture(scope="module")
def deployed(tmp_path_factory):
    method = AWARE | {"send": DELTA | {"batch": 3}}
    return Deployed(tmp_path_factory.mktemp("stream"), thermometers(names=NAMES), method, NUMBERED)


@pytest.fixture(scope="module")
def lines(deployed):
    return [things_stack(*uplink, counter) + "\n" for counter, uplink in enumerate(deployed.uplinks(into_slot=9))]


@pytest.fixture
def whole(deployed, lines, tmp_path, monkeypatch):
    """The CSV of a run that nothing interrupts."""
    monkeypatch.chdir(tmp_path)
    return receive(deployed, lines).stdout_bytes


def receive(deployed, lines, *flags):
    command = ["receive", str(deployed.folder), "-", *flags]
    done = CliRunner().invoke(app, command, input="".join(lines), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done


def test_the_csv_holds_the_rows_with_names_as_text(deployed, whole):
    table, rows = pd.read_csv(io.BytesIO(whole), parse_dates=["time"]), deployed.received(deployed.uplinks())[0]
    assert list(table) == ["time", "sensor", "value", "low", "high", "heard", "status"]
    assert list(table.sensor[:4]) == ["'=1+1", *NAMES[1:]] and (table.time == rows.time).all()
    np.testing.assert_allclose(table.iloc[:, 2:6].astype(float), rows.iloc[:, 2:6].astype(float), atol=1e-12)


def test_boards_name_their_quantities_and_hold_has_no_interval(tmp_path):
    held = Deployed(tmp_path, boards(), {"estimate": "hold"})
    done = receive(held, [as_csv(*uplink) + "\n" for uplink in held.uplinks()] + ["2024-03-04,d,00"])
    table = pd.read_csv(io.StringIO(done.stdout))
    assert list(table.sensor[:5] + table.quantity[:5]) == ["aheat", "adamp", "agas", "bdamp", "bgas"]
    assert table.low.isna().all() and "1 an unknown device, such as 'd'" in done.stderr
    np.testing.assert_allclose(table.value[table.heard], held.readings[~np.isnan(held.readings)])


@pytest.mark.parametrize("again", [True, False], ids=["from the start", "from where it was"])
def test_a_stream_in_pieces_gives_the_same_file(deployed, lines, whole, tmp_path, again):
    for start, stop in [(0, 0), (0, 3), (3, 41), (41, 42), (42, None), (len(lines), None)]:
        receive(deployed, lines[0 if again else start : stop], "--out", "live.csv", "--state", "state")
    assert (tmp_path / "live.csv").read_bytes() == whole


def test_wrong_times_in_a_file_that_is_read_again_still_move_no_clock(deployed, lines, whole, tmp_path):
    wrong = [things_stack(time + 1e6, *rest) + "\n" for time, *rest in deployed.uplinks()[10:80:10]]
    mixed = [line for k, each in enumerate(wrong) for line in (*lines[10 * k : 10 * k + 10], each)] + lines[70:]
    for _ in range(2):
        receive(deployed, mixed, "--out", "live.csv", "--state", "state")
        assert (tmp_path / "live.csv").read_bytes() == whole


def test_rows_on_standard_output_are_never_taken_back(deployed, lines, whole):
    first, second = (receive(deployed, part, "--state", "state").stdout_bytes for part in (lines[:41], lines[41:]))
    both = first + second.partition(b"\n")[2]
    assert whole.startswith(both) and 110 < both.count(b"\n") / len(NAMES) < 120  # the last slots are still open


@pytest.mark.parametrize("saves", [0, 1, 4])
def test_a_kill_between_the_rows_and_the_state_doubles_none(deployed, lines, whole, tmp_path, monkeypatch, saves):
    save, left = receiver.write_state, iter(range(saves))

    def save_or_die(*arguments):
        next(left)
        save(*arguments)

    with monkeypatch.context() as patched, pytest.raises(StopIteration):
        patched.setattr(receiver, "write_state", save_or_die)
        patched.setattr(sorting, "_BLOCK_UPLINKS", 10)
        patched.setattr(stream, "_WORK_PER_SAVE", 0)
        receive(deployed, lines, "--out", "live.csv", "--state", "state")
    receive(deployed, lines, "--out", "live.csv", "--state", "state")
    assert (tmp_path / "live.csv").read_bytes() == whole


def test_other_files_are_left_alone(deployed, lines, whole, tmp_path):
    (tmp_path / "mine.csv").write_text(mine := "a,b\n" * 9000)
    (tmp_path / "other").mkdir()
    receive(deployed, lines[:40], "--out", "live.csv", "--state", "state")
    for flags, cause in [
        (["--out", "mine.csv"], "not empty"),
        (["--out", "mine.csv", "--state", "state"], "not the one"),
        (["--state", "mine.csv"], "not a receiver's state"),
        (["--out", "x", "--state", "x"], "different files"),
        (["--state", "no/such"], "cannot be written"),
    ]:
        with pytest.raises(InputError, match=cause):
            receive(deployed, lines, *flags)
    with pytest.raises(InputError, match="another exported folder"):
        receive(Deployed(tmp_path / "other", thermometers(), {}), lines, "--state", "state")
    assert (tmp_path / "mine.csv").read_text() == mine


def test_a_second_receiver_on_one_state_is_refused(deployed, lines, whole, tmp_path, monkeypatch):
    def start_another(_):
        with pytest.raises(InputError, match="another receiver"):
            stream.receive(deployed.folder, "log", tmp_path / "live.csv", tmp_path / "state", None, print)
        yield "".join(lines).encode(), False

    (tmp_path / "log").write_text("".join(lines))
    monkeypatch.setattr(reading, "_chunks_of", start_another)
    receive(deployed, [], "--out", "live.csv", "--state", "state")
    assert (tmp_path / "live.csv").read_bytes() == whole


@pytest.mark.parametrize("copied_after", [0, 40])
def test_under_an_older_state_the_later_rows_are_set_aside(deployed, lines, whole, tmp_path, copied_after):
    flags = "--out", "live.csv", "--state", "state"
    receive(deployed, lines[:copied_after], *flags)
    shutil.copy("state", "older")
    receive(deployed, lines, *flags)
    assert not list(tmp_path.glob("*aside*"))
    shutil.copy("older", "state")
    assert "set aside in live.set-aside-1.csv" in receive(deployed, [], *flags).stderr
    header, _, aside = (tmp_path / "live.set-aside-1.csv").read_bytes().partition(b"\n")
    assert whole.startswith(header) and whole.endswith(aside)
    assert (tmp_path / "live.csv").read_bytes().startswith(whole.removesuffix(aside))


def test_a_live_stream_is_written_while_the_sensors_are_silent(deployed, tmp_path, monkeypatch):
    uplinks, written, now = deployed.uplinks(into_slot=9)[:3], [], [0.0]

    def chunks(file):
        now[0] = uplinks[-1][0] + 1
        yield "".join(things_stack(*uplink) + "\n" for uplink in uplinks).encode(), True
        for pause in (1800, 60, 3 * 1800):
            now[0] += pause
            yield b"", True
            written.append(len(pd.read_csv(tmp_path / "live.csv")) // 4)

    monkeypatch.setattr(reading, "_chunks_of", chunks)
    monkeypatch.setattr(time, "time", lambda: now[0])
    receive(deployed, [], "--out", str(tmp_path / "live.csv"))
    assert written == [0, 1, 4]


@contextmanager
def process(*command, **pipes):
    with subprocess.Popen(list(map(str, command)), **pipes) as started:
        try:
            yield started
        finally:
            started.kill()


def until(condition):
    for _ in range(1200):
        if condition():
            return
        time.sleep(0.05)
    pytest.fail("it never happened")


def test_behind_a_broker_a_killed_receiver_goes_on(deployed, lines, whole, tmp_path):
    broker = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")
    if not (broker and shutil.which("mosquitto_sub")):
        pytest.skip("Mosquitto and its clients are not installed")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    log, state, out = tmp_path / "log", tmp_path / "state", tmp_path / "live.csv"
    (tmp_path / "conf").write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\nlog_type all\n")
    client = "-h", "127.0.0.1", "-p", str(port), "-q", "1"

    def publish(part):
        command = "mosquitto_pub", *client, "-t", "v3/farm@ttn/devices/any/up", "-l"
        subprocess.run(command, input="".join(part), text=True, check=True)

    @contextmanager
    def pipe(*flags):
        subscribe = "mosquitto_sub", *client, "-c", "-i", "farm", "-t", "v3/+/devices/+/up", *flags
        command = sys.executable, "-m", "sensornet", "receive", deployed.folder, "-", "--out", out, "--state", state
        with process(*subscribe, stdout=subprocess.PIPE) as source, process(*command, stdin=source.stdout) as receiver:
            yield receiver

    def has_saved(count):
        latest = state.exists() and read_state(state)["ordering"]["latest_time"]
        return latest == pytest.approx(times[count - 1] + 9, abs=1, rel=0)

    times = [uplink[0] for uplink in deployed.uplinks()]
    cut = next(k for k in range(40, len(times)) if times[k] > times[k - 1] == times[k - 2] + 1800)
    with log.open("w") as file, process(broker, "-c", tmp_path / "conf", stderr=file):
        until(lambda: "running" in log.read_text())
        with pipe():
            until(lambda: "SUBACK" in log.read_text())
            publish(lines[:cut])
            until(lambda: has_saved(cut))
        assert 50 < out.read_text().count("\n") < whole.count(b"\n") - 50
        publish(lines[cut : cut + 20])  # while nobody listens
        with pipe("-C", len(lines) - cut) as receiver:
            publish(lines[cut + 20 :])
            assert receiver.wait(60) == 0
    assert out.read_bytes() == whole
