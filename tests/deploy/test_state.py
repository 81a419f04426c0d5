"""A receiver's state holds all that it needs, and one that release 99ba139 wrote opens whole.

Each folder of states_99ba139 has an export, the state in which that release stopped, the uplinks that came next and
the rows that it wrote for them. Never record them again.
"""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

import sensornet
from sensornet.cli import app
from sensornet.deploy.state import FORMAT, read_state, write_state

RECORDED = Path(__file__).with_name("states_99ba139")


def assert_same(rows, expected):
    rows = rows.assign(time=pd.to_datetime(rows.time))[list(expected)]
    pd.testing.assert_frame_equal(rows, expected, check_dtype=False, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("case", sorted(folder.name for folder in RECORDED.iterdir()))
def test_a_state_of_99ba139_goes_on_with_the_rows_that_it_would_have_written(case, tmp_path):
    folder, rows = RECORDED / case, []
    receiver = sensornet.Receiver(folder, state=folder / "state")
    for count, line in enumerate((folder / "uplinks.csv").read_text().splitlines()):
        if count % 5 == 1:
            receiver.save(tmp_path / "state")
            receiver = sensornet.Receiver(folder, state=tmp_path / "state")
        rows += receiver.feed(line)
    rows, expected = pd.DataFrame(rows + receiver.finish()), pd.read_csv(folder / "after.csv", parse_dates=["time"])
    if case == "batch":  # its table also has the rows from before the stop
        expected = expected[expected.time >= rows.time[0]].reset_index(drop=True)
    assert not receiver.skipped and len(rows) > 50
    assert_same(rows, expected)


def test_a_state_in_format_2_still_opens():
    """If this fails, a name in `remembers` has changed without a migration."""
    folder = RECORDED / "boards"
    receivers = [sensornet.Receiver(folder, state=folder / name) for name in ("state", "state_in_format_2")]
    old, new = (pd.DataFrame(each.feed((folder / "uplinks.csv").read_text()) + each.finish()) for each in receivers)
    pd.testing.assert_frame_equal(new, old)


def test_a_table_of_99ba139_goes_on_with_its_own_columns(tmp_path):
    folder = shutil.copytree(RECORDED / "batch", tmp_path / "batch")
    expected = pd.read_csv(folder / "after.csv", parse_dates=["time"])
    command = ["receive", folder, folder / "uplinks.csv", "--out", folder / "before.csv", "--state", folder / "state"]
    for _ in range(2):
        assert CliRunner().invoke(app, list(map(str, command)), catch_exceptions=False).exit_code == 0
        rows = pd.read_csv(folder / "before.csv")
        assert list(rows) == list(expected)
        assert_same(rows, expected)


def test_a_state_that_cannot_be_used_says_why(tmp_path):
    folder, path = RECORDED / "kalman", tmp_path / "state"
    sensornet.Receiver(folder, state=folder / "state").save(path)
    whole, state = path.read_bytes(), read_state(path)
    assert b"sensornet" not in whole
    shortened = read_state(path)
    shortened["listening"]["centre"]["estimator"]["belief"][0] = [1.0]
    for changed, cause in [
        (state | {"format": FORMAT + 1}, "newer"),
        (state | {"ordering": {}}, "damaged"),
        (shortened, "shape"),
    ]:
        write_state(path, changed)
        with pytest.raises(sensornet.InputError, match=cause):
            sensornet.Receiver(folder, state=path)
    path.write_bytes(whole[:-9])
    with pytest.raises(sensornet.InputError, match="damaged"):
        sensornet.Receiver(folder, state=path)
