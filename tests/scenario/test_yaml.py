import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sensornet.errors import InputError
from sensornet.scenario.yaml_text import dump_yaml, load_yaml, parse_yaml_value

TEXT = "name: 'café, 2'\nworld:\n  kind: linear\n  readings:\n    - [1, -2]\n    - [null, 1e-3]\n"
DATA = {"name": "café, 2", "world": {"kind": "linear", "readings": [[1, -2], [None, 0.001]]}}


@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(name) for name in ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace("  ", "\t"),
        TEXT.replace(": ", ":\t"),
        TEXT.replace(" ", "\u00a0"),
        TEXT.replace("'café, 2'", "“café, 2”"),
        TEXT.replace("'café, 2'", "‘café, 2’"),
        TEXT.replace("-2", "−2").replace("- ", "– "),
        f"%YAML 1.2\n---\n{TEXT}...\n",
        f"{TEXT}---\n",
        f"```yaml\n{TEXT}```\n",
        '{\n\t"name": "café, 2",\n\t"world": {"kind": "linear", "readings": [[1,-2],[null,0.001]]}\n}',
    ],
)
def test_resaved_file_reads_the_same(save, content):
    assert load_yaml(save(content)).data == DATA


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *[("1e-3", 0.001), ("1.0e3", 1000.0), ("010", 10), ("100_000", 100000), (".5", 0.5), ("TRUE", True)],
        *[("5%", "5%"), ("no", "no"), ("2024-01-01", "2024-01-01"), ("1:30", "1:30"), ("'1'", "1"), ("", None)],
        ('"a “b”, c"', "a “b”, c"),
        ("{no: 1, 1: 2, null: 3, 1.0: 4, true: 5}", {"no": 1, "1": 2, "null": 3, "1.0": 4, "true": 5}),
        ("[1,0,0.5]", [1, 0, 0.5]),
        ("[1,2, 3]", [1, 2, 3]),
        ("[10,20, 30, 40]", [10, 20, 30, 40]),
        ("{a: &x {p: 1, q: 2}, b: {<<: *x, q: 3}}", {"a": {"p": 1, "q": 2}, "b": {"p": 1, "q": 3}}),
    ],
)
def test_values(text, value):
    parsed = parse_yaml_value(text)
    assert (parsed, type(parsed)) == (value, type(value))


def test_aliases_are_copies():
    data = parse_yaml_value("{a: &x {p: [1]}, b: *x, c: {<<: *x}}")
    data["a"]["p"].append(2)
    assert data["b"] == data["c"] == {"p": [1]}


def test_line_of_the_deepest_part_that_exists(save):
    document = load_yaml(save(TEXT))
    paths = [["name"], ["world"], ["world", "readings", 1, 0], ["world", "kind", "x"], ["world", "absent"], ["absent"]]
    assert [document.line_of(path) for path in paths] == [1, 2, 6, 3, 2, None]


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 10)}]\n" for n in range(12))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("a: 1\nb:\n  c: 1\n  'c': 2\n", 4, r"given twice \(first on line 3\)"),
        (BOMB, 7, "aliases multiply"),
        ("a: &a [*a]\n", 1, "no finished"),
        ("a: 1\nb: " + "[" * 100_000, 2, "nested"),
        ("a: 1\nb: " + "[1, " * 10_000, 2, "nested"),
        ("- " * 10_000, 1, "nested"),
        ("#" * 3_000_000, None, "larger than the limit"),
        ("a: !!python/object/apply:os.getcwd []\n", 1, "tag"),
        ("a:\n  b: 1\n\tc: 2\n", 3, "tab"),
        ("a: 1\n---\nb: 2\n", 2, "second document"),
        ("a: 1\nb: [1, 2\nc: 3\n", 2, "bracket"),
        ('a: 1\nb: "C:\\data\\x.csv"\n', 2, "Windows paths"),
        ("a: 1\nb:2\nc: 3\n", 2, "space after the colon"),
        ("a: [0,05, 0,25]\n", 1, "0.05 for 0,05"),
        ("a: [0,1, 0,5]\n", 1, "0.05 for 0,05"),
        ("a: [0,5, 1]\n", 1, "0.05 for 0,05"),
        ("a: [1,5, 2, 2,5]\n", 1, "0.05 for 0,05"),
        ("a: {{b: 1}}\n", 1, "plain name"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refused_with_the_line(save, text, line, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        load_yaml(save(text))
    assert refusal.value.line == line


scalars = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text(max_size=8)
words = st.sampled_from(["no", "1", "1e3", "null", "<<", "5%", "a: b", " x", "“q”", "a\u00a0b", "−1", "e\u0301", "１"])


@pytest.mark.slow
@settings(max_examples=100)
@given(
    st.recursive(scalars | words, lambda s: st.lists(s) | st.dictionaries(words | st.text(max_size=5), s), max_leaves=8)
)
def test_dump_reads_back_exactly(tmp_path_factory, data):
    path = tmp_path_factory.getbasetemp() / "dumped.yaml"
    path.write_text(dump_yaml({"key": data}), encoding="utf-8")
    assert repr(load_yaml(path).data) == repr({"key": data})


def test_dump_leaves_signs_readable():
    assert dump_yaml({"unit": "°C"}) == 'unit: "°C"\n'


def test_dump_writes_number_lists_on_one_line():
    assert dump_yaml({"b": np.eye(2), "a": (1, None)}) == "b:\n  - [1.0, 0.0]\n  - [0.0, 1.0]\na: [1, null]\n"
