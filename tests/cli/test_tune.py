"""`sensornet tune`: its refusals, and going on after an interruption."""

import pytest
from studies import assert_same_tables

import sensornet
from sensornet.results.runs.parts import Parts

SCENARIO = """
world: {kind: spiral, sensors: 30}
slots: 10
runs: 2
target_rmse: 1
methods: {everything: {}, random: {send: random}}
"""


@pytest.mark.parametrize(
    ("setting", "expected"), [("target_rmse=null", "needs a target"), ("sweep.network.loss=[0, 0.1]", "network.loss")]
)
def test_what_cannot_be_tuned_is_refused(command, tmp_path, setting, expected):
    status, out, err = command("tune", "s.yaml", "--set", setting, text=SCENARIO)
    assert (status, out, err.count("\n")) == (2, "", 1) and expected in err
    assert not (tmp_path / "results").exists()


@pytest.mark.slow
def test_an_interrupted_search_goes_on_to_the_same_answer(command, tmp_path, monkeypatch):
    saves, save = [], Parts.save
    limit = None

    def counted(parts, record, *name):
        if len(saves) == limit:
            raise KeyboardInterrupt
        saves.append(name)
        save(parts, record, *name)

    monkeypatch.setattr(Parts, "save", counted)
    status, out, _ = command("tune", "s.yaml", "--out", "calm", "--save-estimates", text=SCENARIO)
    assert status == 0 and "tuned.yaml" in out
    needed, limit = len(saves), len(saves) // 2
    saves.clear()
    status, _, err = command("tune", "s.yaml", "--save-estimates")
    assert status == 130 and "--resume" in err
    assert "from `tune`" in command("run", "s.yaml", "--resume")[2]

    limit = None
    assert command("tune", "s.yaml", "--resume")[0] == 0 and len(saves) == needed
    assert_same_tables(sensornet.Results("calm"), sensornet.Results("results/s"))
    for name in ("tuned.yaml", "search.csv"):
        assert (tmp_path / "calm" / name).read_text() == (tmp_path / "results/s" / name).read_text()
