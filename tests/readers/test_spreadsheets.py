"""What spreadsheets, pandas and R add around the readings is left out, and nothing else is."""

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal

from sensornet.errors import InputError
from sensornet.readers import read_recording

nan = np.nan
VALUES = [[20.5, 18.25], [21.5, 18.5], [20.75, 19.5], [22.5, 17.25], [21.25, 18.75], [20.25, 19.25]]


def table(header, row):
    """`row` is formatted with the hour and the two readings."""
    return header + "\n" + "".join(row.format(hour, *values) + "\n" for hour, values in enumerate(VALUES))


TIMED = table("time,a,b", "2024-03-13 0{}:00,{},{}")
DECORATED = {
    "unlabelled total below times": TIMED + ",126.75,111.5\n",
    "summary rows": TIMED + "Mittelwert,21.1,18.6\nStd dev,0.8,0.8\n",
    "unlabelled total, no times": table("a,b", "{1},{2}") + "126.75,111.5\n",
    "label in the margin": table(",a,b", ",{1},{2}") + "Total,126.75,111.5\n",
    "total column": "a,b,Total\n" + "".join(f"{a},{b},{a + b}\n" for a, b in VALUES),
    "mean column": "a,b,Mean\n" + "".join(f"{a},{b},{(a + b) / 2:.1f}\n" for a, b in VALUES),
    "jotting in the margin": TIMED.replace("18.5\n", "18.5,,12\n").replace("a,b", "a,b,,"),
    "export date first": table("exported,time,a,b", "2024-04-01,2024-03-13 0{}:00,{},{}"),
    "each log with its times": table("time,a,time,b", "2024-03-13 0{0}:00,{1},2024-03-13 0{0}:00,{2}"),
    "pandas saved twice": table(",Unnamed: 0,time,a,b", "{0},1{0},2024-03-13 0{0}:00,{1},{2}"),
    "pandas timedelta": table("time,a,b", "0 days 0{}:00:00,{},{}"),
    "R saved twice": table("X,a,b", "{},{},{}"),
    "station's position": table("time,lat,lon,a,b", "2024-03-13 0{}:00,48.1,2.1,{},{}"),
    "readr index": table("...1,a,b", "{},{},{}"),
    "German weekday": table("Zeit;a;b", "Mittwoch, 13.03.2024 0{}:00 Uhr;{};{}"),
    "second header row": table("time,a,b\nwhen,north wall,south wall", "2024-03-13 0{}:00,{},{}"),
    "units": table("a,b\nm/s,kPa", "{1},{2}"),
    "code fence": f"```csv\n{TIMED}```\n",
}


@pytest.mark.parametrize("name", DECORATED)
def test_additions_are_left_out(save, name):
    recording = read_recording(save(DECORATED[name]))
    assert_array_equal(recording.values, VALUES)
    assert recording.ids == ["a", "b"]


@pytest.mark.parametrize(
    ("header", "row", "ids"),
    [
        (",Kitchen,Hall\ntime,T,T", "2024-03-13 0{}:00,{},{}", ["Kitchen", "Hall"]),
        (",0.5,1.5", "2024-03-13 0{}:00,{},{}", ["0.5", "1.5"]),
        (",101,102\n,°C,°C", "{},{},{}", ["101", "102"]),
        ("0,1", "{1},{2}", ["0", "1"]),
        ("travel time,total", "{1},{2}", ["travel time", "total"]),
        ("кухня,крыша", "{1},{2}", ["кухня", "крыша"]),
    ],
)
def test_names_of_sensors(save, header, row, ids):
    recording = read_recording(save(table(header, row).encode("cp1251")))
    assert_array_equal(recording.values, VALUES)
    assert recording.ids == ids


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("a,b\n1,2\n,\n3,4\n", [[1, 2], [nan, nan], [3, 4]]),
        ("a,b,total\n1,2,9\n3,4,5\n", [[1, 2, 9], [3, 4, 5]]),
        ("level\n1,5\n2\n2,25\n", [[1.5], [2], [2.25]]),
        (
            "time,a\n" + "".join(f"2024-03-{28 + n} 00:00+0{1 + n // 3}:00,{n}\n" for n in range(4)),
            [[0], [1], [2], [3]],
        ),
    ],
)
def test_readings_are_kept_in_their_slots(save, text, values):
    assert_array_equal(read_recording(save(text)).values, values)


def test_repeated_names_take_their_group(save):
    text = table(",Kitchen,,Hall,\ntime,T,RH,T,RH", "2024-03-13 0{}:00,{},50,{},60")
    assert read_recording(save(text)).ids == ["Kitchen T", "Kitchen RH", "Hall T", "Hall RH"]


@pytest.mark.parametrize(
    ("encoding", "names"), [("gbk", "时间,厨房,卧室"), ("cp949", "시간,주방,거실"), ("cp932", "時刻,台所,居間")]
)
def test_east_asian_code_pages(save, encoding, names):
    assert read_recording(save(table(names, "0{}:00,{},{}").encode(encoding))).ids == names.split(",")[1:]


def test_logs_side_by_side_must_share_their_times(save):
    with pytest.raises(InputError, match="line 2: column 'when' has other times"):
        read_recording(save(table("time,a,when,b", "2024-03-13 0{0}:00,{1},2024-03-13 1{0}:00,{2}")))


def test_merged_date_holds_for_each_of_its_rows(save_workbook):
    rows = [["2024-03-13" if hour == 0 else None, f"0{hour}:00", *values] for hour, values in enumerate(VALUES)]
    path = save_workbook(one=[["date", "time", "a", "b"], *rows])
    book = openpyxl.load_workbook(path)
    book.active.merge_cells("A2:A7")
    book.save(path)
    recording = read_recording(path)
    assert_array_equal(recording.values, VALUES)
    assert recording.period_seconds == 3600
