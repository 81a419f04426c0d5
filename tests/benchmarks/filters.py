"""sensornet's filters beside other libraries', on the same data."""

import warnings

import numpy as np

from sensornet.numerics.arrays import dense
from sensornet.numerics.sparse_filter.l1_filter import SparseFilter

from .bench import agree, first_run, run, seconds, show, timed

LEAN = dict.fromkeys(("memory_no_forecast", "memory_no_predicted", "memory_no_gain", "memory_no_smoothing"), True)
STATSMODELS_MODES = {
    "conventional": {},
    "univariate": {"filter_univariate": True},
    "collapsed": {"filter_collapsed": True},
    "univariate, keeping only filtered states": {"filter_univariate": True} | LEAN,
    "collapsed, keeping only filtered states": {"filter_collapsed": True} | LEAN,
}


def peers():
    """D = 1000, p = 50, 100 slots, AR(1) noise, one thread."""
    methods = {"all": {}, "selection": {"estimate": "update_selection"}}
    scenario = {"world": {"kind": "cyclic_shift", "sensors": 1000}, "methods": methods}
    model, samples = first_run(scenario)
    means = run(scenario, save_estimates=True).estimates.query("method == 'all'")["mean"].to_numpy().reshape(100, -1)
    times, gaps = {}, []
    for mode, flags in STATSMODELS_MODES.items():
        times[mode], theirs = timed(_statsmodels(model, samples, flags), repeats=1 if mode == "conventional" else 3)
        gaps.append(np.abs(theirs - means).max())
        show(f"statsmodels, {mode}", times[mode], "s")
    filterpy, theirs = timed(lambda: _filterpy(model, samples), repeats=1)
    show("FilterPy", filterpy, "s")
    agree("largest difference from any peer's means", max(*gaps, np.abs(theirs - means).max()), 1e-9)
    ours = seconds(scenario | {"runs": 3})
    show("sensornet, all data", ours["all"], "s")
    show("sensornet, update_selection at 5%", ours["selection"], "s")
    for method, target in (("all", 25), ("selection", 50)):
        show(f"{method}, times as fast as statsmodels at its best", min(times.values()) / ours[method], at_least=target)


def _statsmodels(model, samples, flags):
    from statsmodels.tsa.statespace import kalman_filter

    step = samples[0].step
    F, Q = dense(step.transition), step.process_noise.dense()
    peer = kalman_filter.KalmanFilter(model.rows, model.states, tolerance=0, **flags)
    peer.bind(np.array([sample.readings for sample in samples]))
    peer["design"] = np.stack([sample.step.observation for sample in samples], axis=-1)
    peer["obs_cov"], peer["transition"], peer["state_cov"], peer["selection"] = step.noise.dense(), F, Q, np.eye(len(F))
    peer.initialize_known(F @ model.initial_mean, F @ model.initial_covariance.dense() @ F.T + Q)
    return lambda: peer.filter().filtered_state.T


def _filterpy(model, samples):
    from filterpy.kalman import KalmanFilter

    step, peer, means = samples[0].step, KalmanFilter(model.states, model.rows), []
    peer.x, peer.P = model.prior()
    peer.F, peer.Q, peer.R = dense(step.transition), step.process_noise.dense(), step.noise.dense()
    for sample in samples:
        peer.predict()
        peer.update(sample.readings, H=sample.step.observation)
        means.append(peer.x.copy())
    return np.array(means)


def sketches():
    """D = 8192, p = 200, one sensor, white noise, 5%: time as a share of the all-data filter's."""
    world = {"kind": "cyclic_shift", "states": 200, "sensors": 1, "rows_per_sensor": 8192, "noise_correlation": 0}
    rules = ("censor", "adaptive_censor", "projection")
    times = seconds({"world": world, "slots": 20, "methods": {send: {"send": send} for send in ("all", *rules)}}, 2)
    show("all data, 20 slots", times["all"], "s")
    for send in rules:
        show(send, times[send] / times["all"], at_most=1)


def homotopy():
    """128 states, 64 rows, 5 changes, 30 dB, window 10, 60 slots: beside scikit-learn's lars_path on each window."""
    from sklearn.linear_model import lars_path

    scenario = {"world": "sparse_changes", "slots": 60, "methods": {"sparse": {"estimate": "sparse"}}}
    (model, samples), window = first_run(scenario), 10
    ours = run(scenario, save_estimates=True).estimates["mean"].to_numpy().reshape(len(samples), -1)
    twin = SparseFilter(model.initial_mean, window)
    taus = [twin.step(step.observation, readings, step.noise).tau for step, readings, _ in samples]
    start, theirs, gap = model.initial_mean, 0.0, 0.0
    for last, tau in enumerate(taus):
        slots = samples[max(last + 1 - window, 0) : last + 1]
        rows = [step.noise.whiten(step.observation) for step, _, _ in slots]
        A = np.block([[X * (j <= i) for j in range(len(slots))] for i, X in enumerate(rows)])
        b = np.concatenate([step.noise.whiten(readings - step.observation @ start) for step, readings, _ in slots])
        options = {"alpha_min": tau / len(b), "method": "lasso", "return_path": False, "max_iter": 10_000}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            time, (_, _, changes) = timed(lambda A=A, b=b, options=options: lars_path(A, b, **options), repeats=2)
        changes = changes.reshape(len(slots), -1)
        theirs, gap = theirs + time, max(gap, np.abs(start + changes.sum(axis=0) - ours[last]).max())
        start = start + changes[0] * (len(slots) == window)
    time = seconds(scenario)["sparse"]
    show("scikit-learn", theirs, "s")
    show("sensornet", time, "s")
    agree("largest difference between their estimates", gap, 1e-6)
    show("times as fast", theirs / time, at_least=5)
