"""`gabp_local` where rows read neighbours' states."""

import numpy as np
import pytest
from studies import assert_same_tables, beliefs, by_method, linear, run

import sensornet

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
QUICK = {"save_estimates": False}
# A hub, parallel lines, a negative reactance, and buses that read nothing.
TREE = [(0, 1, 0.1), (0, 2, 0.002), (0, 2, 0.005), (0, 3, 3.0), (4, 3, 0.2), (4, 5, -0.3), (6, 4, 0.05)]
MESH = [*TREE, (1, 2, 0.1), (5, 6, 0.1), (6, 1, 0.2), (3, 5, 0.1)]


def local(send="all", **options):
    return {"send": send, "estimate": {"kind": "gabp_local", "rounds": 8, **options}}


@pytest.fixture
def grid(tmp_path):
    """DC state estimation: gives the world and the network for lines (from, to, reactance)."""

    def build(lines, injections=False, **world):
        size = 1 + max(max(line[:2]) for line in lines)
        angle = np.eye(size)
        rows = [(bus, angle[bus], 0.005) for bus in range(0, size, 5)]
        injected = np.zeros((size, size))
        for start, end, reactance in lines:
            flow = (angle[start] - angle[end]) / reactance
            rows.append((start, flow, 0.05))
            injected[[start, end]] += [flow, -flow]
        rows += [(bus, injected[bus], 0.05) for bus in range(size) if injections]
        buses, observation, noise = zip(*sorted(rows, key=lambda row: row[0]), strict=True)
        links = tmp_path / "lines.csv"
        links.write_text("from,to\n" + "".join(f"{start + 1},{end + 1}\n" for start, end, _ in lines))
        model = {
            "transition": 0.995,
            "process_noise": 0.002**2,
            "initial_covariance": 0.02**2,
            "observation": np.array(observation),
            "measurement_noise": np.diag(noise) ** 2,
            "rows_per_sensor": np.bincount(buses, minlength=size).tolist(),
        }
        return linear(**model | world), {"topology": {"kind": "file", "links": str(links)}, "slot_seconds": 60}

    return build


def ieee(data, buses):
    table = np.loadtxt(data / "grids" / f"ieee{buses}.csv", delimiter=",", skiprows=1)
    return [(int(start) - 1, int(end) - 1, reactance) for start, end, reactance in table]


@pytest.mark.parametrize(("initial", "loss", "damping"), [(1, 0, None), (1e4, 0.3, None), ([0, *[1] * 6], 0, 0.3)])
def test_a_static_tree_gives_a_dense_solve_in_every_slot(grid, initial, loss, damping):
    prior = np.broadcast_to(initial, 7)
    world, network = grid(TREE, transition=1, process_noise=0, initial_mean=0.5, initial_covariance=np.diag(prior))
    X = world["observation"]
    weights = 1 / world["measurement_noise"].diagonal()
    rng = np.random.default_rng(0)
    readings = X @ np.full(7, 0.5) + rng.normal(size=(4, len(X)))
    readings[1:][rng.random((3, len(X))) < 0.3] = np.nan
    methods = {"all": local(rounds=40, lag=2, damping=damping)}
    means, variances = beliefs(run(world | {"readings": readings}, methods, network=network | {"loss": loss}))
    free = prior > 0
    for slot in range(4):
        seen = readings[: slot + 1] - X @ np.full(7, 0.5)
        information = X.T * (weights * np.isfinite(seen).sum(axis=0)) @ X
        covariance = np.linalg.inv(information[free][:, free] + np.diag(1 / prior[free]))
        change = covariance @ (X.T @ (weights * np.nansum(seen, axis=0)))[free]
        np.testing.assert_allclose(means[slot, free], 0.5 + change, atol=1e-9)
        np.testing.assert_allclose(variances[slot, free], covariance.diagonal(), rtol=1e-9)
        assert (means[slot, ~free] == 0.5).all() and not variances[slot, ~free].any()


def changing_model(grid):
    """Rows that change, a line that is switched off, a transition along the lines, and control."""
    world, network = grid([(start, end, 1.0) for start, end, _ in MESH], injections=True)
    rng = np.random.default_rng(1)
    observations = world["observation"] * rng.uniform(0.5, 2, (3, *world["observation"].shape))
    observations[0, 1] = 0
    transition = 0.7 * np.eye(7)
    for start, end, _ in MESH:
        transition[start, end] = rng.uniform(-0.2, 0.2)
    changes = {"observation": {"per_slot": observations}, "transition": transition, "control": rng.normal(size=7)}
    return world | changes | {"measurement_noise": 12, "process_noise": 0.5, "initial_covariance": 1}, network


@pytest.mark.slow
def test_a_window_over_all_slots_converges_to_the_central_means(grid):
    world, network = changing_model(grid)
    results = run(world, {"all": {}, "local": local(rounds=60)}, network=network)
    np.testing.assert_allclose(beliefs(results, "local")[0], beliefs(results)[0], atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("changing", [False, True])
def test_any_grouping_gives_the_same_numbers(grid, changing):
    world, network = changing_model(grid) if changing else grid(MESH, injections=True)
    methods = {"local": local({"kind": "delta", "threshold": 1e-3, "heartbeat": 1}, rounds=2, lag=1)}
    keys = {"slots": 3, "network": network | {"loss": 0.2, "precision": 12, "range": [-9, 9]}}
    assert_same_tables(run(world, methods, **keys), run(world, methods, {"sensors_per_actor": 1}, **keys), 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("buses", [14, 118, None])
def test_eight_rounds_are_near_the_centre_and_consistent(grid, request, buses):
    world, network = {"kind": "differences", "sensors": 100}, {}
    if buses:
        world, network = grid(ieee(request.getfixturevalue("data"), buses))
    rows = by_method(run(world, {"centre": {}, "local": local()}, QUICK, slots=40, network=network))
    assert rows.rmse["local"] < 1.15 * rows.rmse["centre"] and 0.6 < rows.nees["local"] < 2
    assert "diverged" not in str(rows["flags"]["local"])


@pytest.mark.slow
def test_injections_need_damping(grid, data):
    world, network = grid(ieee(data, 118), injections=True)
    methods = {"centre": {}, "undamped": local(damping=0), "damped": local(damping=0.5, rounds=64, lag=2)}
    rows = by_method(run(world, methods, QUICK, slots=6, network=network))
    assert rows.rmse["damped"] < 1.3 * rows.rmse["centre"] and rows.viable["damped"]
    assert "diverged damping" in rows["flags"]["undamped"]


@pytest.mark.slow
@pytest.mark.parametrize("precision", ["float64", "float16", 8])
def test_divergence_is_flagged_with_its_cure_even_with_no_truth(grid, precision):
    ring = [(bus, (bus + step) % 8, 0.1) for bus in range(8) for step in (1, 3)]
    world, network = grid(ring, injections=True)
    world["readings"] = np.random.default_rng(0).normal(size=(6, len(world["observation"])))
    methods = {"undamped": local(damping=0, lag=2), "default": local(lag=2)}
    results = run(world, methods, QUICK, network=network | {"precision": precision, "range": [-9, 9]})
    rows = by_method(results)
    assert rows.viable.tolist() == [False, True] and "estimate.damping" in rows.caveats["undamped"]
    assert any("`estimate.damping: 0.5`" in warning for warning in results.warnings)


@pytest.mark.slow
def test_loss_death_silence_and_coarse_numbers_cost_little(grid):
    world, network = grid(MESH, initial_mean=293, transition=1)

    def figures(send="all", **changes):
        summary = run(world, {"local": local(send, rounds=4)}, QUICK, slots=30, network=network | changes).summary
        assert summary.viable[0] and summary.nees[0] < 2
        return summary.rmse[0], summary.air_bytes[0]

    error, air_bytes = figures()
    assert figures(loss=0.3)[0] < 1.3 * error
    assert figures(precision=6)[0] < 1.05 * error
    assert figures(failures=[{"slot": 20, "nodes": [2]}])[0] < 2 * error
    quiet_error, quiet_bytes = figures({"kind": "delta", "threshold": 0.001})
    assert quiet_error < 1.5 * error and quiet_bytes < 0.7 * air_bytes


def test_each_edge_costs_one_message_each_way(grid):
    world, network = grid(TREE)
    slots = run(world, {"local": local(rounds=3, lag=1)}, QUICK, slots=3, network=network).slots
    edges = len(TREE) - 1  # the parallel lines are one
    assert slots.payload_bytes.tolist() == [3 * 2 * edges * window * 4 * 8 for window in (1, 2, 2)]


def test_means_alone_cannot_serve_such_rows():
    with pytest.raises(sensornet.InputError, match="Leave `messages` out"):
        run("differences", {"local": local(messages="means")})
