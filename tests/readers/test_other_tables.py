"""Matrices, positions, links and ids."""

import contextlib
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sensornet.errors import InputError
from sensornet.readers import id_key, read_links, read_matrix, read_positions, read_recording

MATRIX = np.array([[0, 1, 2], [1.5, -0.25, 1e-3], [4, 5, 6]])


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        "0,1,2\n1.5,-0.25,1e-3\n4,5,6",
        "0;1;2\r\n1,5;-0,25;1,0E-03\r\n4;5;6\r\n",
        "% saved by Octave\n 0 1 2\n 1.5 -.25 1D-3\n 4 5 6\n",
        "Transition matrix\n\na,b,c\n0,1,2\n1.5,-0.25,0.001\n4,5,6\n",
        pd.DataFrame(MATRIX).to_csv(),
        pd.DataFrame(MATRIX, list("xyz"), list("xyz")).to_csv(),
        pd.DataFrame(MATRIX, [7, 9, 12], [7, 9, 12]).to_csv(),
        pd.DataFrame(MATRIX, list("xyz")).to_csv(),
        pd.DataFrame(MATRIX, list("xyz")).to_csv(header=False),
        '"V1" "V2" "V3"\n"1" 0 1 2\n"2" 1.5 -0.25 0.001\n"3" 4 5 6\n',
        "X,V1,V2,V3\n1,0,1,2\n2,1.5,-0.25,0.001\n3,4,5,6\n",
        npy(MATRIX),
        npy(np.asfortranarray(MATRIX).astype(">f8")),
    ],
)
def test_matrix(save, content):
    assert_array_equal(read_matrix(save(content)), MATRIX)


@pytest.mark.parametrize(
    ("content", "shape"), [("5", (1, 1)), ("1 2 3", (1, 3)), ("1\n2\n", (2, 1)), (npy(np.ones((2, 3, 3))), (2, 3, 3))]
)
def test_matrix_shapes(save, content, shape):
    assert read_matrix(save(content)).shape == shape


def test_matrix_may_have_gaps_only_if_allowed(save):
    assert_array_equal(read_matrix(save("1,2\n3,\n"), allow_missing=True), [[1, 2], [3, np.nan]])
    with pytest.raises(InputError, match="line 2"):
        read_matrix(save("1,2\n3,\n"))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("O,1,1\n0,1,0\n1,0,1\n", "line 1: 'O'"),
        ("1,O\n0,1\n1,1\n", "line 1: 'O'"),
        (pd.DataFrame(MATRIX).to_csv(index=False), "line 1: this row could number the columns"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 1\n1 1 5\n", "Matrix Market"),
        ("1/2,1/3\n0,1\n1,0\n", "line 1: '1/2' is a fraction"),
        ("1,0\n0,1\nx,y\n", "line 3"),
        ("1,0,0\n0,1,0\n0,0,1\n0.5.1\n", "line 4"),
        (npy(np.array([{}], dtype=object)), "not real numbers"),
        (npy(np.ones(2) * 1j), "not real numbers"),
        (npy(np.array([1, np.nan])), r"entry \[1\]"),
        (npy(np.ones((9, 9)))[:-8], "too short"),
        (npy(np.ones(2))[:20], "damaged"),
    ],
)
def test_bad_matrix(save, content, cause):
    with pytest.raises(InputError, match=cause):
        read_matrix(save(content))


@pytest.mark.parametrize(
    ("text", "ids"),
    [
        ("7 1.5 20\n8 3 4\n9 0 1000\n", ["7", "8", "9"]),
        ("1.5,20\n3,4\n0,1000\n", None),
        ("1.5,20,2\n3,4,2\n0,1000,2\n", None),
        ("x,y\n1.5,20\n3,4\n0,1000\n", None),
        ("Floor plan\nY (m);X (m);Name\n20;1,5;a\n4;3;b\n1000;0;c\n", ["a", "b", "c"]),
        ("Floor plan,,\nScale,100,\n,,\nid,x,y\na,1.5,20\nb,3,4\nc,0,1000\n", ["a", "b", "c"]),
        ("name,id,x_km,y_km,z\nhall,7,0.0015,0.02,1\nhall,8,0.003,0.004,1\nroof,9,0,1,1\n", ["7", "8", "9"]),
        (",mote,x,y\n0,7,1.5,20\n1,8,3,4\n2,9,0,1000\n", ["7", "8", "9"]),
        (",x,y\n7,1.5,20\n8,3,4\n9,0,1000\n", ["7", "8", "9"]),
        ("# id y x\na 20 1.5\nb 4 3\na 20 1.5\nc 1000 0\n", ["a", "b", "c"]),
        ("sink,1.5,20\n1,3,4\n2,0,1000\n", ["sink", "1", "2"]),
        (",0,1\n0,1.5,20\n1,3,4\n2,0,1000\n", ["0", "1", "2"]),
        ("id,x,y\n,cm,km\na,150,0.02\nb,300,0.004\nc,0,1\n", ["a", "b", "c"]),
        (f"x (in),y in m\n{1.5 / 0.0254},20\n{3 / 0.0254},4\n0,1000\n", None),
        ("x,y,Nr\n1.5,20,7\n3,4,8\n0,1000,9\n", ["7", "8", "9"]),
        ("a,1.5,20\nb,3,4\nmax,0,1000\n", ["a", "b", "max"]),
    ],
)
def test_positions_in_metres(save, text, ids):
    positions = read_positions(save(text))
    assert positions.ids == ids
    assert_allclose(positions.metres, [[1.5, 20], [3, 4], [0, 1000]])


@pytest.mark.parametrize(
    "text",
    [
        "id,latitude,longitude\na,48.5,-3.5\nb,48.75,-3.125\n",
        "id\tLon\tLat\na\t-3,500\t48,500\nb\t-3,125\t48,750\n",
        "id;lat;long\na;48°30'N;3°30'W\nb;48°45'0\"N;3°7'30\"W\n",
        "id,lat,lng\na,48.5,179.875\nb,48.75,-179.75\n",
    ],
)
def test_degrees_keep_the_great_circle_distance(save, text):
    (a, b), across = np.radians([48.5, 48.75]), np.radians(0.375)
    haversine = np.sin((b - a) / 2) ** 2 + np.cos(a) * np.cos(b) * np.sin(across / 2) ** 2
    step = np.diff(read_positions(save(text)).metres, axis=0)[0]
    assert np.hypot(*step) == pytest.approx(2 * 6_371_008.8 * np.arcsin(np.sqrt(haversine)), rel=1e-9)
    assert (step > 0).all()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id,x,y\n7,1,2\n07,3,4\n", "line 3: '07' has another position on line 2"),
        ("id,x,y\na,1,2\nb,,4\n", "line 3"),
        ("id,x,y\na,1,2\nb,3,4\nc,,\n", "line 4"),
        ("id,lat,lon\na,120,30\nb,121,31\n", "swapped"),
        ("id,lat,y\na,1,2\n", "longitude"),
        ("a,1\nb,2\n", "which columns"),
        ("id,floor,px,py\na,1,2.5,3.5\nb,2,4.5,6.5\n", "which columns"),
        ("id,x,y\na,,\nb,3,4\nc,5,6\n", "line 2: column 'x' has no number"),
        ("id,x,y\na,?1,?2\nb,3,4\nc,5,6\n", r"line 2: '\?1'"),
        ("id,x,y\na,1,2\nb,3 cm,4 cm\n", "line 3: '3 cm'"),
        ("id,x,y\n,deg,deg\na,48.1,2.1\nb,48.2,2.2\n", "is in degrees"),
        ("id,X,Y\na,-3.00333,48.855\nb,-3.14667,48.40333\n", "look like degrees"),
        ("id;lat;lon\na;48,1 N;0,1 E\nb;48,2 N;0,2 O\n", "line 3: .* unknown direction"),
        ("0,1\n1.5,2.5\n3.5,4.5\n", "line 1: this row could number the columns"),
    ],
)
def test_bad_positions(save, text, cause):
    with pytest.raises(InputError, match=cause):
        read_positions(save(text))


@pytest.mark.parametrize(
    ("text", "delivery"),
    [
        ("1 2\n2 1\n2 3\n", None),
        ("1 2 {}\n2 1 {}\n2 3 {}\n", None),
        ("1 2 {'weight': 3}\n2 1 {'weight': 4}\n2 3 {'weight': 5}\n", None),
        ("source,target,capacity\n1,2,10\n2,1,10\n2,3,40\n", None),
        ("1 1 0.0\n1 2 0.5\n2 1 0.25\n1 02 0.5\n2 3 1\n 0 31 \n", [0.5, 0.25, 1]),
        ("to;from;PRR\n2;1;0,5\n1;2;0,25\n3;2;1\n", [0.5, 0.25, 1]),
        ("link,a,b,packets per second\n7,1,2,0.5\n8,2,1,0.1\n9,2,3,1\n", None),
        ("tx,rx,loss\n,,%\n1,2,50\n2,1,75\n2,3,0\n", [0.5, 0.25, 1]),
        ("a,b,PER\n1,2,0.5\n2,1,0.75\n2,3,0\n", [0.5, 0.25, 1]),
        ("a,b,rate\n1,2,50%\n2,1,25%\n2,3,100%\n", [0.5, 0.25, 1]),
        ("tx,rx,rssi,loss (%)\n1,2,-80,50\n2,1,-85,75\n2,3,-60,0\n", [0.5, 0.25, 1]),
    ],
)
def test_links(save, text, delivery):
    links = read_links(save(text))
    assert (links.sources, links.targets) == (["1", "2", "2"], ["2", "1", "3"])
    assert (None if links.delivery is None else links.delivery.tolist()) == delivery


@pytest.mark.parametrize("header", ["", "from,to\n", "Links\nnode A,node B\n"])
def test_links_between_named_nodes(save, header):
    links = read_links(save(header + "node1,node2\nnode2,New York\nNew York,total\n"))
    assert links.sources == ["node1", "node2", "New York"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1 2 0.5\n2 3 75\n", "line 2: '75' is not a delivery rate"),
        ("sender,receiver,delivery\na,b,about 0.7\nb,a,0.5\nc,a,0.9\n", "line 2: 'about 0.7'"),
        ("n1,n2\na,b\nb,c\n", "line 1: this row could be a header"),
        ("a -> b\nb -> c\n", "arrow"),
        ("1 2 0.5\n1 2 0.6\n", "line 2: this link has another rate on line 1"),
        ("0,1,0,1\n1,0,1,0\n0,1,0,1\n1,0,1,0\n", "adjacency matrix"),
        ("1 2 0.5\n2 3 0.5\n3 4 0.5\n4 5\n5 6\n", "line 4: this row and others are incomplete"),
    ],
)
def test_bad_links(save, text, cause):
    with pytest.raises(InputError, match=cause):
        read_links(save(text))


@pytest.mark.parametrize("header", ["", "sender,receiver,delivery\n"])
def test_first_link_without_a_rate_is_not_a_header(save, header):
    links = read_links(save(header + "a,b,\nb,a,0.5\nc,a,0.75\na,c,1\n"))
    assert links.delivery.tolist() == [0.5, 0.75, 1]
    assert "1 incomplete row" in links.notes[0]


def test_fine_coordinates_are_metres_if_the_header_says_so(save):
    assert read_positions(save("x (m),y (m)\n3.00333,48.855\n3.14667,48.40333\n")).metres[0, 1] == 48.855


def test_id_key():
    assert {id_key(text) for text in ["7", "07", "7.0", "7,00", " 7 ", "7.000000000000000000e+00", "７"]} == {"7"}
    assert id_key("Küche  Nord") == id_key("ku\u0308che nord")
    assert id_key("22,016,001") == id_key("2.2016001E+07") == "22016001"
    distinct = ["1.1", "1.10", "1e3", "1000", "9007199254740993", "9007199254740992", "s1", "s01"]
    assert len(set(map(id_key, distinct))) == len(distinct)


PIECES = [
    "1",
    "2.5",
    "0",
    "a",
    "time",
    "id",
    "x",
    "lat",
    "lon",
    "NA",
    "2024-01-01",
    "1/2/24",
    "12:30",
    "1e400",
    "%",
    "#",
]


@pytest.mark.slow
@settings(max_examples=100, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.lists(st.sampled_from([*PIECES, "", '"']), max_size=4), max_size=6), st.sampled_from(",; \t"))
def test_any_text_is_read_or_refused_but_never_crashes(save, rows, delimiter):
    path = save("\n".join(map(delimiter.join, rows)))
    for reader in (read_matrix, read_positions, read_links):
        with contextlib.suppress(InputError):
            reader(path)
    with contextlib.suppress(InputError):
        assert not np.isinf(read_recording(path).values).any()


def test_real_files(data):
    assert_array_equal(
        read_matrix(data / "abilene/routing.csv"), np.loadtxt(data / "abilene/routing.csv", delimiter=",")
    )
    motes = read_positions(data / "intel_lab/mote_locs.txt")
    assert_array_equal(
        np.column_stack([np.array(motes.ids, float), motes.metres]), np.loadtxt(data / "intel_lab/mote_locs.txt")
    )
    assert read_positions(data / "molene/stations.csv").ids == read_recording(data / "molene/temperature.csv").ids
    rows = [line.split() for line in (data / "intel_lab/connectivity.txt").read_text().splitlines()]
    links = read_links(data / "intel_lab/connectivity.txt")
    expected = [(row[0], row[1], float(row[2])) for row in rows if len(row) == 3 and row[0] != row[1]]
    assert list(zip(links.sources, links.targets, links.delivery, strict=True)) == expected
