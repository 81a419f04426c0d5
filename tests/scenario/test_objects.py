"""Python objects in a scenario are stored as files, and the result folder reruns and resumes."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import sensornet
from sensornet.scenario.study import load_study

READINGS = np.random.default_rng(0).normal(size=(150, 3))


def linear(**world):
    return {"world": {"kind": "linear", "process_noise": 1} | world, "methods": {"all": {}}}


def test_a_large_array_is_stored_as_an_array_and_reruns(tmp_path):
    folder = tmp_path / "first"
    first = sensornet.run(linear(readings=READINGS), folder, save_estimates=True, report=False)
    (stored,) = (folder / "inputs").iterdir()
    assert_array_equal(np.load(stored), READINGS)
    assert len((folder / "scenario.yaml").read_text()) < 2000

    moved = shutil.move(folder, tmp_path / "moved")
    sensornet.run(moved / "scenario.yaml", moved, resume=True, report=False)
    again = sensornet.run(moved / "scenario.yaml", tmp_path / "first", save_estimates=True, report=False)
    pd.testing.assert_frame_equal(again.estimates, sensornet.Results(moved).estimates)
    assert stored.exists() and first.folder == again.folder

    with pytest.raises(sensornet.InputError, match="different scenario"):
        sensornet.run(linear(readings=READINGS + 1e-12), folder, resume=True)
    (folder / "inputs/mine.npy").write_text("mine")
    sensornet.run(linear(readings=READINGS[:2]), folder, overwrite=True, report=False)
    assert [path.name for path in (folder / "inputs").iterdir()] == ["mine.npy"]


@pytest.mark.parametrize("form", [np.asfortranarray, pd.DataFrame, list, np.ndarray.tolist, sparse.csr_array])
def test_every_form_of_a_matrix_is_the_same_study(form):
    assert load_study(linear(readings=form(READINGS))).digests() == load_study(linear(readings=READINGS)).digests()


@pytest.mark.parametrize("slots", [1, 300])
def test_masked_means_missing(slots):
    readings = np.ma.masked_equal([[1.0, 999.0]] * slots, 999)
    results = sensornet.run(linear(readings=readings, process_noise=0) | {"slots": 1}, save_estimates=True)
    assert_allclose(results.estimates["mean"], [0.5, 0])


def test_arrays_can_be_swept_and_their_entries_set():
    matrices = np.stack([np.eye(40), np.eye(40)])
    matrices[1, 20, 21] = 0.5
    study = load_study(linear() | {"sweep": {"world.transition": matrices, "budget": np.array([0.1, 0.2])}})
    assert len(study.points) == 4 and len(study.attachments) == 2
    assert load_study(study.resolved).digests() == study.digests()
    changed = load_study(linear(transition=matrices[0]), {"world.transition.20.21": 0.5})
    assert changed.attachments == study.attachments[1:]
    swept = load_study(linear(transition=matrices[0]) | {"sweep": {"world.transition.20.21": [0.5]}})
    assert swept.points[0].scenario.world.transition == matrices[1].tolist()


@pytest.mark.parametrize(
    ("world", "message"),
    [
        ({"transition": np.full((30, 30), np.nan)}, r"world.transition: entry \[0, 0\] is nan"),
        ({"readings": READINGS * 1j}, "world.readings: expected real numbers"),
        ({"transition": {"per_slot": np.ones((50, 3, 4))}}, "in slot 1, its shape is 3 x 4"),
    ],
)
def test_a_bad_array_is_refused_by_its_key(world, message):
    with pytest.raises(sensornet.InputError, match=message):
        load_study(linear(**world))


def test_a_finished_folder_of_an_earlier_release_resumes(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "results/format_1", tmp_path / "old")
    scenario = shutil.copy(folder / "scenario.yaml", tmp_path)
    assert len(sensornet.run(scenario, folder, resume=True, report=False).summary) == 2
    with pytest.raises(sensornet.InputError, match="different scenario"):
        sensornet.run(scenario, folder, resume=True, overrides={"seed": 1})
