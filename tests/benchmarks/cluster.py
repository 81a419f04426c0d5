"""What Ray costs, and what it buys."""

import time

import pandas as pd
from sensornet_actors.session import ray_session

from .bench import command, run, show, timed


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
    slots = 200
    scenario = {"world": {"kind": "cyclic_shift", "sensors": 10_000}, "slots": slots, "methods": {"all": {}}}
    local = min(run(scenario).summary.seconds[0] for _ in range(2)) / slots
    start = time.perf_counter()
    with ray_session(None, 2):
        show("starting a private Ray", time.perf_counter() - start, "s")
        trips = _round_trips(slots)
        on_ray = min(run(scenario, engine="ray", sensors_per_actor=5000).summary.seconds[0] for _ in range(2)) / slots
    show("local engine", 1e3 * local, "ms")
    show("bare round trips: two actors at once, then a third", 1e3 * trips, "ms")
    show("Ray engine", 1e3 * on_ray, "ms")
    show("Ray engine over (twice local + round trips)", on_ray / (2 * local + trips), at_most=1)


def _round_trips(slots):
    import ray

    @ray.remote(num_cpus=0)
    class Bare:
        def call(self):
            return None

    *sensors, centre = (Bare.remote() for _ in range(3))

    def loop():
        for _ in range(slots):
            ray.get([sensor.call.remote() for sensor in sensors])
            ray.get(centre.call.remote())

    return timed(loop)[0] / slots
