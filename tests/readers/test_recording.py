"""However a table is saved, it reads as the clean one or is refused with its line."""

import csv
import gzip
import io
import re
import subprocess
import sys
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from sensornet.errors import InputError
from sensornet.readers import TableFormat, read_recording

nan = np.nan
IDS = ["Küche", "hall", "roof"]
TIMES = [datetime(2024, 3, 13, 18) + timedelta(hours=hour) for hour in range(12)]
VALUES = np.round(np.random.default_rng(0).normal([20, -3, 1200], 1, (12, 3)), 2)
VALUES[0, 1] = VALUES[5, 2] = nan


def wide(delimiter=",", missing="", number=str, time=datetime.isoformat, header=("time", *IDS)):
    rows = [header] if header else []
    for moment, values in zip(TIMES, VALUES.tolist(), strict=True):
        rows.append([time(moment)] if time else [])
        rows[-1] += [missing if np.isnan(value) else number(value) for value in values]
    return "".join(delimiter.join(row) + "\n" for row in rows)


def comma(value):
    return str(value).replace(".", ",")


def quote_all(text, delimiter):
    out = io.StringIO()
    csv.writer(out, quoting=csv.QUOTE_ALL).writerows(csv.reader(text.splitlines(), delimiter=delimiter))
    return out.getvalue()


CLEAN = wide()
HEAD, *ROWS = CLEAN.splitlines(keepends=True)
FRAME = pd.DataFrame(VALUES, pd.Index(TIMES, name="time"), IDS)
RESAVED = {
    **{
        name: CLEAN.encode(name)
        for name in ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
    },
    **{
        f"missing {word}": wide(missing=word)
        for word in ["NA", "NaN", "n/a", "#N/A", "null", "mq", "-", "?", "None", "-9999", "-999.0"]
    },
    "gzip": gzip.compress(CLEAN.encode()),
    "decomposed accent": CLEAN.replace("ü", "u\u0308"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons": wide(";"),
    "tabs": wide("\t"),
    "padded": wide(" , "),
    "spaces": wide("   ", "NaN", time=str),
    "spaces, date and time": wide(" ", "NaN", time=str, header=("date", "time", *IDS)),
    "spaces, title": "Readings from the roof\n" + wide(" ", "NaN"),
    "spaces, footer": wide(" ", "NaN") + "Exported by the logger\n",
    "decimal commas": wide(";", number=comma),
    "decimal commas, tabs": wide("\t", number=comma),
    "decimal commas, spaces": wide(" ", "NA", number=comma, time=str),
    "decimal commas, quoted": quote_all(wide(";", number=comma), ";"),
    "thousands commas": quote_all(wide(";", number="{:,}".format), ";"),
    "thousands points": wide(";", number=lambda x: f"{x:,}".translate(str.maketrans(".,", ",."))),
    "thousands spaces": wide(";", number=lambda x: f"{x:,}".replace(",", "\u202f").replace(".", ",")),
    "exponents": wide(number="{:.6E}".format),
    "true minus": wide(number=lambda x: str(x).replace("-", "−")),
    "units in cells": wide(number="{} °C".format),
    "sep line": "sep=;\n" + wide(";"),
    "title": "Readings, March 2024\n\n" + CLEAN,
    "padded title": "Readings,,,\nExported:,2024-04-01,,\nHeight,2.5,,\n,,,\n" + CLEAN,
    "year as title": "2024\n" + CLEAN,
    "comments": "# logger 7, firmware 1.2\n" + HEAD + "# restarted\n" + "".join(ROWS),
    "commented header": "# " + CLEAN,
    "units row": HEAD + ",°C,°C,hPa\n" + "".join(ROWS),
    "group row": ",inside,inside,outside\n" + CLEAN,
    "empty rows": HEAD + "\n,,,\n  \n".join(ROWS) + "\n\n",
    "offset": "".join(f",,{line},\n" for line in CLEAN.splitlines()),
    "trailing delimiter": HEAD + "".join(ROWS).replace("\n", ",\n"),
    "short row": CLEAN.replace(",\n", "\n"),
    "totals": CLEAN + "Total,240,-33,13200\nExported by the logger\n",
    "joined files": HEAD + "".join(ROWS[:7]) + HEAD + "".join(ROWS[5:]),
    "newest first": HEAD + "".join(ROWS[::-1]),
    "shuffled": HEAD + "".join(ROWS[1::2] + ROWS[::2]),
    "remarks": HEAD[:-1] + ",remark\n" + "".join(ROWS).replace("\n", ',"ok,\nchecked"\n'),
    "pandas": FRAME.rename_axis(None).to_csv(),
    "pandas with row numbers": FRAME.reset_index().to_csv(),
    "R": '"time","Küche","hall","roof"\n' + "".join(f'"{n}",{row}' for n, row in enumerate(ROWS, 1)),
    "markdown": "".join(f"|{r}|\n" for r in wide("|").replace("\n", "\n---|---|---|---\n", 1).splitlines()),
    "time last": FRAME.reset_index()[[*IDS, "time"]].to_csv(index=False),
    "date and time": wide(time="{:%d/%m/%Y,%H:%M}".format, header=("Date", "Time", *IDS)),
    "date and hour": wide(time="{:%Y-%m-%d,%H}".format, header=("date", "hour", *IDS)),
    "calendar": wide(time="{:%Y,%m,%d,%H}".format, header=("year", "month", "day", "hour", *IDS)),
    "unix": wide(time=lambda t: str(int((t - datetime(1970, 1, 1)).total_seconds()))),
    "unix ms": wide(time=lambda t: str(int((t - datetime(1970, 1, 1)).total_seconds() * 1000)), header=("ts", *IDS)),
    "serial": wide(time=lambda t: f"{(t - datetime(1899, 12, 30)) / timedelta(days=1):.5f}"),
    "serial, four places": wide(time=lambda t: f"{(t - datetime(1899, 12, 30)) / timedelta(days=1):.4f}"),
    "minutes": wide(time=lambda t: str((t - TIMES[0]).seconds // 60), header=("Time (min)", *IDS)),
    "changing zone": wide(time=lambda t: f"{t + timedelta(hours=t.day - 12)}+0{t.day - 12}:00"),
    "midnight as a bare date": wide(time=lambda t: str(t).removesuffix(" 00:00:00")),
    **{
        layout: wide(";", time=lambda t, layout=layout: t.strftime(layout))
        for layout in [
            *("%Y/%m/%d %H:%M", "%d/%m/%Y %H:%M", "%m/%d/%y %I:%M %p", "%d.%m.%Y %H:%M:%S", "%d-%b-%y %H:%M"),
            *("%a, %d %b %Y %H:%M:%S GMT", "%B %d, %Y %I %p", "%a %b %d %H:%M:%S %Y", "%Y-%m-%dT%H:%M:%S.000Z"),
            *("%Y%m%d%H%M%S", "%Y%m%d%H", "%Y%m%dT%H%M", "%H:%M", "%d/%m/%Y %Hh%M", "%d.%m.%Y %H.%M"),
        ]
    },
}


@pytest.mark.parametrize("name", RESAVED)
def test_resaved_table_reads_as_the_clean_one(save, name):
    recording = read_recording(save(RESAVED[name]))
    assert_array_equal(recording.values, VALUES)
    assert recording.ids == IDS
    assert recording.period_seconds == pytest.approx(3600, rel=1e-3 * name.startswith("serial,"))


def test_clean_table_needs_no_notes(save):
    assert read_recording(save(CLEAN)).notes == []


@pytest.mark.parametrize(
    "text",
    [
        wide(time=None, header=None),
        wide(header=None),
        wide(" ", "nan", time=None, header=None),
        wide(";", number=comma, time=None, header=None),
        wide(" ", "nan", number=comma, time=None, header=None),
        "Readings, March 2024\n" + wide("\t", time=None, header=None),
        wide(time=lambda t: str(TIMES.index(t)), header=None),
        "".join(line + ",\n" for line in wide(time=None, header=None).splitlines()),
    ],
)
def test_table_without_header_keeps_its_first_row(save, text):
    recording = read_recording(save(text))
    assert_array_equal(recording.values, VALUES)
    assert recording.ids is None


@pytest.mark.parametrize("ids", [("0", "1", "2"), ("1", "2", "3"), ("22016", "22092", "22135")])
@pytest.mark.parametrize("corner", [None, "", "time", "slot", "Messung"])
def test_numbers_as_ids(save, ids, corner):
    time = {None: None, "Messung": datetime.isoformat}.get(corner, lambda t: str(TIMES.index(t)))
    recording = read_recording(save(wide(time=time, header=ids if corner is None else (corner, *ids))))
    assert_array_equal(recording.values, VALUES)
    assert recording.ids == list(ids)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1,2\n3,4\n", [[1, 2], [3, 4]]),
        ("1.5\n2.5\nnan\n", [[1.5], [2.5], [nan]]),
        ("level\n1.5\n2.5\n", [[1.5], [2.5]]),
        ("a,b\n1,2\n2,4\n3,6\n4,8\n5,10\n6,12\n", [[n, 2 * n] for n in range(1, 7)]),
        ("t,h\n7.1,50\n7.0,51\n7.2,52\n7.1,50\n", [[7.1, 50], [7, 51], [7.2, 52], [7.1, 50]]),
        ("t1,t2\n1,5\n2,6\n3,7\n", [[1, 5], [2, 6], [3, 7]]),
        ("x,y\nNA,NA\n1,2\n", [[nan, nan], [1, 2]]),
        ("nan nan\n1 2\n3 4\n", [[nan, nan], [1, 2], [3, 4]]),
        ("#N/A,2.5\n1.5,#N/A\n", [[nan, 2.5], [1.5, nan]]),
        ("1.5,,\n1.5,2,3\n2.5,3,4\n", [[1.5, nan, nan], [1.5, 2, 3], [2.5, 3, 4]]),
        ("a,b\n-999,5\n-1200,4\n-800,3\n", [[-999, 5], [-1200, 4], [-800, 3]]),
        ("a;b\n1,234;2,345\n3,456;4,567\n", [[1.234, 2.345], [3.456, 4.567]]),
        ("a,b\n10%,1\n20%,2\n", [[0.1, 1], [0.2, 2]]),
        (";Readings;\n;1710352800;23.5\n;1710356400;19.5\n", [[23.5], [19.5]]),
        ("time,a,b\n0,1,5\n1,2,5\n2,1,6\n3,2,6\n", [[1, 5], [2, 5], [1, 6], [2, 6]]),
        ("time,status,a\n0,ok,1\n1,ok,2\n2,low,3\n3,ok,4\n", [[1], [2], [3], [4]]),
        ("time,station,a,b\n0,7,1,2\n1,7,3,4\n", [[1, 2], [3, 4]]),
        ("time,sensor,b\n0,1,5\n1,2,5\n2,7,6\n3,9,6\n", [[1, 5], [2, 5], [7, 6], [9, 6]]),
        ("time,a,b\n0,100,200\n1,101,201\n", [[100, 200], [101, 201]]),
        ("1 200 300\n2 201 301\n", [[1, 200, 300], [2, 201, 301]]),
        ("time,a\n2024-01,1\n2024-02,2\n2024-03,3\n2024-05,5\n", [[1], [2], [3], [nan], [5]]),
        ("time,a\n0,1\n10,2\n30,3\n50,4\n", [[1], [2], [nan], [3], [nan], [4]]),
        ("time,a\n0,1\n1,2\n1,4\n2,5\n", [[1], [3], [5]]),
        ("time,a\n0.1,1\n0.2,2\n0.3,3\n0.5,4\n", [[1], [2], [3], [nan], [4]]),
        ("time,a\n0,1\n61,2\n119,3\n182,4\n299,5\n", [[1], [2], [3], [4], [nan], [5]]),
        ("time,a\n01/02/2024 23:00,1\n02/02/2024 00:00,2\n", [[1], [2]]),
        ("time,a\n2024-01-01 23:00,1\n2024-01-01 24:00,2\n2024-01-02 01:00,3\n", [[1], [2], [3]]),
    ],
)
def test_small_tables(save, text, values):
    assert_array_equal(read_recording(save(text)).values, values)


def long_rows(names=IDS):
    rows = [
        (t, name, x) for t, row in zip(TIMES, VALUES.tolist(), strict=True) for name, x in zip(names, row, strict=True)
    ]
    return [rows[i] for i in np.random.default_rng(1).permutation(len(rows)) if not np.isnan(rows[i][2])]


@pytest.mark.parametrize("names", [["s1", "s2", "s10"], ["7", "8", "10"]])
@pytest.mark.parametrize(
    ("header", "layout", "columns"),
    [
        ("time,sensor,value\n", "{0},{1},{2}", None),
        ("wert;wo;wann\n", "{2};{1};{0}", None),
        ("", "{1} {0} {2}", None),
        ("time,id,battery,value\n", "{0},{1},2.9,{2}", None),
        ("When,Where,Volts,Temp\n", "{0},{1},2.9,{2}", {"time": "when", "sensor": "where", "value": "temp"}),
        ("", "{0},{1},2.9,{2}", {"time": "1", "sensor": "2", "value": "4"}),
    ],
)
def test_long_table_reads_as_the_wide_one(save, names, header, layout, columns):
    recording = read_recording(save(header + "\n".join(layout.format(*row) for row in long_rows(names))), columns)
    assert_array_equal(recording.values, VALUES)
    assert (recording.ids, recording.period_seconds) == (names, 3600)


@pytest.mark.parametrize("header", ["time,mote,value", "time,who,value", "time,where,a,b"])
def test_sensors_that_report_at_their_own_times(save, header):
    extra = ",1.5" * (header.count(",") - 2)
    rows = [
        f"{t + timedelta(seconds=7 * int(name) + t.hour)},{'s' * bool(extra)}{name},{x}{extra}"
        for t, name, x in long_rows("123")
    ]
    path = save("\n".join([header, *rows]))
    if extra:
        with pytest.raises(InputError, match="columns: "):
            read_recording(path)
    else:
        assert_array_equal(read_recording(path).values, VALUES)


def test_drifting_clock_keeps_one_reading_per_slot(save):
    rng = np.random.default_rng(2)
    times = np.round(np.arange(3000) * 31.03 + rng.uniform(-2, 2, 3000))
    recording = read_recording(save("time (s),a\n" + "".join(f"{t},{n}\n" for n, t in enumerate(times))))
    assert_array_equal(recording.values[:, 0], np.arange(3000))
    assert recording.period_seconds == pytest.approx(31.03, abs=0.01)


@pytest.mark.parametrize(
    ("text", "line", "settings", "values"),
    [
        ("time,a\n01/02/2024,1\n02/02/2024,2\n03/02/2024,3\n", 2, {"day_first": True}, [[1], [2], [3]]),
        ("a\tb\n1,234\t987\n2,345\t876\n", 2, {"decimal": "point"}, [[1234, 987], [2345, 876]]),
        ("a;b\n1.234;987\n2.345;876\n", 2, {"decimal": "comma"}, [[1234, 987], [2345, 876]]),
        ("a,b\n1,ERR\n2,3\n", 2, {"missing": "err"}, [[1, nan], [2, 3]]),
        ("1.5,ERR\n2.5,3\n3.5,4\n", 1, {"missing": ["ERR", 4]}, [[1.5, nan], [2.5, 3], [3.5, nan]]),
        ("a,b\n1,inf\n2,3\n", 2, {"missing": "inf"}, [[1, nan], [2, 3]]),
        ("time,a\n0,1\n0,3\n0,5\n1,2\n1,4\n1,6\n", 3, {"period": 1}, [[3], [4]]),
        ("3,7,5\n" + "4.5,6.5,5.5\n2.5,7.5,4.5\n" * 6, 1, {"header": True}, [[4.5, 6.5, 5.5], [2.5, 7.5, 4.5]] * 6),
        ("7\n" + "4.5\n9.5\n" * 6, 1, {"header": True}, [[4.5], [9.5]] * 6),
        ("11,12,13\n" + "-9,-8,-9\n9,8,7\n" * 6, 1, {"header": True}, [[-9, -8, -9], [9, 8, 7]] * 6),
        ("a,b\n101,102\n" + "4.5,6.5\n" * 6, 2, {"header": True}, [[101, 102]] + [[4.5, 6.5]] * 6),
        ("level\n1,5\n2,25\n", 2, {"delimiter": ";"}, [[1.5], [2.25]]),
    ],
)
def test_ambiguity_names_the_option_that_settles_it(save, text, line, settings, values):
    with pytest.raises(InputError, match=f"format: {{{next(iter(settings))}: ") as refusal:
        read_recording(save(text))
    assert refusal.value.line == line
    assert_array_equal(read_recording(save(text), format=TableFormat(**settings)).values, values)


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("", None, "empty"),
        ("time,a,b\n", 1, "no data"),
        ("time,a\n0,NA\n1,NA\n", None, "missing"),
        ("a,b\n1,2\n1,2,3\n1,2\n", 3, "3 values where 2"),
        ("a,b\n1,5,2,5\n1,25,2,75\n", 2, "semicolons"),
        ("time,a,b\n2024-01-01,1,5,2,5\n2024-01-02,1,25,2,75\n", 2, "semicolons"),
        ("1 2 3\n4 5\n6 7 8\n", 2, "NaN"),
        ("a;b\n1,5;2\n1.5;3\n", 2, "decimal"),
        ("a,b\n1_0,2\n3,4\n", 2, "'1_0'"),
        ("a,b\n1e999,2\n3,4\n", 2, "finite"),
        ("a,b\n1.5,2\n3.5,4\noops,oops\n5.5,6\n", 4, "'oops'"),
        ("time,a,b\n0,1,2\n1,3,4\n2,ERR,ERR\n", 4, "'ERR'"),
        ("a,b\n20 °C,1\n68 °F,2\n", 3, "same unit"),
        ("a,A\n1,2\n", 1, "both named"),
        ('a,b\n1,"2\n3,4\n', 2, "quote"),
        ("time,a\n2024-02-28,1\n2024-02-30,2\n", 3, "not a date"),
        ("time,a\n2024-02-27,1\nnoon,2\n2024-02-28,1\n", 3, "not a date"),
        ("time,a\n2024-01-01,1\n2024-01-02,2\n2024-01-03,2\n1970-01-01,3\n", 5, "slots from the next"),
        ("time,a\n2.01401E+13,1\n2.01401E+13,2\n", 2, "rounded"),
        ("id,2024-01-01,2024-01-02\na,1,2\nb,3,4\n", 1, "Transpose"),
        ("sensor,t1,t2,t3\na,1,2,3\nb,4,5,6\n", 2, "Transpose"),
        ("".join(f"{n // 3},{101 + n % 3},{n}.5\n" for n in range(12)), 1, "a slot and a sensor"),
        ("Roof logger, March\n19,34\n24,07\n21,91\n", 2, "decimal comma"),
        ("a,b\n1,2\n(3.5),4\n", 3, "minus sign"),
        ("sensor,value\na,1\nb,2\na,3\nb,4\n", None, "no column gives the time"),
        ("time,id,t,rh\n0,a,1,2\n0,b,1,2\n1,a,1,2\n1,b,1,2\n", None, "'t', 'rh'"),
        ("<html>\n<body>404</body>", 1, "HTML"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", None, "xlsx"),
        (b"PK\x03\x04broken", None, "damaged"),
        (b"\x01\x02\x03", 1, "not text"),
    ],
)
def test_bad_table_is_refused_with_its_line(save, text, line, cause):
    path = save(text)
    with pytest.raises(InputError, match=re.escape(cause)) as refusal:
        read_recording(path)
    assert (refusal.value.file, refusal.value.line) == (path, line)


def test_wrong_names_get_the_nearest(save):
    with pytest.raises(InputError, match="Did you mean 'time'"):
        read_recording(save(CLEAN), {"time": "tiem"})
    with pytest.raises(InputError, match=r"Did you mean 'table\.csv'"):
        read_recording(save(CLEAN).with_name("tabel.csv"))


def test_time_column_can_be_declined(save):
    path = save("t,h\n1,5\n2,6\n3,7\n")
    assert "time: none" in read_recording(path).notes[0]
    assert read_recording(path, {"time": "none"}).ids == ["t", "h"]


def test_notes_tell_what_was_dropped_and_assumed(save):
    notes = " ".join(read_recording(save("Title\ntime,a,remark\n0,1,ok\n1,-9999,ok\n1,2,ok\n3,4,ok\n4,5,ok\n")).notes)
    assert all(part in notes for part in ["line 1", "'remark'", "-9999", "No row falls in 1 slot", "repeated"])


def test_code_page_is_noted_and_can_be_given(save):
    path = save("время,кухня,крыша\n1,2,3\n2,3,4\n".encode("koi8_r"))
    assert "encoding: " in read_recording(path).notes[0]
    assert read_recording(path, format=TableFormat(encoding="koi8_r")).ids == ["кухня", "крыша"]


def test_stray_byte_does_not_split_a_sensor(save):
    text = "time,id,value\n" + "".join(f"{t},Küche,1\n{t},b,2\n" for t in range(5))
    assert read_recording(save(text.encode().replace("ü".encode(), b"\xfc", 1))).ids == ["b", "Küche"]


def test_workbook(save_workbook):
    rows = [
        [None, t, *(None if np.isnan(x) else x for x in row)] for t, row in zip(TIMES, VALUES.tolist(), strict=True)
    ]
    table = [["Readings"], [], [None, "time", *IDS], *rows]
    recording = read_recording(save_workbook(about=[["Made by the logger"]], march=table))
    assert_array_equal(recording.values, VALUES)
    assert (recording.ids, recording.period_seconds) == (IDS, 3600)
    path = save_workbook(other=[[1, 2], [3, 4]], march=table)
    with pytest.raises(InputError, match="sheet: other"):
        read_recording(path)
    for sheet in ("March", 2):
        assert_array_equal(read_recording(path, format=TableFormat(sheet=sheet)).values, VALUES)


def test_formula_without_a_value_is_not_taken_as_missing(save_workbook):
    with pytest.raises(InputError, match="formula in column B") as refusal:
        read_recording(save_workbook(one=[["a", "b"], [1, 2], [3, "=A3*2"]]))
    assert refusal.value.line == 3


def test_npy(tmp_path):
    np.save(tmp_path / "a.npy", VALUES)
    assert_array_equal(read_recording(tmp_path / "a.npy").values, VALUES)


@pytest.mark.slow
def test_libraries_are_imported_only_when_a_file_needs_them():
    code = "import sys, sensornet.readers; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert {"pandas", "openpyxl", "networkx", "pyarrow"}.isdisjoint(modules)


def test_real_long_table_agrees_with_the_wide_one(data):
    long, clean = (read_recording(data / "molene" / name) for name in ("temperature_long.csv", "temperature.csv"))
    assert (long.values.shape, long.period_seconds) == ((744, 55), 3600)
    kelvin = long.values[:, [long.ids.index(name) for name in clean.ids]]
    np.testing.assert_allclose(kelvin - 273.15, clean.values, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"), [("intel_lab/temperature.txt", {}), ("abilene/flows.csv", {"delimiter": ",", "skiprows": 1})]
)
def test_real_tables_agree_with_numpy(data, name, options):
    assert_array_equal(read_recording(data / name).values, np.loadtxt(data / name, **options))
