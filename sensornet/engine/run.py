"""One run of one job: the world's samples go through the simulation, and its estimates are scored."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from sensornet.engine import samples
from sensornet.engine.bookkeeping import RangeWatch, record_run
from sensornet.engine.host import Host
from sensornet.engine.job import Job
from sensornet.engine.simulation import Simulation
from sensornet.nodes.budget import Calibration
from sensornet.numerics.randomness import Keys
from sensornet.results.runs.record import RunRecord
from sensornet.results.runs.scoring import Scorer
from sensornet.worlds.base import Sample


class Run(NamedTuple):
    job: Job
    number: int
    calibration: Calibration = Calibration()
    save_estimates: bool = False
    shares_world: bool = False
    """Whether other jobs will ask for the same samples next."""

    @property
    def keys(self) -> Keys:
        return Keys(self.job.scenario.seed, self.job.first_run + self.number)


def simulate(run: Run, host: Host) -> RunRecord:
    return run.job.attempt(lambda job: _simulate(run, job, host))


def _simulate(run: Run, job: Job, host: Host) -> RunRecord:
    model, slots = job.setup().world.model, job.scenario.length
    simulation = Simulation(job, job.deployment(run.calibration, run.keys, model, slots), host)
    scorer = Scorer(slots, model.visible, run.save_estimates, smoothing=job.method.smooth is not None)
    watch = RangeWatch(job, run.calibration)
    for stretch in samples.stretches(_samples_of(run), host.stretch_bytes, job.estimate_bytes):
        scorer.add(simulation.advance(stretch), [sample.truth for sample in stretch])
        watch.add(sample.readings for sample in stretch)
    if job.method.smooth:
        scorer.rescore(*simulation.smoothed())
    return record_run(job, run.calibration, run.number, simulation, scorer.scores(), watch)


def _samples_of(run: Run) -> Iterable[Sample]:
    job = run.job
    world, slots = job.setup().world, job.scenario.length
    if run.shares_world:
        return samples.shared.samples((job.study, job.world_key, run.keys), world, run.keys, slots)
    return world.run(run.keys, slots)
