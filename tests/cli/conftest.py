import sys

import pytest

from sensornet import cli
from sensornet.results import report


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs the command line in a fresh folder, on `text` as s.yaml if given. Reports have tests of their own."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(report, "warm_up", lambda: None)
    monkeypatch.setattr(report, "write_report", lambda results: (results.folder / "report.html").touch())

    def call(*arguments, text=None):
        if text is not None:
            (tmp_path / "s.yaml").write_text(text)
        monkeypatch.setattr(sys, "argv", ["sensornet", *map(str, arguments)])
        with pytest.raises(SystemExit) as leaving:
            cli.main()
        return (leaving.value.code or 0, *capsys.readouterr())

    return call
