"""Filters and send rules on readings that are not linear, and Huber's weights."""

import numpy as np
import pytest
import textbook
from studies import assert_same_tables, beliefs, by_method, linear, run

import sensornet
from sensornet.catalogue import load_kinds
from sensornet.engine.job import Job
from sensornet.extend import SENSORS, SensorKind
from sensornet.numerics.randomness import Keys
from sensornet.results.runs.lost_track import lost_track
from sensornet.scenario.study import load_study

KINDS = ["range", "bearing", "rssi"]
AWARE = "silence_aware"


def target(reads, **keys):
    return {"kind": "tracked_target", "reads": reads, **keys}


def first_run(world, slots):
    load_kinds()
    scenario = load_study({"world": world, "methods": {"all": {}}}).points[0].scenario
    built = Job(scenario, scenario.methods["all"], repr(world)).setup().world
    return built.model, list(built.run(Keys(0, 0), slots))


@pytest.mark.parametrize("reads", KINDS)
def test_without_curvature_it_is_filterpys_extended_filter(reads):
    world = target(reads, curvature=False, speed=3)
    model, samples = first_run(world, 60)
    if reads == "bearing":
        assert (np.abs(np.diff([sample.readings for sample in samples], axis=0)) > 300).sum() > 10, "they wrap"
    expected = textbook.filterpy_track(reads, model, samples)[:, :2]
    np.testing.assert_allclose(beliefs(run(world, slots=60))[0], expected, rtol=0, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("reads", "most"), [("range", 1.1), ("bearing", 1.1), ("rssi", 1.35)])
def test_near_the_bound_and_silence_beats_chance(reads, most):
    """One run. The benchmark `tracks` has a hundred, and closer limits."""
    methods = {
        "all": {},
        "random": {"send": "random"},
    }
    methods["aware"] = {"send": {"kind": "censor", "threshold": 1.9}, "estimate": AWARE}
    rows = by_method(run(target(reads), methods, slots=400, budget=0.1))
    assert 0.85 < rows.rmse["all"] / textbook.tracking_bound(reads, *first_run(target(reads), 400)) < most
    assert 0.7 < rows.nees["all"] < 1.6
    assert rows.rmse.aware < 0.75 * rows.rmse.random
    assert rows.lost_share.aware == 0 and rows.sent_fraction.aware < 0.105


@pytest.mark.parametrize("reads", KINDS)
def test_a_target_that_stands_on_a_sensor(reads):
    """The middle of a grid of nine is a sensor."""
    methods = {"all": {}, "tree": {"estimate": "gabp_tree"}}
    methods["aware"] = {"send": {"kind": "censor", "threshold": 1}, "estimate": AWARE}
    for start_std in (0, 1e-9):
        world = target(reads, sensors=9, speed=0, start_std=start_std)
        assert (run(world, methods, slots=3, network={"topology": "grid"}).summary.rmse < 1e-6).all()


@pytest.mark.slow
@pytest.mark.parametrize("robust", [False, True])
def test_a_tree_gives_the_centres_estimate_in_any_grouping(robust):
    methods = {kind: {"estimate": {"kind": kind, "robust": robust}} for kind in ("kalman", "gabp_tree")}
    methods["consensus"] = {"estimate": {"kind": "consensus", "robust": robust, "rounds": 20}}
    world = target("bearing", sensors=8, outliers=0.1, reach=40)
    results = run(world, methods, slots=6)
    np.testing.assert_allclose(beliefs(results, "gabp_tree"), beliefs(results, "kalman"), rtol=0, atol=1e-9)
    np.testing.assert_allclose(beliefs(results, "consensus"), beliefs(results, "kalman"), rtol=0, atol=1e-4)
    assert_same_tables(results, run(world, methods, {"sensors_per_actor": 3}, slots=6), 1e-9)


@pytest.mark.parametrize("send", ["delta", "censor", "informative", "adaptive_censor", "block_censor"])
def test_no_rule_is_surprised_by_a_bearing_that_wraps(send):
    """Two sensors of the grid stand due east of the target, so their readings jump between 180 and -180."""
    method = {"send": {"kind": send, "threshold": 30 if send == "delta" else 8}}
    method["estimate"] = AWARE if send in ("delta", "censor") else "kalman"
    world = target("bearing", sensors=12, speed=0.001, start_std=0.001)
    results = run(world, {"it": method}, slots=20, network={"topology": "grid"})
    assert results.slots.rows_sent[1:].sum() == 0
    assert results.summary.rmse[0] < 0.1


def test_batches_and_lags_only_make_the_estimates_later():
    send, lagged = {"kind": "delta", "threshold": 10}, {"kind": "fixed_lag", "lag": 12}
    methods = {
        "now": {"send": send, "estimate": AWARE, "smooth": "rts"},
        "later": {"send": send | {"batch": 3}, "estimate": AWARE, "smooth": lagged},
    }
    results = run(target("bearing", sensors=8), methods, slots=12)
    np.testing.assert_allclose(beliefs(results, "later"), beliefs(results, "now"), rtol=1e-8)


def test_mixtures_of_every_reading_say_as_much_as_the_readings():
    methods = {"all": {}, "own": {"send": "projection"}, "summed": {"send": {"kind": "projection", "summed": True}}}
    results = run(target("range", sensors=8), methods, slots=8, budget=1)
    for name in ("own", "summed"):
        np.testing.assert_allclose(beliefs(results, name), beliefs(results), rtol=0, atol=1e-8)


@pytest.mark.slow
def test_a_sensor_out_of_reach_is_not_taken_for_a_quiet_one():
    send = {"kind": "delta", "threshold": 3}
    methods = {"plain": {"send": send}, "aware": {"send": send, "estimate": AWARE}}
    rows = by_method(run(target("range", reach=30), methods, slots=200, runs=3))
    assert rows.rmse.aware < rows.rmse.plain


@pytest.mark.parametrize(
    ("reads", "method", "cause"),
    [
        *(
            ("range", {"estimate": kind}, "cannot track")
            for kind in ("hold", "interpolate", "sparse", "gabp", "gabp_local", "alone")
        ),
        ("bearing", {"send": "projection"}, "wraps round"),
        ("rssi", {"send": "bottleneck"}, "changes as the target moves"),
    ],
)
def test_what_cannot_work_is_refused(reads, method, cause):
    with pytest.raises(sensornet.InputError, match=cause):
        run(target(reads), {"it": method})


def test_a_users_kind_needs_only_its_reading(own_kinds):
    @SENSORS.register("distance")
    class Distance(SensorKind):
        def reading(self, offsets):
            return np.hypot(*offsets.T)

    ours, theirs = (beliefs(run(target(reads), slots=10)) for reads in ("range", "distance"))
    np.testing.assert_allclose(theirs, ours, rtol=1e-5)


def test_hubers_weights_on_a_linear_world():
    readings, X = np.array([[0.5, 9.0], [-30.0, 1.0], [0.2, 0.1]]), np.array([[1.0], [2.0]])
    world = linear(transition=[[1]], process_noise=[[0.1]], observation=X, measurement_noise=np.eye(2))
    world |= {"initial_mean": [0], "initial_covariance": [[1]], "readings": readings}
    mean, P, expected = np.zeros(1), np.eye(1), []
    for y in readings:
        P = P + 0.1
        weights = np.minimum(1, 1.345 * np.sqrt(np.diag(X @ P @ X.T) + 1) / np.abs(y - X @ mean))
        mean, P = textbook.correct(mean, P, X, y, np.diag(1 / weights))
        expected.append(mean)
    methods = {"all": {"estimate": {"kind": "kalman", "robust": True}}}
    methods["aware"] = {"send": {"kind": "delta", "threshold": 0}, "estimate": {"kind": AWARE, "robust": True}}
    results = run(world, methods)
    for name in methods:
        np.testing.assert_allclose(beliefs(results, name)[0], expected, atol=1e-9)


@pytest.mark.slow
def test_censoring_needs_hubers_weights_against_outliers():
    send = {"kind": "censor", "threshold": 2.2}
    methods = {str(robust): {"send": send, "estimate": {"kind": AWARE, "robust": robust}} for robust in (False, True)}
    errors = by_method(run(target("range", outliers=0.05), methods, slots=200)).rmse
    assert errors["True"] < 0.5 * errors["False"]


def test_a_track_is_lost_by_staying_far_off():
    far, near = [26.0**2], [24.0**2]
    assert lost_track(np.array(near + 5 * far + [np.nan] + 5 * far + near), 100)
    assert not lost_track(np.array(9 * far + near + 9 * far), 100)
    methods = {"all": {}, "deaf": {"send": {"kind": "censor", "threshold": 1e9}}}
    rows = by_method(run(target("range", sensors=5, start_std=100), methods, slots=12, runs=2))
    assert rows.lost_share.deaf == 1 and "lost the track" in rows.caveats.deaf
    assert run({"kind": "moving_target"}, slots=2).summary.lost_share.isna().all()
