"""The command line as a user meets it: statuses, messages and folders."""

import errno
import json
import subprocess
import sys
from unittest.mock import Mock

import jsonschema
import pytest
from studies import assert_same_tables

import sensornet
from sensornet import cli
from sensornet.catalogue import shipped_scenarios
from sensornet.results import report
from sensornet.scenario.yaml_text import load_yaml

WORLD = "world: {kind: spiral, sensors: 10}\n"
METHODS = "methods: {a: {}}\n"
BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]\n" for n in range(1, 12))
FLAKY = """
import os
from sensornet.extend import RULES, RowRule

@RULES.register("flaky")
class Flaky(RowRule):
    def choose(self, now):
        if self.deployment.keys.run == 1 and self.deployment.budget == 0.5 and os.environ.get("FLAKY"):
            raise {"bug": ZeroDivisionError("oops"), "stop": KeyboardInterrupt()}[os.environ["FLAKY"]]
        return now.readings > 0
"""


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs the command line in a fresh folder, on `text` as s.yaml if given. Reports have tests of their own."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(report, "warm_up", lambda: None)
    monkeypatch.setattr(report, "write_report", lambda results: None)

    def call(*arguments, text=None):
        if text is not None:
            (tmp_path / "s.yaml").write_text(text)
        monkeypatch.setattr(sys, "argv", ["sensornet", *map(str, arguments)])
        with pytest.raises(SystemExit) as leaving:
            cli.main()
        return (leaving.value.code or 0, *capsys.readouterr())

    return call


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (WORLD + "seed: 1\nseed: 2\n" + METHODS, ["line 3", "seed"]),
        (METHODS + "world:\n  kind: spiral\n  sensros: 20\n", ["line 4", "sensros", "'sensors'"]),
        (WORLD + "methods:\n  a:\n    send: censored\n", ["line 4", "methods.a.send", "'censor'"]),
        (
            METHODS + "world: {kind: linear, initial_mean: [0, 0], process_noise: [[1, 2]]}",
            ["process_noise", "1 x 2", "2 x 2"],
        ),
        (METHODS + "world: {kind: linear, process_noise: [[1, 0.5], [0, 1]]}", ["process_noise", "symmetric"]),
        (
            METHODS + "world: {kind: linear, measurement_noise: [[1, 2], [2, 1]]}",
            ["measurement_noise", "negative eigen"],
        ),
        (WORLD + "methods: {a: {send: projection, estimate: silence_aware}}", ["line 2", "censor, informative, delta"]),
        (WORLD + "methods: {a: {estimate: hold, smooth: rts}}", ["methods.a.smooth", "kalman"]),
        (WORLD + "methods: {a: {estimate: {kind: gabp, nodes: 9}}}", ["estimate.nodes", "3 states"]),
        (WORLD + "methods: {a: {estimate: {kind: update_selection, rank: 4}}}", ["estimate.rank", "3"]),
        (WORLD + "methods: {a: {estimate: gabp_tree}}", ["noise_correlation: 0"]),
        (METHODS + "world: {kind: spiral, sensors: 1e12}", ["world.sensors", "limit"]),
        (METHODS + "world: {kind: diffusion, sensors: 900000}", ["methods.a", "GB of memory", "gabp_local"]),
        (WORLD + METHODS + "slots: 1e9", ["line 3", "limit"]),
        (WORLD + METHODS + f"sweep: {{seed: {list(range(200))}, slots: {list(range(1, 200))}}}", ["sweep", "limit"]),
        (WORLD + METHODS + BOMB, ["alias"]),
        (WORLD + METHODS + "budget: 5", ["line 3", "5%"]),
        (WORLD + METHODS + "sweep:\n  world.sensor: [1, 2]", ["line 4", "'sensors'"]),
        (WORLD + METHODS + "network: {failures: [{slot: 1, nodes: [99]}]}", ["no node '99'"]),
        (METHODS + "world: {kind: recorded, data: absent.csv}", ["world.data", "does not exist"]),
        (WORLD, ["methods", "missing"]),
        ("", ["s.yaml"]),
    ],
    ids=lambda value: value[-1] if isinstance(value, list) else "",
)
def test_bad_scenarios_get_one_message_and_leave_nothing(command, tmp_path, text, expected):
    status, out, err = command("run", "s.yaml", text=text)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert all(part in err for part in ["s.yaml", *expected]), err
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["run", "demoo"], "'demo'"),
        (["run", "demo", "--engine", "rey"], "'ray'"),
        (["run", "demo", "--jobs", "0"], "--jobs"),
        (["run", "demo", "--set", "slots"], "PATH=VALUE"),
        (["run", "demo", "--set", "world.sensors=-1"], "--set world.sensors"),
        (["run", "demo", "--plugin", "absent.py"], "absent.py"),
        (["report", "."], "not a result folder"),
        (["init", "x", "--data", "absent.csv"], "does not exist"),
    ],
)
def test_bad_arguments(command, arguments, expected):
    status, _, err = command(*arguments)
    assert status == 2 and expected in err


def test_yaml_reads_as_people_mean_it(command):
    text = "world: {kind: spiral, sensors: 1.0e3, process_std: 1e-3}\nbudget: 5%\nmethods: {no: {send: random}}"
    status, out, _ = command("run", "s.yaml", "--set", "slots=2", text=text)
    row = sensornet.Results("results/s").summary.iloc[0]
    assert (status, row.method, row.sent_fraction, row.messages) == (0, "no", 0.05, 50)
    assert "5.0%" in out


def test_names_stay_text(command, tmp_path):
    names = ["=1+1", "<script>", "[bold]x", "007", "NA", "'quoted", "-1+2"]
    text = WORLD + "slots: 1\nmethods: " + json.dumps({name: {} for name in names})
    status, out, _ = command("run", "s.yaml", "--out", "o", text=text)
    assert status == 0 and all(name in out for name in names)
    assert sensornet.Results("o").summary.method.tolist() == names
    for table in (tmp_path / "o").glob("*.csv"):
        assert not any(line.startswith(("=", "-")) for line in table.read_text().splitlines())


def test_nothing_is_overwritten_unless_asked(command, tmp_path):
    (tmp_path / "o").mkdir()
    (tmp_path / "o/summary.csv").write_text("mine")
    (tmp_path / "o/notes.txt").write_text("mine")
    for flags in ([], ["--resume"]):
        assert command("run", "s.yaml", "--out", "o", *flags, text=WORLD + METHODS)[0] == 2
        assert (tmp_path / "o/summary.csv").read_text() == "mine"
    assert command("run", "s.yaml", "--out", "o", "--overwrite")[0] == 0
    assert (tmp_path / "o/notes.txt").read_text() == "mine" and len(sensornet.Results("o").summary) == 1
    assert [command("run", "s.yaml")[0] for _ in range(2)] == [0, 0]
    assert sorted(path.name for path in (tmp_path / "results").iterdir()) == ["s", "s-2"]


@pytest.fixture(scope="module")
def flaky(tmp_path_factory):
    path = tmp_path_factory.mktemp("plugin") / "flaky.py"
    path.write_text(FLAKY)
    return path


@pytest.mark.parametrize(("trouble", "status"), [("bug", 1), ("stop", 130), ("disk", 1)])
def test_resume_finishes_what_trouble_left(command, monkeypatch, flaky, trouble, status):
    text = WORLD + "slots: 3\nruns: 2\nmethods: {a: {}, b: {send: flaky}}\nsweep: {budget: [0.1, 0.5]}"
    arguments = "run", "s.yaml", "--plugin", flaky
    assert command(*arguments, "--save-estimates", "--out", "calm", text=text)[0] == 0
    with monkeypatch.context() as patch:
        if trouble == "disk":
            patch.setattr("os.fsync", Mock(side_effect=[None] * 4 + [OSError(errno.ENOSPC, "No space left")]))
        else:
            patch.setenv("FLAKY", trouble)
        code, _, err = command(*arguments, "--save-estimates")
    assert code == status and "--resume" in err and "Traceback (" not in err
    if trouble == "bug":
        assert "'b', budget = 0.5: ZeroDivisionError: oops" in err and len(sensornet.Results("results/s").summary) == 3

    kept = {path: path.stat().st_mtime_ns for path in sensornet.Results("results/s").folder.glob(".parts/*.npz")}
    monkeypatch.setattr("sensornet.results.parts.Parts.remove", lambda self: None)
    assert kept and command(*arguments, "--resume")[0] == 0
    assert kept == {path: path.stat().st_mtime_ns for path in kept}
    assert_same_tables(sensornet.Results("calm"), sensornet.Results("results/s"))


def test_resume_refuses_another_scenario_or_changed_data(command, tmp_path):
    (tmp_path / "y.csv").write_text("1\n2\n")
    arguments = "run", "s.yaml", "--out", "o", "--resume"
    assert command(*arguments, text=METHODS + "world: {kind: linear, readings: y.csv}")[0] == 0
    assert command(*arguments)[0] == 0
    assert "different scenario" in command(*arguments, "--set", "seed=1")[2]
    (tmp_path / "y.csv").write_text("1\n3\n")
    status, _, err = command(*arguments)
    assert status == 2 and "y.csv have changed" in err


def test_init_writes_scenarios_that_run(command, tmp_path):
    (tmp_path / "my #1: table.csv").write_text("a;b\n" + "".join(f"{n % 7},5;{n % 5}\n" for n in range(60)))
    assert command("init", "plain")[0] == 0
    status, out, _ = command("init", "sub/mine", "--data", "my #1: table.csv")
    assert status == 0 and "60 slots of 2 sensors" in out
    for name in ("plain.yaml", "sub/mine.yaml"):
        assert command("run", name, "--set", "slots=10", "--set", "runs=1", "--set", "budget=0.3")[0] == 0
    assert command("init", "plain")[0] == 2


def test_the_schema_takes_what_sensornet_takes(command):
    validator = jsonschema.Draft202012Validator(json.loads(command("schema")[1]))
    validator.check_schema(validator.schema)
    good = {"world": "spiral", "budget": "5%", "methods": {"a": None, "b": {"send": {"kind": "delta", "threshold": 1}}}}
    for scenario in (good, *(load_yaml(path).data for path in shipped_scenarios().values())):
        validator.validate(scenario)
    for bad in ({"world": {"kind": "spiral", "sensros": 2}}, {"methods": {"a": {"send": "censored"}}}, {"runs": 0}):
        assert not validator.is_valid(good | bad)


def test_list_names_scenarios_and_kinds(command):
    out = command("list")[1]
    assert all(f"  {name} " in out for name in (*shipped_scenarios(), "cyclic_shift", "censor", "gabp_local", "rts"))


@pytest.mark.parametrize("arguments", [["--help"], ["check", "demo"], ["check", "s.yaml"]])
def test_help_and_check_import_nothing_heavy(tmp_path, arguments):
    (tmp_path / "t.csv").write_text("a,b\n" + "".join(f"{n % 7}.5,{n % 5}\n" for n in range(200)))
    (tmp_path / "s.yaml").write_text(METHODS + "world: {kind: recorded, data: t.csv}")
    call = [sys.executable, "-X", "importtime", "-m", "sensornet", *arguments]
    done = subprocess.run(call, cwd=tmp_path, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported and not imported & {"ray", "numba", "pandas", "vl_convert"}
