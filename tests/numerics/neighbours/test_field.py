from itertools import pairwise

import numpy as np
import pytest
from scipy import sparse

from sensornet.numerics.covariance import Diagonal
from sensornet.numerics.filters.kalman import correct, predict
from sensornet.numerics.gaussian import Gaussian
from sensornet.numerics.neighbours import field_kernels
from sensornet.numerics.neighbours.field import PROBES, FieldFilter, Window
from sensornet.numerics.neighbours.field_couplings import couplings_of, links_of


class Problem:
    """A field with an asymmetric, signed transition, control input, unequal noise and missing readings."""

    def __init__(self, seed, size=12, slots=6, radius=0.9, missing=0.3, graph=None, transition=None):
        rng = np.random.default_rng(seed)
        if graph is None:
            places = rng.random((size, 2))
            graph = (np.linalg.norm(places - places[:, None], axis=2) < np.sqrt(2 / size)) & ~np.eye(size, dtype=bool)
        if transition is None:
            transition = (graph + np.eye(size)) * rng.normal(size=(size, size))
            transition *= radius / np.abs(np.linalg.eigvals(transition)).max()
        self.size, self.graph, self.F = size, sparse.csr_array(graph), transition
        self.mean, self.u = rng.normal(size=size), rng.normal(size=(slots, size))
        self.p0, self.q, self.r = rng.uniform(0.5, 2, (3, size)) * [[1], [0.05], [0.25]]
        state, self.truth = self.mean + np.sqrt(self.p0) * rng.normal(size=size), []
        for u in self.u:
            state = self.F @ state + u + np.sqrt(self.q) * rng.normal(size=size)
            self.truth.append(state)
        self.errors, self.seen = rng.normal(size=(slots, size)), rng.random((slots, size)) >= missing

    @property
    def y(self):
        return self.truth + np.sqrt(self.r) * self.errors

    def central(self):
        belief, results = Gaussian(self.mean, np.diag(self.p0)), []
        for u, y, seen in zip(self.u, self.y, self.seen, strict=True):
            belief = predict(belief, self.F, Diagonal(self.q), u)
            belief = correct(belief, np.eye(self.size), np.where(seen, y, np.nan), Diagonal(self.r))
            results.append((belief.mean, belief.variances))
        return np.swapaxes(results, 0, 1)

    def local(self, lag, rounds, probes=PROBES, loss=0.0, cuts=(), damping=None):
        rng, results = np.random.default_rng(0), []
        parts = [slice(*ends) for ends in pairwise([0, *cuts, self.size])]
        links = [links_of(self.graph, range(part.start, part.stop)) for part in parts]
        models = [couplings_of(link, self.F, self.q) for link in links]
        signs = rng.choice([-1.0, 1.0], (len(self.u) + 1, self.size, probes))
        groups = [FieldFilter(link, Window(lag, damping), self.mean, self.p0, signs[0]) for link in links]

        def broadcast(rows):
            rows, (sources, targets) = np.vstack(rows), np.array(self.graph.nonzero(), dtype=np.int64)
            arrived = rng.random(len(sources)) >= loss
            everyone = np.arange(self.size)
            for group, part, link in zip(groups, parts, links, strict=True):
                kept = arrived & (part.start <= targets) & (targets < part.stop)
                receptions = sources[kept], targets[kept] - part.start
                starts = field_kernels.match_links(
                    link.first_link, link.node, everyone, rows.shape[1] * everyone, *receptions
                )
                yield group, (starts, rows.ravel())

        for u, y, seen, sign in zip(self.u, self.y, self.seen, signs[1:], strict=True):
            for group, part, model in zip(groups, parts, models, strict=True):
                group.advance(model, u, y[part], np.where(seen, self.r, np.inf)[part], sign[part])
            for last in np.arange(rounds) == rounds - 1:
                for group, inbox in broadcast([group.residuals() for group in groups]):
                    group.hear_residuals(*inbox)
                for group, inbox in broadcast([group.beliefs(bool(last)) for group in groups]):
                    group.hear_beliefs(*inbox, bool(last))
            results.append(np.hstack([group.estimate for group in groups]))
        return np.swapaxes(results, 0, 1)

    def rmse_ratio(self, **options):
        errors = [np.linalg.norm(means - self.truth) for means, _ in (self.local(**options), self.central())]
        return errors[0] / errors[1]


def textbook(problem, lag, rounds, damping):
    """The kernels' twin: a message for each edge of the factor graph, and each node's chain by a dense solve."""
    n, slots = problem.size, len(problem.u)
    own, W = problem.F.diagonal(), problem.F - np.diag(problem.F.diagonal())
    m, v, h, pi = np.zeros((4, slots + 1, n, n))  # [s, i, j]: between xⱼ(s) and node i's factor into slot s + 1
    m[0], v[0], age, results = problem.mean, problem.p0, np.zeros(slots), []

    def chains(t):
        for i in range(n):
            J, b = np.diag(pi[: t + 1, :, i].sum(axis=1)), h[: t + 1, :, i].sum(axis=1)
            J[0, 0] += 1 / problem.p0[i]
            b[0] += problem.mean[i] / problem.p0[i]
            for s in range(t):
                J[s + 1, s + 1] += problem.seen[s, i] / problem.r[i]
                b[s + 1] += problem.seen[s, i] / problem.r[i] * problem.y[s, i]
                row, noise = np.zeros(t + 1), problem.q[i] + W[i] ** 2 @ v[s, i]
                row[s : s + 2] = -own[i], 1
                J, b = J + np.outer(row, row) / noise, b + row * (problem.u[s, i] + W[i] @ m[s, i]) / noise
            C = np.linalg.inv(J)
            yield i, C @ b, C

    for t in range(1, slots + 1):
        for last in np.arange(rounds) == rounds - 1:
            window = range(max(t - lag, 0), t)
            age[window] += 1
            for i, mean, C in list(chains(t)):
                for s in window:
                    row, noise = np.array([-own[i], 1]), problem.q[i] + W[i] ** 2 @ v[s, i]
                    shift, spread = (
                        row @ mean[s : s + 2] - problem.u[s, i] - W[i] @ m[s, i],
                        row @ C[s : s + 2, s : s + 2] @ row,
                    )
                    lam, g = shift / noise, (noise - spread) / noise**2
                    share = 1 - W[i] ** 2 * g * v[s, i]
                    keep = np.clip(1 - 3 / age[s], 0, 0.5) if damping is None else damping
                    h[s, i] = keep * h[s, i] + (1 - keep) * (W[i] * lam + W[i] ** 2 * g * m[s, i]) / share
                    pi[s, i] = keep * pi[s, i] + (1 - keep) * W[i] ** 2 * g / share
            for j, mean, C in list(chains(t)):
                for s in range(max(t - lag + last, 0), t + 1):
                    v[s, :, j] = 1 / (1 / C[s, s] - pi[s, :, j])
                    m[s, :, j] = v[s, :, j] * (mean[s] / C[s, s] - h[s, :, j])
        results.append(np.transpose([(mean[t], C[t, t]) for _, mean, C in chains(t)]))
    return np.swapaxes(results, 0, 1)


@pytest.mark.parametrize(("lag", "rounds", "damping"), [(1, 1, None), (2, 3, None), (4, 1, 0.3), (9, 2, None)])
def test_broadcasts_give_the_messages_of_textbook_belief_propagation(lag, rounds, damping):
    problem = Problem(lag)
    local = problem.local(lag, rounds, probes=0, damping=damping)
    np.testing.assert_allclose(local, textbook(problem, lag, rounds, damping), rtol=1e-9)


@pytest.mark.slow
def test_a_window_over_all_slots_converges_to_the_central_means():
    problem = Problem(1)
    np.testing.assert_allclose(problem.local(6, 200, probes=0)[0], problem.central()[0], atol=1e-8)


def test_exact_where_each_state_has_one_parent():
    shift = np.roll(np.eye(12), 1, axis=1)
    problem = Problem(2, graph=shift + shift.T, transition=-0.9 * shift)
    np.testing.assert_allclose(problem.local(3, 1), problem.central(), rtol=1e-9)


def test_exact_readings_and_states_without_noise():
    problem = Problem(3, transition=np.eye(12))
    problem.r[:3], problem.q[2:6], problem.p0[5:8] = 0, 0, 0
    problem.r[8], problem.p0[8] = 1e-10, 1e8
    local, central = problem.local(3, 2), problem.central()
    np.testing.assert_allclose(local[1], central[1], rtol=1e-6)
    np.testing.assert_allclose(local[0], central[0], rtol=1e-6)


@pytest.mark.parametrize("loss", [0, 0.4])
def test_the_split_into_ranges_changes_nothing(loss):
    problem = Problem(4, slots=12)
    for cuts in [(5,), range(1, 12)]:
        np.testing.assert_allclose(
            problem.local(3, 2, loss=loss, cuts=cuts), problem.local(3, 2, loss=loss), rtol=1e-12
        )


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_units_change_nothing(unit):
    problem, scaled = Problem(5, slots=12), Problem(5, slots=12)
    scaled.mean, scaled.u, scaled.truth = unit * problem.mean, unit * problem.u, unit * np.array(problem.truth)
    scaled.p0, scaled.q, scaled.r = unit**2 * problem.p0, unit**2 * problem.q, unit**2 * problem.r
    expected = problem.local(3, 2, loss=0.2) * [[[unit]], [[unit**2]]]
    np.testing.assert_allclose(scaled.local(3, 2, loss=0.2), expected, rtol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("lag", "rounds"), [(5, 1), (20, 4)])
def test_signed_transitions_stay_close_to_the_central_filter(seed, lag, rounds):
    problem = Problem(seed, size=60, slots=80, radius=0.98, missing=0.5)
    assert problem.rmse_ratio(lag=lag, rounds=rounds) < 1.1


def test_step_links_against_numpy():
    rng, problem = np.random.default_rng(0), Problem(6)
    F = np.where(np.arange(12)[:, None] < 6, np.abs(problem.F), problem.F)
    links = links_of(problem.graph, range(12))
    i, j, model = links.node, links.neighbour, couplings_of(links, F, problem.q)
    belief, probes, cavity, heard = (
        rng.random((12, 2)),
        rng.random((12, 3)),
        rng.random((len(i), 2)),
        rng.random((len(i), 3)),
    )
    moved = heard.copy()
    sums = field_kernels.step_links(i, model.inward, model.guess, probes, cavity, moved)
    guessed = field_kernels.guess_next(i, model.guess, problem.u[0, j], belief, cavity)

    f, collect = F[i, j][:, None], np.arange(12)[:, None] == i
    terms = [f * cavity[:, :1], f**2 * cavity[:, 1:], ((f * heard) ** 2).sum(axis=1, keepdims=True), f * heard]
    np.testing.assert_allclose(sums, collect @ np.hstack(terms))
    stay, alike, unseen = F[j, j], (F >= 0).all(axis=1)[j], (F**2).sum(axis=1)[j] - F[j, j] ** 2 - F[j, i] ** 2
    follow = np.where(alike, np.maximum(np.minimum(F.sum(axis=1), 1)[j] - stay, F[j, i]), F[j, i])
    doubt = unseen * (belief[i, 1] + (cavity[:, 0] - alike * belief[i, 0]) ** 2) + problem.q[j]
    np.testing.assert_allclose(guessed[:, 0], stay * cavity[:, 0] + follow * belief[i, 0] + problem.u[0, j])
    np.testing.assert_allclose(guessed[:, 1], stay**2 * cavity[:, 1] + F[j, i] ** 2 * belief[i, 1] + doubt)
    np.testing.assert_allclose(moved, stay[:, None] * heard + follow[:, None] * probes[i])
