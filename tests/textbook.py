"""Plain twins of the filters, written straight from the textbook, and random inputs for them."""

import numpy as np


def random_covariance(rng, size, rank=None):
    root = rng.standard_normal((size, size + 2 if rank is None else rank))
    return root @ root.T / size


def correct(mean, P, X, y, R):
    gain = P @ X.T @ np.linalg.pinv(X @ P @ X.T + R, rcond=1e-12)
    return mean + gain @ (y - X @ mean), P - gain @ X @ P


def ar1(size, std, correlation):
    return std**2 * correlation ** np.abs(np.subtract.outer(np.arange(size), np.arange(size)))


def changing_model(rng, slots, states, rows):
    """A `linear` world with new matrices and a control input in every slot, and a third of the readings missing."""
    readings = rng.standard_normal((slots, rows))
    readings[rng.random((slots, rows)) < 0.3] = np.nan
    readings[slots // 2] = np.nan
    return {
        "transition": 0.5 * rng.standard_normal((slots, states, states)),
        "process_noise": np.array([random_covariance(rng, states) for _ in range(slots)]),
        "control": rng.standard_normal((slots, states)),
        "observation": rng.standard_normal((slots, rows, states)),
        "measurement_noise": np.array([random_covariance(rng, rows) for _ in range(slots)]),
        "initial_mean": rng.standard_normal(states),
        "initial_covariance": random_covariance(rng, states),
        "readings": readings,
    }


def statsmodels_smoother(model):
    """statsmodels starts from the prediction for slot 1, and indexes a transition by the slot that it leaves."""
    from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

    F, Q, control = model["transition"], model["process_noise"], model["control"]
    peer = KalmanSmoother(model["readings"].shape[1], F.shape[1], tolerance=0)
    peer.bind(np.ascontiguousarray(model["readings"]))
    peer["design"] = np.moveaxis(model["observation"], 0, -1)
    peer["obs_cov"] = np.moveaxis(model["measurement_noise"], 0, -1)
    peer["selection"] = np.eye(F.shape[1])
    for name, values in {"transition": F, "state_cov": Q, "state_intercept": control}.items():
        peer[name] = np.moveaxis(np.roll(values, -1, axis=0), 0, -1)
    peer.initialize_known(F[0] @ model["initial_mean"] + control[0], F[0] @ model["initial_covariance"] @ F[0].T + Q[0])
    return peer.smooth()
