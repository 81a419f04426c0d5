"""Ray decides where nodes run, never what they compute."""

from collections import Counter

import numpy as np
import pytest

import sensornet
from sensornet.catalogue import load_kinds
from sensornet.extend import Peer
from sensornet.numerics import Gaussian, correct
from sensornet.options import ESTIMATORS, MACS, RULES

from .support import assert_same

pytestmark = [pytest.mark.xdist_group("ray"), pytest.mark.filterwarnings("ignore::UserWarning")]

CENTRAL_VS_GABP = {
    "seed": 1,
    "slots": 3,
    "world": {"kind": "diffusion", "sensors": 5},
    "methods": {"central": {}, "distributed": {"estimate": {"kind": "gabp", "nodes": 3}}},
}
LOSSY = {"topology": {"kind": "geometric", "degree": 4}, "loss": 0.15, "retries": 1, "precision": "float32"}
FIELD = {"world": {"kind": "diffusion", "sensors": 11}}
TARGET = {"world": {"kind": "moving_target", "sensors": 11}}
BEARINGS = {"world": {"kind": "tracked_target", "reads": "bearing", "sensors": 11}}
ROWS = {"world": {"kind": "cyclic_shift", "states": 5, "sensors": 11, "rows_per_sensor": 3}}
JUMPS = {"world": {"kind": "sparse_changes", "states": 16, "sensors": 11, "changes": 1}}
DEATHS = {"network": LOSSY | {"failures": [{"slot": 3, "share": 0.2}]}}
CSMA = {"network": LOSSY | {"mac": {"kind": "csma", "window_seconds": 0.02}, "slot_seconds": 60}}
TSCH = {"network": LOSSY | {"mac": "tsch", "slot_seconds": 60}}
SLOTFRAMES = {"network": TSCH["network"] | {"mac": {"kind": "tsch", "schedule": "msf"}, "radio": {"reading_mj": 1}}}
LORAWAN = {"network": {"mac": {"kind": "lorawan", "window_seconds": 1}, "precision": "float32", "slot_seconds": 600}}
ON_DRIFT = {"kind": "informative", "feedback": "on_drift"}
CENSOR = {"kind": "censor", "threshold": 1}
BATCHED = {"kind": "delta", "batch": 3}
CASES = {
    "kalman, smoothed": (ROWS, {"smooth": "rts"}),
    "budgeted smoother": (ROWS, {"send": "random", "smooth": "budgeted"}),
    "update_selection": (ROWS, {"estimate": "update_selection"}),
    "silence_aware": (FIELD, {"send": "informative", "estimate": "silence_aware"}),
    "hold": (FIELD, {"send": "delta", "estimate": "hold"}),
    "sparse": (JUMPS, {"estimate": "sparse"}),
    "gabp": (FIELD | {"slots": 2}, {"send": "censor", "estimate": {"kind": "gabp", "nodes": 2}}),
    "gabp_local": (FIELD, {"estimate": "gabp_local"}),
    "gabp_steady": (FIELD, {"estimate": {"kind": "gabp_steady", "nodes": 3}}),
    "gabp_steady, censored": (FIELD, {"send": {"kind": "censor", "threshold": 1}, "estimate": "gabp_steady"}),
    "gabp_local, on change": (FIELD, {"send": "delta", "estimate": "gabp_local"}),
    "gabp_local, on differences": (
        FIELD | {"world": FIELD["world"] | {"kind": "differences"}},
        {"estimate": "gabp_local"},
    ),
    "alone": (FIELD, {"estimate": "alone"}),
    "gabp_tree": (TARGET, {"estimate": "gabp_tree"}),
    "consensus": (TARGET, {"estimate": {"kind": "consensus", "rounds": 3}}),
    "news on a tree": (TARGET | DEATHS, {"send": CENSOR, "estimate": {"kind": "gabp_tree", "silence": True}}),
    "news on perfect links": (BEARINGS | {"network": {}}, {"send": "greedy", "estimate": "gabp_tree"}),
    "local_kalman": (TARGET, {"send": CENSOR, "estimate": "local_kalman"}),
    "kalman_consensus": (TARGET, {"send": CENSOR | {"kind": "stochastic"}, "estimate": "kalman_consensus"}),
    "diffusion_kalman": (BEARINGS, {"estimate": "diffusion_kalman"}),
    "covariance_intersection": (TARGET, {"send": "periodic", "estimate": "covariance_intersection"}),
    "sign": (TARGET, {"send": "sign"}),
    "told the whole state": (TARGET | {"needed_at": "sensors"}, {"send": CENSOR, "estimate": "silence_aware"}),
    "told its own state": (FIELD | {"needed_at": "sensors"}, {"estimate": {"kind": "gabp_steady", "nodes": 2}}),
    "tracking at a centre": (BEARINGS, {"send": "censor", "estimate": {"kind": "silence_aware", "robust": True}}),
    "tracking on a tree": (BEARINGS, {"estimate": "gabp_tree"}),
    "round by round": (
        TARGET | DEATHS | {"compare_to_centre": True, "burn_in": 1},
        {"estimate": {"kind": "consensus", "rounds": 2}},
    ),
    "deaths under a centre": (FIELD | DEATHS, {"send": "censor"}),
    "deaths in the network": (TARGET | DEATHS, {"estimate": "gabp_tree"}),
    "heartbeat": (FIELD | DEATHS, {"send": {"kind": "delta", "heartbeat": 2}, "estimate": "silence_aware"}),
    "feedback on drift": (FIELD, {"send": ON_DRIFT, "estimate": "silence_aware"}),
    "periodic feedback": (FIELD, {"send": {"kind": "censor", "feedback": {"kind": "periodic", "every": 2}}}),
    "csma, one way": (FIELD | CSMA, {"send": "random"}),
    "csma, with feedback": (FIELD | CSMA, {"send": ON_DRIFT, "estimate": "silence_aware"}),
    "csma, between peers": (FIELD | CSMA, {"estimate": "gabp_local"}),
    "csma, between added nodes": (FIELD | CSMA, {"estimate": {"kind": "gabp_steady", "nodes": 2}}),
    "tsch, with feedback": (FIELD | TSCH, {"send": ON_DRIFT, "estimate": "silence_aware"}),
    "tsch, between peers": (FIELD | TSCH, {"estimate": "gabp_local"}),
    "tsch, in slotframes": (FIELD | SLOTFRAMES, {"send": "random"}),
    "lorawan": (FIELD | LORAWAN, {"send": "delta", "estimate": "silence_aware"}),
    "batches, smoothed": (
        FIELD | DEATHS,
        {"send": BATCHED, "estimate": "silence_aware", "smooth": "fixed_lag"},
    ),
    "batches, interpolated": (FIELD | LORAWAN, {"send": {"kind": "periodic", "batch": 3}, "estimate": "interpolate"}),
    "batches of mixtures": (ROWS, {"send": {"kind": "projection", "batch": 2}, "estimate": "update_selection"}),
    "batches for added nodes": (FIELD, {"send": {"batch": 3}, "estimate": {"kind": "gabp_steady", "nodes": 2}}),
    "large messages": ({"world": ROWS["world"] | {"rows_per_sensor": 4000}, "network": {}, "slots": 2}, {}),
    "few bits": (FIELD | {"network": LOSSY | {"precision": 8, "merge": True}}, {}),
    **{
        rule: (ROWS, {"send": rule})
        for rule in ("censor", "adaptive_censor", "block_censor", "greedy", "bottleneck", "projection")
    },
}


@pytest.mark.parametrize(("sensors_per_actor", "sensor_actors"), [(None, 2), (1, 5)])
def test_central_vs_gabp(host, sensors_per_actor, sensor_actors):
    import ray

    found = sensornet.run(CENTRAL_VS_GABP, engine="ray", sensors_per_actor=sensors_per_actor, save_estimates=True)

    assert_same(found, sensornet.run(CENTRAL_VS_GABP, save_estimates=True))
    assert found.manifest["actors"] == {"sensor": sensor_actors, "centre": 1, "gabp": 3}
    alive = [actor for actor in ray._private.state.actors().values() if actor["State"] == "ALIVE"]
    classes = Counter(actor["ActorClassName"] for actor in alive)
    assert classes == {"SensorActor": sensor_actors, "FusionCenterActor": 1, "GaBPNodeActor": 3}
    assert len({actor["Pid"] for actor in alive}) == len(alive)
    assert ray.is_initialized(), "the caller's Ray is left running"


@pytest.mark.usefixtures("brief_rehearsals")
@pytest.mark.parametrize("case", CASES)
def test_every_kind_under_loss_over_several_hops(host, case):
    setting, method = CASES[case]
    scenario = {"seed": 2, "slots": 4, "runs": 2, "budget": 0.4, "network": LOSSY, "methods": {"it": method}} | setting
    before = dict(host.actors)
    found = sensornet.run(scenario, engine="ray", sensors_per_actor=4, save_estimates=True)

    assert not found.failures
    assert_same(found, sensornet.run(scenario, save_estimates=True))
    assert (found.slots["air_bytes"].sum() > 0) == (case != "alone")
    assert before.items() <= host.actors.items(), "actors are reused"


def test_a_peer_with_a_sensor_in_each_actor(host, own_kinds):
    @ESTIMATORS.register("average")
    class Average(Peer):
        def update(self, now):
            self.belief = correct(self.belief, now.step.observation, now.readings, now.step.noise)
            heard = yield self.belief.mean
            self.belief = Gaussian(np.mean([self.belief.mean, *heard.values()], axis=0), self.belief.covariance)

    world = {"kind": "moving_target", "sensors": 3}
    scenario = {"slots": 3, "world": world, "network": {"loss": 0.2}, "methods": {"it": {"estimate": "average"}}}
    found = sensornet.run(scenario, engine="ray", sensors_per_actor=1, save_estimates=True)
    assert not found.failures
    assert_same(found, sensornet.run(scenario, save_estimates=True))


def test_runs_share_their_calls(host, monkeypatch):
    from sensornet_actors.host import Trip

    trips, leave = [], Trip.leave
    monkeypatch.setattr(Trip, "leave", lambda trip: trips.append(trip.runs) or leave(trip))
    scenario = FIELD | {"slots": 5, "runs": 16, "methods": {"it": {"send": {"kind": "censor", "threshold": 1}}}}
    found = sensornet.run(scenario, engine="ray", save_estimates=True)

    assert sum(trips) == 16 * 5 * 3, "each slot has three rounds"
    assert len(trips) < sum(trips) / 4
    assert not host.runs
    assert_same(found, sensornet.run(scenario, save_estimates=True))


def test_the_cases_cover_every_rule_estimator_and_access_method():
    load_kinds()
    keys = [setting.get("network", {}) | method for setting, method in CASES.values()]
    for key, registry in (("send", RULES), ("estimate", ESTIMATORS), ("mac", MACS)):
        chosen = [each.get(key, registry.default) for each in keys]
        built_in = {name for name, each in registry.implementations.items() if each.__module__.startswith("sensornet.")}
        assert {each if isinstance(each, str) else each.get("kind", registry.default) for each in chosen} == built_in


def test_plug_ins_may_write_to_arrays_and_one_that_raises_fails_alone(host, plugin):
    scenario = {
        "slots": 4,
        "world": {"kind": "cyclic_shift", "sensors": 10, "rows_per_sensor": 40},  # its matrix is in shared memory
        "methods": {"broken": {"send": "broken"}, "writes": {"send": "in_place", "estimate": "in_place"}},
    }
    with pytest.warns(UserWarning, match="'broken' failed: Jammed: the antenna jammed in slot 3$"):
        found = sensornet.run(scenario, engine="ray", save_estimates=True)

    assert list(found.summary["method"]) == ["writes"]
    assert_same(found, sensornet.run(scenario, save_estimates=True))
    assert "in choose" in (found.folder / "failures.txt").read_text()


def test_an_address_other_than_the_callers_ray_is_refused(host):
    with pytest.raises(sensornet.InputError, match="already connected"):
        sensornet.run(CENTRAL_VS_GABP, address="127.0.0.1:9")
