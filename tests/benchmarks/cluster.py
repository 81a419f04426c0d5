"""What Ray costs, and what it buys."""

import time

import pandas as pd
from threadpoolctl import threadpool_limits

from sensornet.engine.host import Host
from sensornet.engine.interleaving import completed
from sensornet.engine.run import Run, simulate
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
    pd.testing.assert_frame_equal(one.summary.drop(columns="seconds"), two.summary.drop(columns="seconds"))
    show("one core", one.wall, "s", at_least=60)
    show("--jobs 2", two.wall, "s")
    show("times as fast", one.wall / two.wall, at_least=1.7)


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
