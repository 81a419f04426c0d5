"""Each homotopy kernel against a plain NumPy twin."""

import numpy as np
import pytest
from scipy import sparse

from sensornet.numerics.sparse_filter import homotopy
from sensornet.numerics.sparse_filter.lasso import WindowLasso

STATES = 7


def problem(g, kind, counts=(5, 0, 9, 2)):
    """A window's lasso, and its A written out."""
    make = {
        "identity": lambda i: None,
        "dense": lambda i: g.standard_normal((STATES, STATES)) / 3,
        "sparse": lambda i: sparse.random_array((STATES, STATES), density=0.3, rng=g, format="csr"),
        "mixed": lambda i: make[["identity", "sparse", "dense"][i % 3]](i),
    }
    rows = [g.standard_normal((m, STATES)) for m in counts]
    transitions = [make[kind](i) for i in range(len(counts) - 1)]
    effect, A = np.zeros((STATES, STATES * len(counts))), []
    for i, (X, F) in enumerate(zip(rows, [None, *transitions], strict=True)):
        effect = effect if F is None else F @ effect
        effect[:, i * STATES : (i + 1) * STATES] = np.eye(STATES)
        A.append(X @ effect)
    targets = [g.standard_normal(m) for m in counts]
    return WindowLasso(rows, targets, transitions, 0.3), np.vstack(A), np.concatenate(targets)


@pytest.mark.parametrize("kind", ["identity", "dense", "sparse", "mixed"])
def test_products_match_the_formed_matrix(kind):
    g = np.random.default_rng(0)
    lasso, A, e = problem(g, kind)
    np.testing.assert_allclose(lasso.pull, A.T @ e, atol=1e-12)
    for columns in (g.permutation(28)[:10], np.array([20]), np.zeros(0, np.int64)):
        values = g.standard_normal(len(columns))
        expected = A.T @ A[:, columns] @ values
        np.testing.assert_allclose(homotopy.normal_product(lasso.blocks, columns, values), expected, atol=1e-11)


def test_updated_factor_matches_a_fresh_cholesky():
    g = np.random.default_rng(1)
    A, R, active = g.standard_normal((40, 30)), np.empty((1, 1)), []
    for column in g.integers(0, 30, 300):
        if column in active:
            homotopy.delete_column(R, len(active), active.index(column))
            active.remove(column)
        else:
            R = homotopy.append_column(R, A[:, active].T @ A[:, column], A[:, column] @ A[:, column])
            active.append(column)
        expected = np.linalg.cholesky(A[:, active].T @ A[:, active]).T
        np.testing.assert_allclose(np.triu(R[: len(active), : len(active)]), expected, atol=1e-11)


def textbook_path(A, s, start, end, tau):
    """The paper's (11) to (15) with dense solves: move the readings from `start` to `end`."""
    s, signs, done, steps = s.copy(), np.sign(s), 0.0, 0
    while True:
        on, direction = signs != 0, np.zeros(len(s))
        direction[on] = np.linalg.lstsq(A[:, on], end - start)[0]
        c, rate = A.T @ (start + done * (end - start) - A @ s), A.T @ (end - start - A @ direction)
        with np.errstate(all="ignore"):
            leave = np.where(signs * direction < 0, -s / direction, np.inf)
            enter = np.where(np.abs(rate) > 1e-9, (tau * np.sign(rate) - c) / rate, np.inf)
        reach = np.where(on, leave, enter)
        j = reach.argmin()
        if done + reach[j] >= 1:
            return s + (1 - done) * direction, steps
        s, done, steps = s + reach[j] * direction, done + reach[j], steps + 1
        signs[j], s[j] = 0 if on[j] else np.sign(rate[j]), 0


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("kind", ["identity", "dense"])
def test_paths_match_the_textbook_step_for_step(kind, seed):
    lasso, A, e = problem(np.random.default_rng(seed), kind, counts=(5, 4, 6, 5))
    zero = np.zeros(A.shape[1])
    old, _ = textbook_path(A[:-5], zero, 0 * e[:-5], e[:-5], lasso.tau)
    for s, start in ((zero, 0 * e), (old, np.append(e[:-5], A[-5:] @ old))):
        expected, steps = textbook_path(A, s, start, e, lasso.tau)
        solution = lasso.solve_from(s, A.T @ (start - A @ s) / lasso.tau)
        np.testing.assert_allclose(solution.changes.ravel(), expected, atol=1e-9)
        assert solution.steps == steps
