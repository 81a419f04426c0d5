"""What is written reads back, in sensornet and in any reader of CSV."""

import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from studies import run

from sensornet.results.files import CHUNK_ROWS, read_table, table_writer, write_rows

TEXTS = st.text(st.sampled_from("a1 ,\"'=+-@\n\r\té"), min_size=1)


@pytest.mark.slow
@given(st.lists(st.tuples(TEXTS, st.floats(allow_nan=False)), min_size=1))
def test_text_and_numbers_read_back_exactly(tmp_path_factory, rows):
    path = tmp_path_factory.mktemp("table") / "t.csv"
    write_rows(path, ["method", "value"], [{"method": text, "value": value} for text, value in rows])
    assert list(read_table(path).itertuples(index=False, name=None)) == rows
    with path.open(newline="", encoding="utf-8") as file:
        assert not any(text.lstrip().startswith(tuple("=+-@")) for text, _ in csv.reader(file))


def test_pieces_keep_their_types_across_chunks(tmp_path):
    counts = np.arange(CHUNK_ROWS + 2.0)
    counts[1] = np.nan
    with table_writer(tmp_path / "t.csv", ["method", "count", "odd", "half", "absent"], ["count"], ["odd"]) as table:
        table.add({"method": "a,b", "count": counts, "odd": counts % 2, "half": counts / 2, "unasked": counts})
    lines = (tmp_path / "t.csv").read_text().splitlines()
    assert lines[1:3] == ['"a,b",0,False,0.0,', '"a,b",,,,']
    assert len(lines) == CHUNK_ROWS + 3 and lines[-1] == '"a,b",5001,True,2500.5,'


def test_heartbeats_are_summed_up():
    """Nothing moves past the threshold, so after slot 1 all four sensors beat together in slots 6, 11 and 16."""
    quiet = {"send": {"kind": "delta", "threshold": 1e9, "heartbeat": 4}, "estimate": "hold"}
    (row,) = run({"kind": "diffusion", "sensors": 4}, {"quiet": quiet}, slots=20).summary.itertuples()
    assert (row.heartbeats, row.heartbeat_share, row.heartbeats_at_once) == pytest.approx((12 / 20, 12 / 16, 4))
