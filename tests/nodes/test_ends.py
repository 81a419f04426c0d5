"""Rules and estimators meet only in what was heard and what the silence says, and both run outside a study."""

import numpy as np
import pytest
from studies import beliefs, linear, run

from sensornet.extend import ESTIMATORS, RULES, Centre, Estimate, Interval, Model, RowRule, Step, both_ends
from sensornet.nodes.rules.base import rows_of
from sensornet.numerics import Dense, Diagonal, autoregressive

SIZE, SLOTS = 5, 40
MOTION = 0.9 * np.eye(SIZE) + 0.02
READINGS = np.cumsum(np.random.default_rng(1).normal(0, 0.3, (SLOTS, SIZE)), axis=0)
READINGS[5:8, 2] = np.nan
WORLD = linear(
    transition=MOTION,
    process_noise=0.09,
    observation=np.eye(SIZE),
    measurement_noise=0.01,
    initial_covariance=1,
    readings=READINGS,
)
MODEL = Model(np.zeros(SIZE), autoregressive(SIZE, 1), np.ones(SIZE, dtype=int))
DELTA = {"kind": "delta", "threshold": 0.5}


def step(slot):
    return Step(slot, MOTION.copy(), autoregressive(SIZE, 0.3), None, np.eye(SIZE), autoregressive(SIZE, 0.1))


def by_hand(method, carry=list, **link):
    first = step(1)
    sensors, centre = both_ends(MODEL, first, method, **link)
    estimates = []
    for slot, readings in enumerate(READINGS, 1):
        now = first._replace(slot=slot)
        estimates.append(centre.receive(now, carry(sensors.send(now, readings, centre.feedback(now)))))
    return np.array([each.mean for each in estimates]), np.array([each.covariance.diagonal() for each in estimates])


class OwnDelta(RowRule):
    last = np.nan

    def choose(self, now):
        chosen = ~(np.abs(now.readings - self.last) <= 0.5) & ~np.isnan(now.readings)
        self.last = np.where(chosen, now.readings, self.last)
        return chosen

    def silent_within(self, now, received):
        return Interval(0.5)


class MiddleOfTheSilence(Centre):
    uses_silence = True

    def predict(self, step):
        return Estimate(self.model.initial_mean)

    def correct(self, now, received):
        return Estimate(self.silence.centres[:, 0])


@pytest.mark.parametrize("send", [DELTA | {"heartbeat": 6}, {"kind": "censor", "threshold": 4}])
@pytest.mark.parametrize("precision", ["float64", 9])
def test_by_hand_with_messages_shuffled_and_doubled_gives_a_studys_numbers(send, precision):
    method, shuffle = {"send": send, "estimate": "silence_aware"}, np.random.default_rng(0).permutation
    found = by_hand(
        method, lambda sent: [(2 * sent)[k] for k in shuffle(2 * len(sent))], precision=precision, span=(-8, 8)
    )
    expected = beliefs(run(WORLD, {"all": method}, network={"precision": precision, "range": [-8, 8]}))
    assert np.allclose(found, expected, rtol=1e-9, atol=0)


@pytest.mark.slow
@pytest.mark.parametrize("loss", [0, 0.3])
def test_a_users_rule_offers_its_silence_as_ours_does(loss, own_kinds):
    RULES.register("own_delta")(OwnDelta)
    methods = {
        name: {"send": send, "estimate": "silence_aware"} for name, send in (("own", "own_delta"), ("ours", DELTA))
    }
    results = run(WORLD, methods, network={"loss": loss, "precision": "float16"})
    assert np.array_equal(beliefs(results, "own"), beliefs(results, "ours"))
    assert results.summary.air_bytes.nunique() == 1


def test_a_users_estimator_is_given_the_silence(own_kinds):
    ESTIMATORS.register("middle_of_the_silence")(MiddleOfTheSilence)
    results = run(WORLD, {name: {"send": DELTA, "estimate": name} for name in ("hold", "middle_of_the_silence")})
    assert np.allclose(beliefs(results, "hold")[0], beliefs(results, "middle_of_the_silence")[0])


@pytest.mark.parametrize(
    ("method", "cause"),
    [({"send": "delta"}, "needs its threshold"), ({"estimate": "consensus"}, "no fusion centre")],
)
def test_what_cannot_be_stepped_by_hand_is_refused(method, cause):
    with pytest.raises(ValueError, match=cause):
        both_ends(MODEL, step(1), method)


@pytest.mark.parametrize("noise", [Diagonal([1, 2, 3]), autoregressive(3, 2, 0.5), Dense(np.eye(3) + 1)])
@pytest.mark.parametrize("rows", [[2, 0, 1], [2, 0], [1, 1, 2], [0, 1, 2]])
def test_rows_may_come_in_any_order(noise, rows):
    X = np.arange(6.0).reshape(3, 2)
    observation, their_noise = rows_of(Step(1, None, None, None, X, noise), np.array(rows))
    assert np.array_equal(observation, X[rows]) and np.allclose(their_noise.dense(), noise.dense()[np.ix_(rows, rows)])


def test_nodes_cannot_change_a_step_but_its_author_keeps_their_arrays(own_kinds):
    seen = []

    @RULES.register("looks_at_the_step")
    class Looks(RowRule):
        def choose(self, now):
            seen.extend([now.step.transition, now.step.observation, now.step.noise.diagonal()])
            return now.readings > 0

    own = np.eye(80) + 0.001
    world = linear(transition=own, process_noise=own, observation=own, measurement_noise=1, initial_covariance=1)
    run(world, {"all": {"send": "looks_at_the_step"}}, slots=2)
    assert seen and not any(array.flags.writeable for array in seen) and own.flags.writeable
