"""What holds under every real access method, whatever is sent and whatever goes wrong."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from studies import assert_same_tables, linear, run

from sensornet.errors import InputError

TO_A_CENTRE = {
    "all": {},
    "delta": {"send": {"kind": "delta", "threshold": 0.5}, "estimate": "silence_aware"},
    "censor": {"send": {"kind": "censor", "threshold": 1, "feedback": {"kind": "periodic", "every": 2}}},
    "summed": {"send": {"kind": "projection", "summed": True}},
}
AMONG_PEERS = {kind: {"estimate": kind} for kind in ("gabp_local", "gabp_tree")} | {
    "gabp": {"estimate": {"kind": "gabp", "nodes": 2, "max_rounds": 3}}
}
TROUBLES = {
    "lossy and dying": {"loss": 0.2, "retries": 2, "slot_seconds": 120, "failures": [{"slot": 3, "share": 0.3}]},
    "bursty and late": {"loss": 0.2, "burst": 2, "merge": True, "path_loss": {"send_dbm": -10}, "slot_seconds": 0.025},
}


@pytest.mark.usefixtures("brief_rehearsals")
@pytest.mark.slow
@pytest.mark.parametrize("trouble", TROUBLES)
@pytest.mark.parametrize("mac", ["csma", "tsch", "msf", "orchestra", "lorawan"])
def test_the_books_balance_in_any_grouping(mac, trouble):
    world, methods = {"kind": "diffusion", "sensors": 9}, TO_A_CENTRE | ({} if mac == "lorawan" else AMONG_PEERS)
    network = {"topology": "grid", "mac": mac} | TROUBLES[trouble]
    network["slot_seconds"] *= {"lorawan": 200, "msf": 20, "orchestra": 10}.get(mac, 1)
    network["radio"] = {"message_mj": 1, "reading_mj": 0.1}
    if mac in ("msf", "orchestra"):
        network["mac"] = {"kind": "tsch", "schedule": mac}
    keys = {"slots": 4, "budget": 0.4, "network": network}
    whole = run(world, methods, **keys)
    assert_same_tables(whole, run(world, methods, {"sensors_per_actor": 4}, **keys), 1e-9)

    slots, nodes = whole.slots, whole.nodes
    assert (slots.messages == slots.delivered + slots.dropped).all() and (slots.late <= slots.dropped).all()
    assert slots.late.any() == (trouble == "bursty and late") and (slots.collisions <= slots.transmissions).all()
    assert (slots.latency_s.dropna() <= network["slot_seconds"]).all()
    states = nodes[["send_s", "listen_s", "sleep_s"]]
    assert (states >= 0).all(axis=None)
    assert_allclose(states.sum(axis=1), np.fmin(nodes.death_slot - 1, 4) * network["slot_seconds"])
    columns = ["messages", "air_bytes", "energy_j", "send_j", "listen_j", "sleep_j", "message_j", "reading_j"]
    by_slot, by_node = (table.groupby("method")[columns].sum() for table in (slots, nodes))
    assert_allclose(by_slot, by_node, rtol=1e-12)
    assert_allclose(slots.airtime_s.sum(), nodes.send_s.sum())


@pytest.mark.slow
def test_a_study_that_was_cut_short_resumes_to_the_same_numbers(tmp_path, monkeypatch):
    from sensornet.results.runs.parts import Parts

    world, methods = {"kind": "diffusion", "sensors": 9}, {"all": {"send": "random"}}
    keys = {"slots": 4, "runs": 2, "budget": 0.5, "network": {"loss": 0.2, "retries": 1, "slot_seconds": 60}}
    keys["sweep"] = {"network.mac": ["csma", "tsch", "lorawan"]}
    save, saved = Parts.save, []

    def save_three(*arguments):
        if len(saved) == 3:
            raise KeyboardInterrupt
        saved.append(save(*arguments))

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Parts, "save", save_three)
        run(world, methods, {"out": tmp_path, "report": False}, **keys)
    resumed = run(world, methods, {"out": tmp_path, "report": False, "resume": True}, **keys)
    assert_same_tables(resumed, run(world, methods, **keys))


@pytest.mark.parametrize("mac", ["csma", "tsch"])
def test_mending_the_routes_costs_beacons(mac):
    network = {"topology": "grid", "mac": mac, "failures": [{"slot": 2, "nodes": ["0"]}]}
    slots = run({"kind": "spiral", "sensors": 9}, slots=3, network=network).slots
    assert slots.peer_bytes.tolist() == [0, 9 * (4 + 17), 0]


def test_sensors_that_work_alone_keep_up_no_network():
    network = {"topology": "grid", "slot_seconds": 60, "failures": [{"slot": 2, "nodes": ["0"]}]}
    keys = {"slots": 3, "network": network, "sweep": {"network.mac": ["ideal", "tsch"]}}
    slots = run({"kind": "diffusion", "sensors": 9}, {"all": {"estimate": "alone"}}, **keys).slots
    assert not slots.air_bytes.any() and not slots.listen_j.any()


@pytest.mark.parametrize("radio", ["first_order", "sx1276"])
def test_a_radio_that_cannot_run_the_access_method_is_refused(radio):
    with pytest.raises(InputError, match=f"`{radio}` cannot run `mac: csma`"):
        run(linear(), network={"mac": "csma", "radio": radio})
