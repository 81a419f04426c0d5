"""The filter against the window's lasso written out as one dense matrix, and against scikit-learn."""

from typing import NamedTuple

import numpy as np
import pytest
from scipy import linalg, optimize, sparse

from sensornet.numerics.covariance import AR1, Diagonal
from sensornet.numerics.sparse_filter import homotopy
from sensornet.numerics.sparse_filter.l1_filter import SparseFilter

PATHS = ["direct", "paper", "scratch"]


@pytest.fixture(scope="module")
def sklearn():
    from sklearn import linear_model

    return linear_model


class Slot(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    R: np.ndarray
    F: np.ndarray
    u: np.ndarray


def written_out(slots, start, exact_std):
    """A and e of the lasso in the changes."""
    p = len(start)
    effect, rows, targets = np.zeros((p, len(slots) * p)), [], []
    for i, (X, y, R, F, u) in enumerate(slots):
        effect, start = F @ effect, F @ start + u
        effect[:, i * p : (i + 1) * p] = np.eye(p)
        stand_in = np.where(X.any(axis=1), exact_std**2 * (X**2).sum(axis=1), 1)
        root = np.linalg.cholesky(R + np.diag(stand_in * (R.diagonal() == 0)))
        rows.append(np.linalg.solve(root, X @ effect))
        targets.append(np.linalg.solve(root, y - X @ start))
    return np.vstack(rows), np.concatenate(targets)


def windows(slots, window, **options):
    """Run the filter, yielding each estimate with its A and e. The start of the window is tracked here."""
    start = np.zeros(len(slots[0].u))
    tracker = SparseFilter(start, window, **options)
    for n, slot in enumerate(slots):
        estimate = tracker.step(*slot)
        inside = slots[max(0, n + 1 - window) : n + 1]
        before = np.vstack([start, estimate.states[:-1]])
        moved = [old.F @ state + old.u for old, state in zip(inside, before, strict=True)]
        np.testing.assert_allclose(moved + estimate.changes, estimate.states, rtol=1e-12, atol=1e-12)
        yield estimate, *written_out(inside, start, estimate.exact_std)
        if len(inside) == window:
            start = estimate.states[0]


def violation(estimate, A, e):
    s = estimate.changes.ravel()
    z = A.T @ (e - A @ s) / estimate.tau
    return np.where(s != 0, np.abs(z - np.sign(s)), np.abs(z) - 1).max()


def draw_rows(g, kind, m, p):
    if kind == "ties":
        return g.integers(-1, 2, (m, p)).astype(float)
    if kind == "binary":
        return g.integers(0, 2, (m, p)).astype(float)
    if kind == "direct":
        return np.eye(p)[g.integers(0, p, m)]
    X = g.standard_normal((m, p))
    half = p // 2
    if kind == "repeated":
        X[:, half : 2 * half] = X[:, :half] * (-1) ** np.arange(half)
    if kind == "nearly repeated":
        X[:, half : 2 * half] = X[:, :half] + 10.0 ** g.integers(-12, -4) * X[:, half : 2 * half]
    if kind == "averages":  # columns that lie on the faces of the others' hull
        X[:, half:] = (X[:, :half] + np.roll(X[:, :half], 1, axis=1))[:, np.arange(p - half) % half] / 2
    return X


def draw_transition(g, kind, p):
    if kind == "dense":
        return g.standard_normal((p, p)) / np.sqrt(p)
    if kind == "singular":
        return np.eye(p)[g.integers(0, p, p)] * g.integers(0, 2, p)
    return np.roll(np.eye(p), 1, axis=0) if kind == "shift" else np.eye(p)


ROWS = ["gaussian", "ties", "binary", "direct", "repeated", "nearly repeated", "averages"]
NOISES = ["white", "unequal", "correlated", "clean", "exact", "some exact"]
TRANSITIONS = ["identity", "shift", "dense", "singular"]


def draw_slots(g, rows, noise, count=12):
    """Noise "clean" states a variance but adds none, which with whole numbers gives exact ties."""
    p = int(g.integers(2, 14))
    motions = g.choice(TRANSITIONS, g.choice([1, 1, 3]))
    most_rows, state, slots = g.choice([2, p, 2 * p]), np.zeros(p), []
    for _ in range(count):
        m = int(g.integers(0, most_rows + 1))
        F, u = draw_transition(g, g.choice(motions), p), g.integers(-1, 2, p) * (g.random() < 0.3)
        state = F @ state + u + g.integers(-2, 3, p) * (g.random(p) < 0.3)
        X = draw_rows(g, rows, m, p)
        R = {
            "unequal": np.diag(10 ** g.uniform(-3, 0, m)),
            "correlated": 0.1 * linalg.toeplitz(0.7 ** np.arange(m)),
            "exact": np.zeros((m, m)),
            "some exact": np.diag(0.1 * g.integers(0, 2, m)),
        }.get(noise, np.eye(m) / 4)
        error = np.linalg.cholesky(R + np.diag(R.diagonal() == 0)) @ g.standard_normal(m) * (R.diagonal() > 0)
        slots.append(Slot(X, X @ state + error * (noise != "clean"), R, F, u))
    return slots


def check_random_run(seed, rows, noise, path):
    g = np.random.default_rng([seed, ROWS.index(rows), NOISES.index(noise)])
    slots, tau = draw_slots(g, rows, noise), g.choice([None, 4.0, 0.01])
    for estimate, A, e in windows(slots, int(g.integers(1, 7)), tau=tau, path=path):
        assert estimate.converged
        assert violation(estimate, A, e) < 1e-8
        yield estimate, A, e


@pytest.mark.slow
@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("rows", ROWS)
def test_every_slot_is_optimal_without_falling_back(rows, noise):
    for seed, path in enumerate(PATHS):
        assert not any(estimate.fallback for estimate, _, _ in check_random_run(seed, rows, noise, path))


@pytest.mark.slow
@pytest.mark.parametrize("noise", ["white", "correlated", "clean"])
@pytest.mark.parametrize("rows", ["gaussian", "ties", "direct", "repeated", "averages"])
def test_fit_and_norm_match_scikit_learn(sklearn, rows, noise):
    """With ties the minimiser is not unique, but its fit and its ℓ1 norm are."""
    for seed in range(3):
        for estimate, A, e in windows(draw_slots(np.random.default_rng(seed), rows, noise), 3):
            if len(e):
                peer = (
                    sklearn.Lasso(estimate.tau / len(e), fit_intercept=False, tol=1e-13, max_iter=10**6).fit(A, e).coef_
                )
                np.testing.assert_allclose(A @ estimate.changes.ravel(), A @ peer, atol=1e-6)
                assert np.abs(estimate.changes).sum() == pytest.approx(np.abs(peer).sum(), abs=1e-6)


def jumping_state(g, slots, p=32, m=16, changes=2, std=0.05):
    state = np.zeros(p)
    for _ in range(slots):
        state[g.choice(p, changes, replace=False)] += g.standard_normal(changes)
        X = g.standard_normal((m, p))
        yield state.copy(), Slot(X, X @ state + std * g.standard_normal(m), std**2 * np.eye(m), np.eye(p), np.zeros(p))


@pytest.mark.slow
@pytest.mark.parametrize("std", [0.05, 0.0])
@pytest.mark.parametrize("path", ["direct", "paper"])
def test_no_drift_after_500_slots(sklearn, path, std):
    slots = [slot for _, slot in jumping_state(np.random.default_rng(1), 500, std=std)]
    for n, (estimate, A, e) in enumerate(windows(slots, 5, path=path), start=1):
        assert violation(estimate, A, e) < 1e-8 and not estimate.fallback
        if n % 50 == 0:
            peer = sklearn.lars_path(A, e, alpha_min=estimate.tau / len(e), method="lasso")[2][:, -1]
            np.testing.assert_allclose(estimate.changes.ravel(), peer, atol=1e-8)


@pytest.mark.slow
def test_scratch_takes_the_steps_of_lars(sklearn):
    slots = [slot for _, slot in jumping_state(np.random.default_rng(2), 6)]
    for estimate, A, e in windows(slots, 4, path="scratch"):
        assert estimate.steps == len(sklearn.lars_path(A, e, alpha_min=estimate.tau / len(e), method="lasso")[0]) - 1


@pytest.mark.parametrize("path", PATHS)
def test_tied_lasso(path):
    estimate = SparseFilter(np.zeros(2), tau=1.0, path=path).step([[1, 1]], [2], np.eye(1))
    assert estimate.converged and (estimate.mean >= 0).all() and estimate.mean.sum() == pytest.approx(1)


def test_more_tied_columns_than_rows():
    tracker = SparseFilter(np.zeros(40), window=4, tau=1.0)
    for reading in [2, 5, 5, -3, 0, 7]:
        estimate = tracker.step(np.ones((1, 40)), [reading], np.eye(1))
        assert estimate.converged and not estimate.fallback and np.count_nonzero(estimate.changes) <= 4
    assert estimate.mean.sum() == pytest.approx(6)  # the last reading less τ


def test_noiseless_readings_give_basis_pursuit_and_the_truth():
    run = list(jumping_state(np.random.default_rng(3), 4, std=0.0))
    *_, (estimate, A, e) = windows([slot for _, slot in run], 4)
    pursuit = optimize.linprog(np.ones(2 * A.shape[1]), A_eq=np.hstack([A, -A]), b_eq=e).x.reshape(2, -1)
    np.testing.assert_allclose(estimate.changes.ravel(), pursuit[0] - pursuit[1], atol=1e-4)
    np.testing.assert_allclose(estimate.mean, run[-1][0], atol=1e-4)


def test_exact_readings_that_contradict_each_other_are_averaged():
    estimate = SparseFilter(np.zeros(1)).step([[1], [1]], [2, 4], np.zeros((2, 2)))
    assert estimate.converged and estimate.mean == pytest.approx([3], rel=1e-4)


def test_shared_noise_cancels_exactly():
    estimate = SparseFilter(np.zeros(2)).step(np.eye(2), [5, 2], np.ones((2, 2)))
    assert estimate.mean[0] - estimate.mean[1] == pytest.approx(3, rel=1e-4)


@pytest.mark.parametrize("noise", ["white", "correlated", "exact", "some exact"])
@pytest.mark.parametrize(("state_unit", "reading_unit"), [(1e-12, 1e9), (1e12, 1e-9)])
def test_units_do_not_matter(noise, state_unit, reading_unit):
    g = np.random.default_rng(4)
    slots = [slot for slot in draw_slots(g, "gaussian", noise, 30) if len(slot.y)]
    plain, scaled = (SparseFilter(np.zeros(len(slots[0].u)), 3) for _ in range(2))
    for X, y, R, _, u in slots:
        F, unit = 0.9 * np.eye(len(u)), reading_unit * g.uniform(0.1, 10, len(y))
        other = scaled.step(unit[:, None] * X / state_unit, unit * y, np.outer(unit, unit) * R, F, state_unit * u)
        np.testing.assert_allclose(other.mean / state_unit, plain.step(X, y, R, F, u).mean, atol=1e-7)


def test_default_tau_for_the_papers_rows():
    X = np.random.default_rng(5).choice([-1.0, 1.0], (64, 128))
    estimate = SparseFilter(np.zeros(128)).step(X, np.ones(64), Diagonal(np.full(64, 0.3**2)))
    assert estimate.tau * 0.3**2 == pytest.approx(8 * 0.3 * np.sqrt(np.log(128)))


def test_one_precise_sensor_does_not_silence_the_others():
    estimate = SparseFilter(np.zeros(3)).step(np.eye(3), [1, 20, 0], Diagonal([1e-10, 1, 1]))
    np.testing.assert_allclose(estimate.mean, [1, 20, 0], rtol=0.1)


@pytest.mark.parametrize("variance", [1e-12, 1e-20, 1e-40])
def test_vanishing_noise_still_tracks(variance):
    tracker = SparseFilter(np.zeros(32), 4)
    for state, slot in jumping_state(np.random.default_rng(3), 8, std=np.sqrt(variance)):
        estimate = tracker.step(*slot)
        assert estimate.converged
        np.testing.assert_allclose(estimate.mean, state, atol=1e-4)


def test_without_rows_it_predicts():
    tracker = SparseFilter([1.0, 2.0], window=2)
    shift = np.array([[0, 1], [1, 0]])
    assert tracker.step(np.zeros((0, 2)), [], Diagonal([]), shift, [10, 0]).mean.tolist() == [12, 1]
    assert tracker.step(np.eye(2), [np.nan, np.nan], np.eye(2), shift).mean.tolist() == [1, 12]


def test_structured_and_missing_input_equals_plain_input():
    g = np.random.default_rng(6)
    plain, structured = SparseFilter(np.zeros(20), 4), SparseFilter(np.zeros(20), 4)
    F, noise = 0.9 * np.roll(np.eye(20), 1, axis=0), AR1(0.1, 0.6, np.arange(9))
    for _ in range(8):
        X, y, kept = g.standard_normal((9, 20)), g.standard_normal(9), g.random(9) < 0.7
        expected = plain.step(X[kept], y[kept], noise.dense()[np.ix_(kept, kept)], F)
        found = structured.step(sparse.csr_array(X), np.where(kept, y, np.nan), noise, sparse.csr_array(F))
        np.testing.assert_allclose(found.states, expected.states, atol=1e-10)


def test_the_caller_may_reuse_its_arrays():
    careful, careless = SparseFilter(np.zeros(32), 3), SparseFilter(np.zeros(32), 3)
    for _, slot in jumping_state(np.random.default_rng(7), 6):
        slot = slot._replace(F=0.9 * slot.F + 0.001, u=slot.u + 0.1)
        lent = [array.copy() for array in slot]
        estimate = careless.step(*lent)
        np.testing.assert_array_equal(estimate.states, careful.step(*slot).states)
        for array in [*lent, estimate.states, estimate.changes]:
            array[:] = np.nan


def test_a_failed_update_falls_back_and_says_so(monkeypatch):
    follow = homotopy.follow
    monkeypatch.setattr(homotopy, "follow", lambda A, gram, *rest: rest[-1] if len(gram) else follow(A, gram, *rest))
    slots = [slot for _, slot in jumping_state(np.random.default_rng(8), 4)]
    for n, (estimate, A, e) in enumerate(windows(slots, 3)):
        assert estimate.fallback == (n > 0) and estimate.converged and violation(estimate, A, e) < 1e-8


def test_a_failed_fallback_says_so_and_the_next_slot_recovers(monkeypatch):
    run = windows([slot for _, slot in jumping_state(np.random.default_rng(8), 3)], 3)
    next(run)
    with monkeypatch.context() as patch:
        patch.setattr(homotopy, "follow", lambda *arguments: 0)
        estimate, A, e = next(run)
    assert estimate.fallback and not estimate.converged
    assert estimate.violation == pytest.approx(violation(estimate, A, e))
    assert violation(*next(run)) < 1e-8


def test_a_tau_lost_in_rounding_does_not_pass_for_converged():
    _, slot = next(jumping_state(np.random.default_rng(9), 1))
    assert not SparseFilter(np.zeros(32), tau=1e-14).step(*slot).converged


@pytest.mark.parametrize("options", [{"window": 0}, {"window": 1.5}, {"tau": 0.0}, {"tau": np.nan}, {"path": "x"}])
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        SparseFilter(np.zeros(2), **options)


@pytest.mark.parametrize(
    "bad",
    [
        {"observation": np.eye(3)},
        {"readings": [1.0]},
        {"readings": [1.0, np.inf]},
        {"noise": -np.eye(2)},
        {"transition": np.eye(3)},
        {"control": [1.0]},
    ],
)
def test_bad_input_is_named_and_changes_nothing(bad):
    good = {"observation": np.eye(2), "readings": [3.0, 0.0], "noise": np.eye(2)}
    tracker = SparseFilter(np.zeros(2), tau=1.0)
    with pytest.raises(ValueError, match=next(iter(bad))):
        tracker.step(**good | bad)
    np.testing.assert_allclose(tracker.step(**good).states, [[2, 0]])
