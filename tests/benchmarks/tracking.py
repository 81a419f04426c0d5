"""Tracking beside FilterPy and Stone Soup, and beside the least error that is possible."""

import datetime
import time

import numpy as np

from sensornet.nodes.base import Now
from sensornet.nodes.budget import Calibration
from sensornet.numerics.randomness import Keys

from ..textbook import filterpy_track, sensor_model, tracking_bound
from .bench import agree, first_run, job_of, run, show

KINDS = ("range", "bearing", "rssi")


def _scenario(reads, slots, **world):
    return {"world": {"kind": "tracked_target", "reads": reads, **world}, "methods": {"all": {}}, "slots": slots}


def trackers(slots=500):
    """30 sensors: CPU time for a slot. sensornet's includes decoding its inbox, and the curvature."""
    for reads in KINDS:
        scenario, plain = _scenario(reads, slots), _scenario(reads, slots, curvature=False)
        model, samples = first_run(scenario)
        filters = {"sensornet": _ours(scenario), "FilterPy": _filterpy(reads, model, samples)}
        filters["Stone Soup"] = _stone_soup(reads, model, samples)
        times, means = dict.fromkeys(filters, np.inf), {}
        for _ in range(5):  # in turns, so that a busy moment slows all alike
            for name, function in filters.items():
                start, means[name] = time.process_time(), function()
                times[name] = min(times[name], time.process_time() - start)
        for name, seconds in times.items():
            show(f"{reads}: {name}", 1e6 * seconds / slots, "µs")
        ours = _ours(plain)()
        for peer, share in (("FilterPy", 1), ("Stone Soup", 1 / 3)):
            agree(f"{reads}: difference from {peer}, without curvature", np.abs(ours - means[peer]).max(), 1e-8)
            show(f"{reads}: share of {peer}'s time", times["sensornet"] / times[peer], at_most=share)


def _ours(scenario):
    job, (model, samples) = job_of(scenario), first_run(scenario)
    deployment = job.deployment(Calibration(), Keys(0, 0), model, len(samples))
    sensors, routes, turns = job.rule(job.method.send, deployment, range(model.sensors)), deployment.routes, []
    for step, readings, _ in samples:
        batch = deployment.codec.encode(sensors.sense(Now(step, routes, readings, {})).outbox[0])[0]
        turns.append(Now(step, routes, np.zeros(0), {batch.topic: batch}))

    def follow():
        centre = job.estimator(job.method.estimate, deployment, deployment.hosts)
        return np.array([centre.estimate(now).report.mean for now in turns])

    return follow


def _filterpy(reads, model, samples):
    return lambda: filterpy_track(reads, model, samples)


def _stone_soup(reads, model, samples):
    """With one model for all 30 readings and its Jacobian written out, which is Stone Soup's fastest way."""
    from stonesoup.models.measurement.nonlinear import NonLinearGaussianMeasurement
    from stonesoup.models.transition.linear import LinearGaussianTimeInvariantTransitionModel
    from stonesoup.predictor.kalman import KalmanPredictor
    from stonesoup.types.array import StateVector
    from stonesoup.types.detection import Detection
    from stonesoup.types.hypothesis import SingleHypothesis
    from stonesoup.types.state import GaussianState
    from stonesoup.updater.kalman import ExtendedKalmanUpdater

    step, centre = samples[0].step, model.initial_mean  # it has no constant control, so states are from the centre
    reading, jacobian, residual = sensor_model(reads, model.sensing.places - centre[:2])

    class Readings(NonLinearGaussianMeasurement):
        ndim_meas = model.sensors

        def function(self, state, noise=False, **kwargs):
            return StateVector(reading(np.asarray(state.state_vector).ravel()))

        def jacobian(self, state, **kwargs):
            return jacobian(np.asarray(state.state_vector).ravel())

    motion = LinearGaussianTimeInvariantTransitionModel(
        transition_matrix=step.transition, covariance_matrix=step.process_noise.dense()
    )
    sensors = Readings(ndim_state=4, mapping=(0, 1), noise_covar=step.noise.dense())

    def follow():
        predictor, updater, now = KalmanPredictor(motion), ExtendedKalmanUpdater(sensors), datetime.datetime(2020, 1, 1)
        state, means = GaussianState(np.zeros(4), model.initial_covariance.dense(), now), []
        for sample in samples:
            now += datetime.timedelta(seconds=1)
            prediction, values = predictor.predict(state, timestamp=now), sample.readings
            if reads == "bearing":
                expected = reading(np.asarray(prediction.state_vector).ravel())
                values = expected + residual(values, expected)
            state = updater.update(SingleHypothesis(prediction, Detection(values, timestamp=now)))
            means.append(np.asarray(state.state_vector).ravel())
        return np.array(means) + centre

    return follow


def tracks(runs=100, slots=200):
    """30 sensors in 100 m: the error beside the Cramér–Rao bound along the same paths, and at a tenth."""
    methods = {"all": {}, "random": {"send": "random"}, "silence": {"send": "censor", "estimate": "silence_aware"}}
    for reads, most in zip(KINDS, (1.05, 1.05, 1.2), strict=True):
        scenario = _scenario(reads, slots) | {"methods": methods, "runs": runs, "budget": 0.1}
        rows, world = run(scenario).summary.set_index("method"), job_of(scenario).setup().world
        bound = np.mean([tracking_bound(reads, world.model, list(world.run(Keys(0, n), slots))) for n in range(runs)])
        show(f"{reads}: RMSE with all readings", rows.rmse["all"], "m")
        show(f"{reads}: that over the bound", rows.rmse["all"] / bound, at_most=most)
        show(f"{reads}: NEES", rows.nees["all"], at_least=0.8, at_most=1.4)
        show(f"{reads}: censor + silence_aware over random", rows.rmse["silence"] / rows.rmse["random"], at_most=0.7)
        show(f"{reads}: its share of tracks lost", rows.lost_share["silence"], at_most=0.02)
