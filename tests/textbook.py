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


def sensor_model(reads, places):
    """The readings of a state, their Jacobian and their residual, for each kind of sensor with its defaults."""

    def reading(state):
        x, y = (state[:2] - places).T
        if reads == "bearing":
            return np.degrees(np.arctan2(y, x))
        return np.hypot(x, y) if reads == "range" else -40 - 10 * np.log10(x * x + y * y + 1)

    def jacobian(state):
        H, (x, y) = np.zeros((len(places), 4)), (state[:2] - places).T
        if reads == "bearing":
            scale, x, y = 180 / np.pi / (x * x + y * y), -y, x
        else:
            scale = 1 / np.hypot(x, y) if reads == "range" else -20 / np.log(10) / (x * x + y * y + 1)
        H[:, 0], H[:, 1] = scale * x, scale * y
        return H

    return reading, jacobian, (lambda a, b: (a - b + 180) % 360 - 180) if reads == "bearing" else np.subtract


def filterpy_track(reads, model, samples):
    """The means of FilterPy's extended Kalman filter."""
    from filterpy.kalman import ExtendedKalmanFilter

    (reading, jacobian, residual), step = sensor_model(reads, model.sensing.places), samples[0].step
    peer, means = ExtendedKalmanFilter(4, model.rows), []
    peer.x, peer.P = model.prior()
    peer.F, peer.Q, peer.R, peer.B = step.transition, step.process_noise.dense(), step.noise.dense(), np.eye(4)
    for sample in samples:
        peer.predict(step.control)
        peer.update(sample.readings, jacobian, reading, residual=residual)
        means.append(peer.x)
    return np.array(means)


def tracking_bound(reads, model, samples):
    """The Cramér–Rao bound on the position's RMSE, with the Jacobians at the true path."""
    jacobian, P, squares = sensor_model(reads, model.sensing.places)[1], model.initial_covariance.dense(), []
    for step, _, truth in samples:
        H, P = jacobian(truth), step.transition @ P @ step.transition.T + step.process_noise.dense()
        P = np.linalg.inv(np.linalg.inv(P) + H.T / step.noise.diagonal() @ H)
        squares.append(P[0, 0] + P[1, 1])
    return np.sqrt(np.mean(squares))
