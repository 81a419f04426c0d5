"""What Ray costs, and what it buys."""

import time
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
from threadpoolctl import threadpool_limits

from sensornet.catalogue import locate
from sensornet.engine.host import Host
from sensornet.engine.interleaving import completed
from sensornet.engine.run import Run, simulate
from sensornet.scenario.yaml_text import load_yaml
from sensornet_actors.capacity import Capacity
from sensornet_actors.session import ray_session

from .bench import command, job_of, show, timed


def jobs():
    """A sweep of 640 runs, as whole commands: Ray's start and the report included."""
    scenario = {
        "runs": 40,
        "world": {"kind": "cyclic_shift", "sensors": 40, "rows_per_sensor": 25},
        "methods": {send: {"send": send} for send in ("random", "projection", "censor", "adaptive_censor")},
        "sweep": {"budget": [0.02, 0.05, 0.1, 0.2]},
    }
    one, two = command(scenario), command(scenario, "--jobs", "2")
    _assert_same(one, two)
    show("one core", one.wall, "s", at_least=60)
    show("--jobs 2", two.wall, "s")
    show("times as fast", one.wall / two.wall, at_least=1.6)
    with ThreadPoolExecutor(2) as pool:
        halves = list(pool.map(command, [scenario | {"runs": scenario["runs"] // 2}] * 2))
    show("the same for two commands at once, with half the runs each", one.wall / max(half.wall for half in halves))


def demo():
    """The demo as a whole command on each engine, Ray's start and the report included: at 100 slots, and as shipped."""
    shipped = load_yaml(locate("demo")).data
    command(shipped | {"slots": 2, "runs": 1}, "--no-report")  # compiles the kernels
    local, on_ray = (command(shipped | {"slots": 100}, "--engine", engine) for engine in ("local", "ray"))
    _assert_same(local, on_ray)
    show("100 slots in one process", local.wall, "s")
    show("100 slots on actors", on_ray.wall, "s")
    show("actors over one process", on_ray.wall / local.wall, at_most=2.5)
    if shipped["slots"] != 100:
        on_ray = command(shipped, "--engine", "ray")
    show("as shipped, on actors", on_ray.wall, "s", at_most=75)
    show("schemes with the flag `short`", on_ray.summary["flags"].astype(str).str.contains("short").sum(), at_most=0)


def _assert_same(first, second):
    pd.testing.assert_frame_equal(*(each.summary.drop(columns="seconds") for each in (first, second)), rtol=1e-9)


def actors():
    """10,000 sensors in 2 actors and a fusion centre, p = 50, all data: time of a slot."""
    slots, start = 200, time.perf_counter()
    job = job_of({"world": {"kind": "cyclic_shift", "sensors": 10_000}, "slots": slots, "methods": {"all": {}}})

    def per_slot(host):
        return timed(lambda: completed(simulate(Run(job, 0), host)))[0] / slots

    with ray_session(None, 2):
        from sensornet_actors.host import RayHost

        show("starting a private Ray", time.perf_counter() - start, "s")
        with threadpool_limits(1):
            local, on_ray = per_slot(Host()), per_slot(RayHost(Capacity.here(), 5000))
    show("a whole slot in one process", 1e3 * local, "ms")
    show("a whole slot on actors", 1e3 * on_ray, "ms")
    show("actors over one process", on_ray / local, at_most=1.5)
