"""One table, or one graph, gives the same results in every form that it can be given in."""

import shutil

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

import sensornet
from sensornet.readers import read_links

TIMES = pd.date_range("2024-03-01", periods=60, freq="10min", name="time")
TABLE = pd.DataFrame(20 + np.random.default_rng(0).normal(0, 0.3, (60, 3)).cumsum(axis=0), TIMES, list("abc")).round(3)
TABLE.iloc[40, 1] = np.nan
LONG = TABLE.reset_index().melt("time", var_name="sensor").dropna()
PLACES = pd.DataFrame({"id": ["a", "b", "c", "sink"], "x": [10.0, 20, 30, 0], "y": [0.0, 5, 0, 5]})
GRAPH = nx.Graph([("sink", "a", {"delivery": 0.9}), ("a", "b", {"delivery": 0.5}), ("b", "c", {"delivery": 0.75})])


def table_as(form, folder):
    path = folder / form
    if form == "csv":
        TABLE.to_csv(path)
    elif form == "parquet":
        pytest.importorskip("pyarrow")
        TABLE.to_parquet(path)
    elif form == "jsonl":
        LONG.to_json(path, orient="records", lines=True, date_format="iso")
    elif form in ("folder", "pattern"):
        path.mkdir()
        for name, readings in TABLE.items():
            readings.dropna().rename("temperature").to_csv(path / f"{name}.csv")
    return {"frame": TABLE, "long frame": LONG, "pattern": path / "*.csv"}.get(form, path)


def graph_as(form, folder):
    if form == "object":
        return GRAPH
    if form == "frame":
        return nx.to_pandas_edgelist(GRAPH)
    getattr(nx, f"write_{form}")(GRAPH, folder / form)
    return folder / form


def study(data, **topology):
    network = {"network": {"topology": {"kind": "file", **topology}}} if topology else {}
    methods = {"delta": {"send": {"kind": "delta", "threshold": 0.3}, "estimate": "hold"}}
    return {"world": {"kind": "recorded", "data": data}, "methods": methods, "runs": 2} | network


def summary(scenario, out=None):
    return sensornet.run(scenario, out, report=False).summary.drop(columns="seconds")


@pytest.mark.slow
@pytest.mark.parametrize("form", ["csv", "frame", "long frame", "parquet", "jsonl", "folder", "pattern"])
def test_one_table_in_every_form(tmp_path, form):
    source = table_as(form, tmp_path)
    table = sensornet.read_recording(source)
    assert_array_equal(table, TABLE)
    assert (list(table), list(table.index), table.attrs["slot_seconds"]) == (list(TABLE), list(TIMES), 600)
    assert_frame_equal(summary(study(source)), summary(study(TABLE)), check_exact=True)


def test_masked_entries_of_an_array_are_missing():
    masked = np.ma.masked_equal(TABLE.fillna(21).to_numpy(), 21)
    assert_array_equal(sensornet.read_recording(masked), TABLE)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["object", "frame", "graphml", "gml", "edgelist"])
def test_one_graph_in_every_form(tmp_path, form):
    listed = tmp_path / "links.csv"
    listed.write_text("sender,receiver,delivery\nsink,a,0.9\na,b,0.5\nb,c,0.75\n")
    results = summary(study(TABLE, links=graph_as(form, tmp_path)))
    assert_frame_equal(results, summary(study(TABLE, links=listed)), check_exact=True)
    assert results["dropped"].item() > 0


@pytest.mark.slow
def test_a_study_of_objects_leaves_a_folder_that_reruns_elsewhere(tmp_path):
    first = summary(study(TABLE, links=GRAPH, positions=PLACES), tmp_path / "first")
    moved = shutil.move(tmp_path / "first", tmp_path / "moved")
    assert_frame_equal(summary(moved / "scenario.yaml"), first, check_exact=True)


def test_weight_taken_as_a_delivery_rate_is_noted(tmp_path):
    nx.write_weighted_edgelist(nx.Graph([(1, 2, {"weight": 0.5}), (2, 3, {"weight": 0.25})]), tmp_path / "links")
    links = read_links(tmp_path / "links")
    assert links.delivery.tolist() == [0.5, 0.25]
    assert "weight" in links.notes[0] and "delivery rate" in links.notes[0]


@pytest.mark.parametrize("data", [True, False])
def test_nodes_of_a_grid_keep_their_names(tmp_path, data):
    grid = nx.grid_2d_graph(3, 2)
    nx.write_edgelist(grid, tmp_path / "links", data=data)
    links = read_links(tmp_path / "links")
    assert list(zip(links.sources, links.targets, strict=True)) == [(str(a), str(b)) for a, b in grid.edges]


def test_files_with_other_columns_are_not_joined(tmp_path):
    folder = table_as("folder", tmp_path)
    PLACES.to_csv(folder / "places.csv", index=False)
    with pytest.raises(sensornet.InputError, match=r"places\.csv.*other columns"):
        sensornet.read_recording(folder)


@pytest.mark.parametrize(("names", "are_parts"), [("day1 day2", True), ("hall roof", False), ("node1 node2", False)])
def test_files_that_follow_one_another_are_joined_only_if_named_so(tmp_path, names, are_parts):
    for name, part in zip(names.split(), (TABLE["a"][:30], TABLE["a"][30:]), strict=True):
        part.to_csv(tmp_path / f"{name}.csv")
    if not are_parts:
        with pytest.raises(sensornet.InputError, match="sensor: file"):
            sensornet.read_recording(tmp_path)
        assert list(sensornet.read_recording(tmp_path, {"sensor": "file"})) == names.split()
    assert_array_equal(sensornet.read_recording(tmp_path, {} if are_parts else {"sensor": "none"}), TABLE[["a"]])


def test_columns_of_an_array_keep_their_places():
    array = np.column_stack([np.arange(60), TABLE["a"], np.zeros(60)])
    table = sensornet.read_recording(array)
    assert_array_equal(table, array)
    assert "'column 1', 'column 3'" in table.attrs["notes"][0]


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        ({"decimal": ","}, "has decimal commas, but a.csv has decimal points"),
        ({"date_format": "%m/%d/%Y %H:%M"}, "has the month first in its dates, but a.csv has the day first"),
    ],
)
@pytest.mark.parametrize("start", ["2024-03-01 20:00", "2024-03-12 20:00"])
def test_files_that_are_written_in_different_ways_are_not_joined(tmp_path, other, cause, start):
    table = TABLE.set_axis(pd.date_range(start, periods=len(TABLE), freq="10min", name="time"))
    usual = {"sep": ";", "date_format": "%d/%m/%Y %H:%M"}
    table["a"].to_csv(tmp_path / "a.csv", **usual)
    table["b"].to_csv(tmp_path / "b.csv", **usual | other)
    with pytest.raises(sensornet.InputError, match=cause) as refusal:
        sensornet.read_recording(tmp_path)
    assert refusal.value.file == tmp_path / "b.csv"


@pytest.mark.parametrize("name", ["0.csv", "d.csv"])
@pytest.mark.parametrize("header", ["time,temperature\n", "Logger 3\ntime,temperature\n,°C\n"])
def test_file_with_only_a_header_is_named(tmp_path, name, header):
    folder = table_as("folder", tmp_path)
    (folder / name).write_text(header, encoding="utf-8")
    with pytest.raises(sensornet.InputError, match="a header but no data") as refusal:
        sensornet.read_recording(folder)
    assert refusal.value.file == folder / name


def test_files_without_times_keep_their_empty_slots(tmp_path):
    for name, readings in TABLE.items():
        readings.to_csv(tmp_path / f"{name}.csv", index=False)
    assert_array_equal(sensornet.read_recording(tmp_path), TABLE)


@pytest.mark.parametrize("spelling", ["%m/%d/%Y %H:%M", "%d/%m/%y %H:%M", "%y/%m/%d %H:%M"])
def test_files_of_one_day_take_their_order_of_dates_from_the_others(tmp_path, spelling):
    table = TABLE.set_axis(pd.date_range("2024-03-10", periods=len(TABLE), freq="2h", name="time"))
    for day, part in table.groupby(table.index.day):
        part.to_csv(tmp_path / f"day{day}.csv", date_format=spelling)
    assert_frame_equal(sensornet.read_recording(tmp_path), table, check_freq=False, check_index_type=False)
