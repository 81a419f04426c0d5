"""What `sensornet export` picks, what it refuses, and the folders that it leaves."""

import errno
import json
import os
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from deployed import AWARE, DELTA, Deployed, thermometers
from studies import run
from typer.testing import CliRunner

import sensornet
from sensornet import InputError
from sensornet.cli import app
from sensornet.deploy.exported import files_of, load_design
from sensornet.numerics.covariance import Covariance

FORMAT_1 = Path(__file__).with_name("format_1")
METHODS = {
    "random": {"send": "random"},
    "held": {"send": "delta", "estimate": "hold"},
    "smoothed": {"smooth": "rts"},
    "everything": {},
}


def export(folder, out, *flags):
    done = CliRunner().invoke(app, ["export", str(folder), "--out", str(out), *flags], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.output, load_design(out)[0]


def recorded(folder, **options):
    thermometers(600).to_csv(folder / "table.csv")
    return {"kind": "recorded", "data": str(folder / "table.csv"), **options}


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    folder = tmp_path_factory.mktemp("swept")
    options = {"out": folder / "run", "report": False, "save_estimates": False}
    return run(recorded(folder), METHODS, options, target_error=0.4, sweep={"budget": [0.1, 0.4, 0.8]})


@pytest.mark.slow
def test_the_chosen_scheme_is_exported_and_a_trimmed_threshold_is_owned_up_to(swept, tmp_path):
    said, design = export(swept.folder, tmp_path)
    chosen = swept.summary.query("chosen").iloc[0]
    assert f"'{chosen.method}' at budget = {chosen.budget}" in said and "kept trimming" in said
    assert design.method["send"]["threshold"] == chosen.threshold
    assert {path.name for path in tmp_path.iterdir()} == {path.name for path in FORMAT_1.glob("exported/*")}
    with pytest.raises(InputError, match="--overwrite"):
        export(swept.folder, tmp_path)
    assert "missed the target" in export(swept.folder, tmp_path, "--method", "held", "--point", "0", "--overwrite")[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--method random", "sends by `random`. The best that can is 'held': add --method held --point 1"),
        ("--method smoothed", "waits for the end of the run"),
        ("--method hold", "Did you mean 'held'"),
        ("--point 7", "no such row"),
    ],
)
def test_what_cannot_be_exported_is_refused(swept, tmp_path, flags, cause):
    with pytest.raises(InputError, match=cause):
        export(swept.folder, tmp_path / "out", *flags.split())
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("world", "keys", "cause"),
    [
        ({}, {"target_error": 1e-9}, "To export the closest, add --method all"),
        ({}, {"sweep": {"network.loss": [0, 0.1]}}, "Give --point"),
        ({"rows_per_sensor": 2}, {}, "world.quantities"),
    ],
)
def test_an_unclear_study_is_refused(tmp_path, world, keys, cause):
    results = run(recorded(tmp_path, **world), slots=60, **keys)
    with pytest.raises(InputError, match=cause):
        export(results.folder, tmp_path / "out")


def test_a_simulated_world_is_refused(tmp_path):
    with pytest.raises(InputError, match="needs the model of a recording"):
        export(Path(__file__).parents[1] / "release/d4aa6e6/recorded/tuned", tmp_path, "--method", "hold")


@pytest.mark.slow
def test_export_needs_the_table_as_it_was_and_the_receiver_needs_none(tmp_path):
    deployed = Deployed(tmp_path, thermometers(), AWARE)
    assert "no sequence number" in " ".join(deployed.notes)
    uplinks = deployed.uplinks()
    (thermometers() + 1).to_csv(tmp_path / "table.csv")
    with pytest.raises(InputError, match="have changed"):
        export(tmp_path / "run", tmp_path / "out")
    (tmp_path / "table.csv").unlink()
    with pytest.raises(InputError, match="is gone"):
        export(tmp_path / "run", tmp_path / "out")
    assert deployed.error(deployed.received(uplinks)[0]) < DELTA["threshold"] / 2


@pytest.mark.slow
def test_a_tuned_folder_gives_its_tuned_setting(tmp_path):
    scenario = {"world": recorded(tmp_path), "methods": {"held": METHODS["held"]}, "target_error": 0.4, "max_delay": 2}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        results = sensornet.tune(scenario)
    said, design = export(results.folder, tmp_path / "out", "--method", "held")
    tuned = results.summary.set_index("method").loc["held"]
    assert "trimming" not in said and design.method["send"]["threshold"] == tuned.threshold
    assert design.method["send"]["batch"] - 1 == tuned.delay_slots


def test_a_folder_in_format_1_still_opens():
    """Never record it again. Estimators may improve, so only what was heard is held to the recorded rows."""
    receiver, expected = sensornet.Receiver(FORMAT_1 / "exported"), pd.read_csv(FORMAT_1 / "rows.csv")
    rows = pd.DataFrame(receiver.feed((FORMAT_1 / "uplinks.csv").read_text()) + receiver.finish())
    assert not receiver.skipped and (rows.time == pd.to_datetime(expected.time)).all()
    assert rows[["sensor", "quantity", "heard"]].equals(expected[["sensor", "quantity", "heard"]])
    np.testing.assert_allclose(rows.value[rows.heard], expected.value[rows.heard], rtol=1e-3)
    assert expected.low.le(rows.value).all() and expected.high.ge(rows.value).all()


def edited(exported, tmp_path, change):
    """A copy of the folder, with these settings changed or with this text in their place."""
    path = shutil.copytree(exported, tmp_path / "copy") / "receiver.json"
    path.write_text(change if isinstance(change, str) else json.dumps(json.loads(path.read_text()) | change))
    return path.parent


@pytest.fixture(scope="module", params=[1, 2], ids="format {}".format)
def exported(request, tmp_path_factory):
    if request.param == 1:
        return FORMAT_1 / "exported"
    folder = tmp_path_factory.mktemp("format_2")
    for name, contents in files_of(load_design(FORMAT_1 / "exported")[0]).items():
        (folder / name).write_bytes(contents)
    return folder


def test_every_array_of_format_1_is_kept_or_rebuilt(exported):
    design = load_design(exported)[0]
    unused = {"routes.parent", "routes.depth", "routes.downlink"}
    with np.load(FORMAT_1 / "exported/model.npz") as arrays:
        for path in set(arrays) - unused:
            part = design
            for name in path.split("."):
                part = part[int(name)] if name.isdigit() else getattr(part, name)
            if isinstance(part, Covariance):
                part = part.diagonal() if arrays[path].ndim == 1 else part.dense()
            np.testing.assert_allclose(part, arrays[path], rtol=1e-12, atol=1e-14, err_msg=path)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format": 99}, "newer sensornet"),
        ({"sensors": ["a", "a", "c"]}, "3 different"),
        ({"sensors": ["a", "c"]}, "3 different"),
        ({"devices": {"a": "eui-1"}}, "'eui-1', which is not under `sensors`"),
        ({"type": "os"}, "damaged"),
        ({"method": {"send": "censor"}}, "none that can be exported"),
        *(({"slot_seconds": seconds}, "slot_seconds") for seconds in (0, -1, "600", True, float("nan"))),
        pytest.param("[" * 100_000, "damaged", id="deep"),
        ('{\n"format": 2,\n', "line 3"),
    ],
)
def test_a_folder_that_cannot_be_read_says_why(exported, tmp_path, change, cause):
    with pytest.raises(InputError, match=cause):
        sensornet.Receiver(edited(exported, tmp_path, change))


def test_names_can_be_added_and_a_state_still_belongs_to_the_folder(exported, tmp_path):
    names = {"sensors": ["a", "b", "c", "d"], "devices": {"shed": "d", "roof": "a"}}
    design, digest = load_design(edited(exported, tmp_path, names))
    assert (design.sensors, design.added, design.devices) == (("a", "b", "c"), ("d",), names["devices"])
    assert digest == load_design(exported)[1]


@pytest.mark.slow
def test_an_export_is_replaced_whole_or_not_at_all_and_keeps_its_devices(swept, tmp_path, monkeypatch):
    export(swept.folder, tmp_path / "first", "--method", "everything", "--point", "0")
    out = edited(tmp_path / "first", tmp_path, {"sensors": ["s0", "s1", "s2", "s3", "s4"], "devices": {"shed": "s4"}})
    before = {path: path.read_bytes() for path in out.iterdir()}
    room = iter(range(4))

    def fill_up(_):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patched, pytest.raises(InputError, match=r"model\.npz.*No space"):
        patched.setattr(os, "fsync", fill_up)
        export(swept.folder, out, "--overwrite")
    assert {path: path.read_bytes() for path in out.iterdir()} == before
    design = export(swept.folder, out, "--overwrite")[1]
    assert (design.method["send"]["kind"], design.added, design.devices) == ("delta", ("s4",), {"shed": "s4"})
