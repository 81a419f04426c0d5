"""Released scenario files and result folders open, whole, in every later release. Never regenerate these folders."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import sensornet
from sensornet.results.report import answer, write_report

FORMAT_1 = Path(__file__).with_name("format_1")


@pytest.mark.slow
def test_a_folder_of_format_1_opens_and_gets_its_report(tmp_path):
    results = sensornet.Results(shutil.copytree(FORMAT_1, tmp_path / "old"))
    assert [len(getattr(results, name)) for name in ("summary", "slots", "nodes", "estimates")] == [2, 4, 7, 8]
    write_report(results)
    assert "centre" in answer(results)[0] and (results.folder / "report.html").exists()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_its_scenario_reruns_to_its_estimates():
    again = sensornet.run(FORMAT_1 / "scenario.yaml", save_estimates=True)
    np.testing.assert_allclose(again.estimates["mean"], sensornet.Results(FORMAT_1).estimates["mean"], rtol=1e-7)


def test_a_newer_format_is_refused(tmp_path):
    manifest = shutil.copytree(FORMAT_1, tmp_path / "new") / "manifest.json"
    manifest.write_text(manifest.read_text().replace('"format": 1', '"format": 99'))
    with pytest.raises(sensornet.InputError, match="newer sensornet"):
        sensornet.Results(manifest.parent)
