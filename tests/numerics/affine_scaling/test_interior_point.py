import numpy as np
import pytest
from scipy.optimize import linprog

from sensornet.numerics.affine_scaling.interior_point import affine_scaling
from sensornet.numerics.gabp.solver import Solver

STATUS = {0: "optimal", 2: "infeasible", 3: "unbounded"}


def random_program(seed):
    """Often degenerate, rank-deficient or with no interior; sometimes infeasible or unbounded."""
    random = np.random.default_rng(seed)

    def draw(*shape):
        return random.integers(-3, 4, shape) * (random.random(shape) < 0.6) if seed % 2 else random.normal(size=shape)

    n = random.integers(2, 14)
    x = np.abs(draw(n)) * (random.random(n) < 0.7)
    A_ub, A_eq = draw(random.integers(8), n), draw(random.integers(n), n)
    if len(A_eq) and seed % 3 == 0:
        A_eq = np.vstack([A_eq, A_eq[0] + 2 * A_eq[-1]])
    b_ub = A_ub @ x + np.abs(draw(len(A_ub))) * (random.random(len(A_ub)) < 0.5)
    b_eq = A_eq @ x + draw(len(A_eq)) * (seed % 7 == 0)
    kinds = random.integers(6 if seed % 5 < 2 else 1, size=n)
    bounds = [
        [(0, None), (-1, v + 1), (None, None), (None, v), (v, v), (v - 0.5, None)][kind]
        for v, kind in zip(x, kinds, strict=True)
    ]
    return draw(n), A_ub, b_ub, A_eq, b_eq, bounds


@pytest.mark.slow
def test_random_programs_agree_with_linprog():
    seen = set()
    for seed in range(36):
        _, A_ub, b_ub, A_eq, b_eq, bounds = program = random_program(seed)
        ours, theirs = affine_scaling(*program, solver=Solver(3)), linprog(*program, options={"presolve": False})
        assert ours.status == STATUS[theirs.status], seed
        seen.add(ours.status)
        if ours.status == "optimal":
            assert ours.objective == pytest.approx(theirs.fun, rel=1e-7, abs=1e-7), seed
            low, high = np.array(bounds, dtype=float).T
            assert not (ours.x < low - 1e-7).any() and not (ours.x > high + 1e-7).any()
            assert (A_ub @ ours.x <= b_ub + 1e-7).all() and np.allclose(A_eq @ ours.x, b_eq, rtol=0, atol=1e-7)
        else:
            assert ours.x is None and ours.objective is None
    assert seen == set(STATUS.values())


KLEE_MINTY = np.eye(6) + np.tril(2.0 ** (np.arange(6)[:, None] - np.arange(6) + 1), -1)
ASSIGNMENT = np.vstack([np.kron(np.eye(4), np.ones(4)), np.kron(np.ones(4), np.eye(4))])
PROGRAMS = {
    "Klee-Minty cube": (-(2.0 ** np.arange(6)[::-1]), KLEE_MINTY, 5.0 ** np.arange(1, 7)),
    "Beale's cycle": ([-0.75, 150, -0.02, 6], [[0.25, -60, -0.04, 9], [0.5, -90, -0.02, 3], [0, 0, 1, 0]], [0, 0, 1]),
    "assignment": (np.arange(16) ** 2 % 7, None, None, ASSIGNMENT, np.ones(8)),
    "no constraints": ([1, 2],),
    "no constraints, unbounded": ([1, -2],),
    "no objective": ([0, 0], [[1, 1]], [1]),
    "all fixed": ([1, 2], [[1, 1]], [7], None, None, (3, 3)),
    "zero equals one": ([1], None, None, [[0]], [1]),
    "crossed bounds": ([1], None, None, None, None, (2, 1)),
    "huge bounds": ([1, 1], [[-1, -1]], [-1], None, None, (-1e9, 1e9)),
    "barely infeasible": ([1, 1], [[1, 1], [-1, -1]], [1, -1.00001]),
    "barely feasible": ([1, 2], [[1, 1], [-1, -1]], [1, -0.999999]),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PROGRAMS)
def test_awkward_programs_agree_with_linprog(name):
    ours, theirs = affine_scaling(*PROGRAMS[name]), linprog(*PROGRAMS[name])
    assert ours.status == STATUS[theirs.status]
    if theirs.success:
        assert ours.objective == pytest.approx(theirs.fun, rel=1e-7, abs=1e-9)


@pytest.mark.slow
def test_units_do_not_matter():
    c, A, b = np.array([-3.0, -5]), np.array([[1.0, 0], [0, 2], [3, 2]]), np.array([4.0, 12, 18])
    rows, columns = np.array([1e-9, 1, 1e12]), np.array([1e8, 1e-7])
    ours = affine_scaling(1e-15 * c * columns, A * np.outer(rows, columns), b * rows)
    np.testing.assert_allclose(ours.x * columns, [2, 6], rtol=1e-7)
    assert ours.steps == affine_scaling(c, A, b).steps and ours.rounds > ours.steps


def test_stopping_short_is_not_called_an_answer():
    program = PROGRAMS["Klee-Minty cube"]
    assert affine_scaling(*program, max_steps=3).status == "stopped"
    assert affine_scaling(*program, solver=Solver(loss=1)).status == "stopped"


def test_bad_input_is_refused():
    with pytest.raises(ValueError, match=r"A_ub of shape \(m, 2\)"):
        affine_scaling([1, 1], [[1, 1, 1]], [1])
    with pytest.raises(ValueError, match="finite"):
        affine_scaling([1], A_eq=[[1]], b_eq=[np.inf])
    with pytest.raises(ValueError, match="bounds"):
        affine_scaling([1, 1], bounds=[(0, 1)] * 3)
