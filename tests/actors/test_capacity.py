"""How many actors there are, and refusing more than fit."""

import math
import re

import pytest

import sensornet
from sensornet.catalogue import load_kinds
from sensornet.scenario.study import load_study
from sensornet.study.plan import make_plan
from sensornet_actors import session
from sensornet_actors.capacity import ACTOR_BYTES, Capacity


@pytest.fixture
def small_machine(monkeypatch):
    """With 2 GB. A run that passes the checks ends in `Started`, where Ray would start."""

    def start(*_):
        raise Started

    monkeypatch.setattr("sensornet.study.machine.shared_memory_limit", lambda: 2e9)
    monkeypatch.setattr(session, "private_ray", start)
    monkeypatch.setattr("sensornet_actors.engines.caller_has_ray", lambda: False)
    monkeypatch.setattr(session, "caller_has_ray", lambda: False)


class Started(Exception):
    pass


def field(sensors):
    return {"slots": 1, "world": {"kind": "diffusion", "sensors": sensors}, "methods": {"central": {}}}


def test_too_many_actors_are_refused_before_ray_starts_with_the_number_that_fits(small_machine, tmp_path):
    with pytest.raises(sensornet.InputError, match="--sensors-per-actor: 200 sensor actors") as refusal:
        sensornet.run(field(200), tmp_path / "out", engine="ray", sensors_per_actor=1, report=False)
    assert not (tmp_path / "out").exists()

    fit, advice = map(int, re.search(r"only (\d+) fit .* Use (\d+) or more", str(refusal.value)).groups())
    assert (fit + 1) * ACTOR_BYTES < 2e9
    for sensors, per_actor, outcome in [
        (fit, 1, Started),
        (fit + 1, 1, sensornet.InputError),
        (200, advice, Started),
        (200, advice - 1, sensornet.InputError),
        (200, None, Started),
    ]:
        with pytest.raises(outcome):
            sensornet.run(field(sensors), engine="ray", sensors_per_actor=per_actor)


def test_too_many_runs_at_a_time_are_refused(monkeypatch, small_machine):
    monkeypatch.setattr(Capacity, "here", lambda: Capacity(64, 2e9))
    with pytest.raises(sensornet.InputError, match=r"--jobs: .* only 6 at a time"):
        sensornet.run(field(6) | {"runs": 50}, jobs=50)
    with pytest.raises(Started):
        sensornet.run(field(6) | {"runs": 6}, jobs=50)


@pytest.mark.parametrize(
    ("cores", "memory", "role", "nodes", "actors"),
    [
        (2, 8e9, "sensor", 4, 4),
        (2, 8e9, "sensor", 10_000, 2),
        (16, 64e9, "sensor", 30, 30),
        (16, 64e9, "sensor", 10_000, 16),
        (16, 8.5 * ACTOR_BYTES, "sensor", 30, 4),
        (1000, 1e12, "sensor", 64_000, 64),
        (2, 8e9, "gabp", 8, 8),
        (2, 8e9, "gabp", 64, 2),
        (1, 0, "centre", 1, 1),
    ],
)
def test_actors_follow_the_cores_and_the_memory(cores, memory, role, nodes, actors):
    assert math.ceil(nodes / Capacity(cores, memory).group_size(role, nodes, None)) == actors


def test_small_runs_are_under_way_together_and_large_ones_alone(small_machine):
    def at_once(*sizes):
        plans = (make_plan(load_study(field(sensors) | {"slots": 100})) for sensors in sizes)
        return Capacity(2, 2e9).runs_at_once(job for plan in plans for job in plan.jobs.values())

    load_kinds()
    assert at_once(10) > at_once(200) > at_once(10, 1000) == 1
