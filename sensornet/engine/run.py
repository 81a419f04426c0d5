"""One run of one job: each slot's sample goes through the simulation, and its estimate is scored."""

from __future__ import annotations

import itertools

from sensornet.engine.bookkeeping import RangeWatch, record_run
from sensornet.engine.host import Host
from sensornet.engine.job import Job
from sensornet.engine.simulation import Simulation
from sensornet.nodes.budget import Calibration
from sensornet.numerics.randomness import Keys
from sensornet.results.record import RunRecord
from sensornet.results.scoring import Scorer

_HELD_NUMBERS, _MOST_SLOTS = 2_000_000, 25


def simulate(job: Job, calibration: Calibration, run: int, save_estimates: bool, host: Host) -> RunRecord:
    world, slots = job.setup().world, job.scenario.length
    keys = Keys(job.scenario.seed, run)
    simulation = Simulation(job, calibration, keys, host, world.model, slots)
    scorer = Scorer(slots, world.model.visible, save_estimates, smoothing=job.method.smooth is not None)
    watch = RangeWatch(job, calibration)
    samples = world.run(keys, slots)
    while stretch := list(itertools.islice(samples, _stretch_length(job))):
        outcomes = [simulation.slot(sample) for sample in stretch]
        for outcome, sample in zip(outcomes, stretch, strict=True):
            scorer.add(outcome, sample.truth)
            watch.add(sample.readings)
    if job.method.smooth:
        scorer.rescore(*simulation.smoothed())
    return record_run(job, calibration, run, simulation, scorer.scores(), watch)


def _stretch_length(job: Job) -> int:
    """Each kind of work is faster when done for several slots in a row, as far as memory allows."""
    site = job.scenario.site
    numbers = site.entries + job.estimator.numbers_held(job.method.estimate, site) + 1
    return max(1, min(_HELD_NUMBERS // numbers, _MOST_SLOTS))
