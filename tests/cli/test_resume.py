"""`--resume` finishes a study to the same numbers, and no other study."""

import errno
from unittest.mock import Mock

import pytest
from studies import assert_same_tables

import sensornet

WORLD = "world: {kind: spiral, sensors: 10}\n"
METHODS = "methods: {a: {}}\n"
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


@pytest.fixture(scope="module")
def flaky(tmp_path_factory):
    path = tmp_path_factory.mktemp("plugin") / "flaky.py"
    path.write_text(FLAKY)
    return path


@pytest.mark.slow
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
    monkeypatch.setattr("sensornet.results.runs.parts.Parts.remove", lambda self: None)
    assert kept and command(*arguments, "--resume")[0] == 0
    assert kept == {path: path.stat().st_mtime_ns for path in kept}
    assert_same_tables(sensornet.Results("calm"), sensornet.Results("results/s"))


@pytest.mark.slow
def test_resume_refuses_another_scenario_or_changed_data(command, tmp_path):
    (tmp_path / "y.csv").write_text("1\n2\n")
    arguments = "run", "s.yaml", "--out", "o", "--resume"
    assert command(*arguments, text=METHODS + "world: {kind: linear, readings: y.csv}")[0] == 0
    assert command(*arguments)[0] == 0
    assert "different scenario" in command(*arguments, "--set", "seed=1")[2]
    (tmp_path / "y.csv").write_text("1\n3\n")
    status, _, err = command(*arguments)
    assert status == 2 and "y.csv have changed" in err
