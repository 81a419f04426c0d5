"""Ray decides where nodes run, never what they compute."""

from collections import Counter
from contextlib import nullcontext
from types import SimpleNamespace

import pytest

import sensornet
from sensornet.api import run_study
from sensornet.catalogue import load_kinds
from sensornet.scenario.study import load_study
from sensornet.study.tasks import OneByOne
from sensornet_actors.capacity import Capacity
from sensornet_actors.session import ray_session

from .support import assert_same

pytestmark = [pytest.mark.xdist_group("ray"), pytest.mark.filterwarnings("ignore::UserWarning")]

CENTRAL_VS_GABP = {
    "seed": 1,
    "slots": 3,
    "world": {"kind": "diffusion", "sensors": 12},
    "methods": {"central": {}, "distributed": {"estimate": {"kind": "gabp", "nodes": 4}}},
}
LOSSY = {"topology": {"kind": "geometric", "degree": 4}, "loss": 0.15, "retries": 1, "precision": "float32"}
FIELD = {"world": {"kind": "diffusion", "sensors": 11}}
TARGET = {"world": {"kind": "moving_target", "sensors": 11}}
ROWS = {"world": {"kind": "cyclic_shift", "states": 5, "sensors": 11, "rows_per_sensor": 3}}
JUMPS = {"world": {"kind": "sparse_changes", "states": 16, "sensors": 11, "changes": 1}}
DEATHS = {"network": LOSSY | {"failures": [{"slot": 3, "share": 0.2}]}}
CASES = {
    "kalman, smoothed": (ROWS, {"smooth": "rts"}),
    "budgeted smoother": (ROWS, {"send": "random", "smooth": "budgeted"}),
    "update_selection": (ROWS, {"estimate": "update_selection"}),
    "silence_aware": (FIELD, {"send": "informative", "estimate": "silence_aware"}),
    "hold": (FIELD, {"send": "delta", "estimate": "hold"}),
    "sparse": (JUMPS, {"estimate": "sparse"}),
    "gabp": (FIELD | {"slots": 2}, {"send": "censor", "estimate": {"kind": "gabp", "nodes": 2}}),
    "gabp_local": (FIELD, {"estimate": "gabp_local"}),
    "gabp_tree": (TARGET, {"estimate": "gabp_tree"}),
    "consensus": (TARGET, {"estimate": {"kind": "consensus", "rounds": 3}}),
    "deaths under a centre": (FIELD | DEATHS, {"send": "censor"}),
    "deaths in the network": (TARGET | DEATHS, {"estimate": "gabp_tree"}),
    "large messages": ({"world": ROWS["world"] | {"rows_per_sensor": 4000}, "network": {}, "slots": 2}, {}),
    "few bits": (FIELD | {"network": LOSSY | {"precision": 8, "merge": True}}, {}),
    **{
        rule: (ROWS, {"send": rule})
        for rule in ("censor", "adaptive_censor", "block_censor", "greedy", "bottleneck", "projection")
    },
}


@pytest.fixture(scope="module")
def callers_ray():
    with ray_session(None, 2):
        yield


@pytest.fixture(scope="module")
def host(callers_ray):
    from sensornet_actors.host import RayHost

    host = RayHost(Capacity(2, 8e9), 4)
    yield host
    host.close()


def living_actors():
    import ray

    return [actor for actor in ray._private.state.actors().values() if actor["State"] == "ALIVE"]


@pytest.mark.parametrize("sensors_per_actor", [None, 1])
def test_central_vs_gabp(callers_ray, sensors_per_actor, monkeypatch):
    import ray

    from sensornet_actors.host import RayHost

    alive, close = [], RayHost.close
    monkeypatch.setattr(RayHost, "close", lambda host: (alive.extend(living_actors()), close(host)))
    found = sensornet.run(CENTRAL_VS_GABP, engine="ray", sensors_per_actor=sensors_per_actor, save_estimates=True)

    assert_same(found, sensornet.run(CENTRAL_VS_GABP, save_estimates=True))
    classes = Counter(actor["ActorClassName"] for actor in alive)
    assert classes.pop("SensorActor") in ([12] if sensors_per_actor else range(2, 13))
    assert classes == {"FusionCenterActor": 1, "GaBPNodeActor": 4}
    assert len({actor["Pid"] for actor in alive}) == len(alive)
    assert ray.is_initialized(), "the caller's Ray is left running"


@pytest.mark.parametrize("case", CASES)
def test_every_kind_under_loss_over_several_hops(host, case, tmp_path):
    setting, method = CASES[case]
    scenario = {"seed": 2, "slots": 4, "runs": 2, "budget": 0.4, "network": LOSSY, "methods": {"it": method}} | setting
    load_kinds()
    before = dict(host.actors)
    on_host = SimpleNamespace(address=None, start=lambda plan: nullcontext(OneByOne(host)))
    found = run_study(load_study(scenario), tmp_path, on_host, True, False, False, with_report=False)

    assert not found.failures
    assert_same(found, sensornet.run(scenario, save_estimates=True))
    assert found.slots["air_bytes"].sum() > 0
    assert before.items() <= host.actors.items(), "actors are reused"


def test_the_cases_cover_every_estimator():
    from sensornet.options import ESTIMATORS

    load_kinds()
    chosen = [method.get("estimate", "kalman") for _, method in CASES.values()]
    built_in = {name for name, each in ESTIMATORS.implementations.items() if each.__module__.startswith("sensornet.")}
    assert {each if isinstance(each, str) else each["kind"] for each in chosen} == built_in


def test_an_address_other_than_the_callers_ray_is_refused(callers_ray):
    with pytest.raises(sensornet.InputError, match="already connected"):
        sensornet.run(CENTRAL_VS_GABP, address="127.0.0.1:9")
