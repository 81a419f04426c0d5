"""`sensornet receive` on the logs that servers give: their forms, their orders, and those that are no use."""

import io
import json
import random
import time
import tracemalloc

import pytest
from deployed import AWARE, NUMBERED, Deployed, as_csv, chirpstack, iso, thermometers, things_stack

import sensornet
from sensornet import InputError
from sensornet.deploy import reading, sorting, stream
from sensornet.deploy.uplinks import Lines, Unusable, Uplink

pytestmark = pytest.mark.xdist_group("downloads")


@pytest.fixture(scope="module")
def deployed(tmp_path_factory):
    return Deployed(tmp_path_factory.mktemp("downloads"), thermometers(), AWARE, NUMBERED)


@pytest.fixture(scope="module")
def uplinks(deployed):
    return deployed.uplinks(into_slot=9)[:60]


@pytest.fixture
def table_of(deployed, tmp_path):
    def receive(text, state=None):
        (tmp_path / "log").write_text(text if isinstance(text, str) else "\n".join(text))
        (tmp_path / "out.csv").unlink(missing_ok=True)
        stream.receive(deployed.folder, str(tmp_path / "log"), tmp_path / "out.csv", state, None, lambda _: None)
        return (tmp_path / "out.csv").read_text()

    return receive


@pytest.fixture
def expected(table_of, uplinks):
    return table_of([as_csv(*uplink) for uplink in uplinks])


def console(uplink):
    """The network server's event has the payload encrypted."""
    return [
        {"name": name, "identifiers": [{}], "data": json.loads(things_stack(*uplink[:2], payload))}
        for name, payload in [("ns.up.data.forward", b"\1\2\3"), ("as.up.data.forward", uplink[2])]
    ]


def version_3(uplink):
    event = json.loads(chirpstack(*uplink))
    gateways = [{"rssi": -90}, {"time": None}, {"time": event.pop("time")}]
    return event.pop("deviceInfo") | event | {"rxInfo": gateways}


FORMS = {
    "console": lambda uplinks: json.dumps([event for uplink in uplinks for event in console(uplink)], indent=1),
    "version 3 on one line": lambda uplinks: json.dumps([version_3(uplink) for uplink in uplinks]),
    "no indents or commas": lambda uplinks: "".join(json.dumps(version_3(uplink), indent=0) for uplink in uplinks),
    "a page of results": lambda uplinks: json.dumps({"result": [json.loads(things_stack(*u)) for u in uplinks]}),
    "mosquitto's %j": lambda uplinks: [json.dumps({"tst": iso(0), "payload": chirpstack(*u)}) for u in uplinks],
    "mosquitto's %J with no other time": lambda uplinks: [
        json.dumps({"tst": iso(uplink[0]), "payload": version_3(uplink) | {"rxInfo": [{}]}}) for uplink in uplinks
    ],
}
ORDERS = {
    "newest first": lambda uplinks: uplinks[::-1],
    "by device": lambda uplinks: sorted(uplinks, key=lambda uplink: uplink[1]),
    "shuffled": lambda uplinks: random.Random(1).sample(uplinks, len(uplinks)),
}


@pytest.mark.slow
@pytest.mark.parametrize(("form", "order"), list(zip(FORMS, [*ORDERS, *ORDERS], strict=True)))
def test_every_download_gives_the_same_table(table_of, uplinks, expected, monkeypatch, form, order):
    monkeypatch.setattr(reading, "_CHUNK_BYTES", 97)
    assert expected.count("\n") > 100 and table_of(FORMS[form](ORDERS[order](uplinks))) == expected


@pytest.mark.slow
@pytest.mark.parametrize("direction", [1, -1])
def test_sorting_believes_the_end_of_an_outage_and_not_wrong_times(table_of, uplinks, expected, direction):
    later = [(seconds + 200 * 1800, *rest) for seconds, *rest in uplinks[:6]]
    earlier = [(seconds - 100 * 1800, *rest) for seconds, *rest in uplinks[:6]]
    mixed = uplinks[:20] + earlier + uplinks[20:30] + later + uplinks[30:]
    assert table_of([as_csv(*each) for each in mixed[::direction]]) == expected
    assert table_of([as_csv(*each) for each in (uplinks + later)[::direction]]).count("\n") > 4 * 200


def test_a_download_on_a_pipe_may_stall_and_live_uplinks_then_pass_at_once(monkeypatch):
    now = [1e9]

    def pieces(_):
        download = [(0, [5]), (0.5, [4000, 8000]), (3, []), (0, [12000]), (6, [])]
        for pause, ages in [*download, (9, [300]), (1, [302, 5000, 301])]:  # the server's clock is slow
            now[0] += pause
            yield "".join(as_csv(now[0] - age, str(age), b"\0") + "\n" for age in ages), True

    monkeypatch.setattr(sorting, "pieces_of", pieces)
    monkeypatch.setattr(time, "time", lambda: now[0])
    blocks = sorting.in_order(io.BytesIO(), 1800, 9000, lambda _: None)
    passed = [(now[0] - 1e9, [each.sensor for each in block.found]) for block in blocks if block.found]
    assert passed == [(9.5, ["12000", "8000", "4000", "5"]), (18.5, ["300"]), (19.5, ["5000", "302", "301"])]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("opening", "piece"),
    [("{\n", f'  "key": "{"x" * 900}",\n' * 70), ('{"key": "', "x" * 60_000), ("", '{"a":' * 12_000)],
    ids=["lines", "a string", "nesting"],
)
def test_json_that_never_closes_takes_little_memory_and_costs_no_later_uplink(opening, piece):
    lines = Lines()
    tracemalloc.start()
    found = [each for text in [opening, *[piece] * 60] for each in lines.read(text)]
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    found += lines.read(f"\n{things_stack(1e9, 's0', b'1')}\n")
    assert most < 2e6 and [type(each) for each in found] == [Unusable, Uplink]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no uplinks"),
        ('{"end_device_ids": {\n', "cut, or not an uplink"),
        (things_stack(1.8e9, "stranger", b"\1\0\0"), "unknown device, such as 'stranger'"),
        (json.dumps(version_3((0, "s0", b"\1\0\0")) | {"rxInfo": [{}]}), "no time"),
        (as_csv(1e5, "s0", b"\1\0\0"), "in the past"),
    ],
)
def test_input_that_is_no_use_fails_with_its_reason(table_of, text, cause):
    with pytest.raises(InputError, match=cause):
        table_of(text)


def test_a_device_that_has_used_its_port_is_heard_on_it_alone(deployed, table_of, uplinks, expected, tmp_path):
    def battery(seconds):
        return things_stack(seconds + 1, "s0", b"\1\x28\x7a", port=5)

    lines = [things_stack(*uplink, port=7 if uplink[1] == "s1" else 1) for uplink in uplinks]
    assert table_of([battery(uplinks[0][0] - 1800), *lines, battery(uplinks[30][0])]) == expected
    receiver = sensornet.Receiver(deployed.folder)
    receiver.feed("\n".join(lines))
    receiver.save(tmp_path / "state")
    receiver = sensornet.Receiver(deployed.folder, state=tmp_path / "state")
    receiver.feed(battery(uplinks[-1][0]))
    assert ["another port" in reason for reason in receiver.skipped.elements()] == [True]
