"""`sensornet run`: what it prints, and where it writes."""

import json

import pytest

import sensornet

WORLD = "world: {kind: spiral, sensors: 10}\n"
METHODS = "methods: {a: {}}\n"


def test_yaml_reads_as_people_mean_it(command):
    text = "world: {kind: spiral, sensors: 1.0e3, process_std: 1e-3}\nbudget: 5%\nmethods: {no: {send: random}}"
    status, out, _ = command("run", "s.yaml", "--set", "slots=2", text=text)
    row = sensornet.Results("results/s").summary.iloc[0]
    assert (status, row.method, row.sent_fraction, row.messages) == (0, "no", 0.05, 50)
    assert "1,250" in out


def test_names_stay_text(command, tmp_path):
    names = ["=1+1", "<script>", "[bold]x", "007", "NA", "'quoted", "-1+2"]
    text = WORLD + "slots: 1\nmethods: " + json.dumps({name: {} for name in names})
    status, out, _ = command("run", "s.yaml", "--out", "o", text=text)
    assert status == 0 and all(name in out for name in names)
    assert sensornet.Results("o").summary.method.tolist() == names
    for table in (tmp_path / "o").glob("*.csv"):
        assert not any(line.startswith(("=", "-")) for line in table.read_text().splitlines())


@pytest.mark.slow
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


def test_no_report_writes_the_tables_and_the_answer_only(command, tmp_path):
    status, out, _ = command("run", "s.yaml", "--out", "o", "--no-report", text=WORLD + "methods: {plain: {}}")
    assert status == 0 and "plain" in out and "report.html" not in out
    assert (tmp_path / "o/comparisons.csv").exists() and not (tmp_path / "o/report.html").exists()
    assert "report.html" in command("report", "o")[1] and (tmp_path / "o/report.html").exists()
