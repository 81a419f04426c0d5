"""`sensornet init`."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sensornet.scenario.yaml_text import parse_yaml_value

FILES = Path(__file__).parents[1] / "readers/files"


@pytest.mark.usefixtures("brief_rehearsals")
@pytest.mark.slow
def test_init_writes_scenarios_that_run(command, tmp_path):
    (tmp_path / "my #1: table.csv").write_text("a;b\n" + "".join(f"{n % 7},5;{n % 5}\n" for n in range(60)))
    assert command("init", "plain")[0] == 0
    status, out, _ = command("init", "sub/mine", "--data", "my #1: table.csv")
    assert status == 0 and "60 slots of 2 sensors" in out
    for name in ("plain.yaml", "sub/mine.yaml"):
        assert command("run", name, "--set", "slots=10", "--set", "runs=1", "--set", "budget=0.3")[0] == 0
    assert command("init", "plain")[0] == 2


@pytest.mark.parametrize(
    ("name", "flags", "summary", "columns"),
    [
        ("06_several_quantities.csv", "--value temperature", "6 slots of 2 sensors", {"sensor": "station"}),
        ("04_two_quantities.csv", "--where _field=humidity", "of 2 sensors", {"where": {"_field": "humidity"}}),
        ("02a_gateway_log.txt", "--time 1 --sensor 2 --value 4", "8 slots of 3 sensors", {"sensor": 2, "value": 4}),
        ("03a_row_number_and_fill.csv", "", "14 slots of 2 sensors", {"time": 2, "ignore": 1}),
    ],
)
def test_flags_and_guesses_are_written_into_the_scenario(command, name, flags, summary, columns):
    status, out, _ = command("init", "s", "--data", FILES / name, *flags.split())
    assert status == 0 and summary in out
    assert parse_yaml_value(Path("s.yaml").read_text())["world"]["columns"].items() >= columns.items()
    assert summary in command("check", "s.yaml")[1]


def test_the_order_of_dates_is_written_into_the_scenario(command):
    assert command("init", "s", "--data", FILES / "01b_year_first_refused.csv")[0] == 0
    assert parse_yaml_value(Path("s.yaml").read_text())["world"]["format"]["year_first"] is True


@pytest.mark.parametrize("path", sorted(FILES.glob("[0-9]*")), ids=lambda path: path.stem)
def test_following_the_advice_always_ends_in_a_scenario(command, path):
    flags = []
    for _ in range(3):
        status, _, error = command("init", "s", "--data", path, *flags)
        if status == 0:
            break
        advised = re.search(r"`(--[^`]*)`", " ".join(error.split()))[1]
        flags += shlex.split(advised.replace("LENGTH", "10"))
    assert Path("s.yaml").exists()


def test_init_writes_quantities_with_a_target_and_unit_for_each(command, save):
    rows = "".join(f"{20 + n % 2 * 4}.5,{50 + n % 2 * 20}%,{21 + n % 2 * 4}.5,{55 + n % 2 * 20}%\n" for n in range(20))
    assert command("init", "s", "--data", save("t_a (°C),rh_a,t_b (°C),rh_b\n" + rows))[0] == 0
    scenario = parse_yaml_value(Path("s.yaml").read_text(encoding="utf-8"))
    assert scenario["world"]["quantities"] == {"temperature": "t_{sensor} (°C)", "humidity": "rh_{sensor}"}
    assert scenario["target_error"] == {"temperature": 0.2, "humidity": 1}
    assert scenario["unit"] == {"temperature": "°C", "humidity": "%"}
    assert "2 boards" in command("check", "s.yaml")[1]


@pytest.mark.parametrize(("period", "slots", "heartbeat"), [("1h", 500, 24), ("10min", 2000, 143), ("1min", 500, 49)])
def test_the_heartbeat_and_the_bits_suit_the_table(command, period, slots, heartbeat):
    pascals = 101_300 + np.random.default_rng(0).normal(0, 5, slots).cumsum()
    pd.DataFrame({"time": pd.date_range("2025-01-01", periods=slots, freq=period), "a": pascals}).to_csv(
        "t.csv", index=False
    )
    assert command("init", "s", "--data", "t.csv")[0] == 0
    scenario = parse_yaml_value(Path("s.yaml").read_text())
    (low, high), bits = scenario["network"]["range"], scenario["network"]["precision"]
    assert low < pascals.min() < pascals.max() < high and (high - low) / 2**bits < scenario["target_error"] / 10
    assert scenario["methods"]["delta_hold"]["send"]["heartbeat"] == heartbeat


@pytest.mark.slow
def test_a_shipped_scenario_is_copied_with_its_files(command, tmp_path):
    assert command("init", "study/mine", "--like", "greenhouse")[0] == 0
    assert command("init", "study/other", "--like", "thermometers")[0] == 0, "they share a file"
    assert len(list((tmp_path / "study").iterdir())) == 5
    assert "mine is valid" in command("check", "study/mine.yaml")[1]

    (tmp_path / "greenhouse_links.csv").write_text("my own")
    for arguments, message in (
        (["greenhouse"], "needs another file of this name"),
        (["greenhose"], "Did you mean 'greenhouse'"),
        (["demo", "--data", "greenhouse_links.csv"], "not both"),
    ):
        status, _, error = command("init", "mine", "--like", *arguments)
        assert status == 2 and message in error
    assert {path.name for path in tmp_path.iterdir()} == {"study", "greenhouse_links.csv"}
    assert (tmp_path / "greenhouse_links.csv").read_text() == "my own"
