"""Periods and delays far longer than the run either work or are refused."""

import pytest
from studies import run

from sensornet import InputError

WORLD = {"kind": "diffusion", "sensors": 4}


@pytest.mark.parametrize(
    "method", [{"send": {"kind": "periodic", "every": 10**9}}, {"send": "periodic", "budget": 1e-30}]
)
def test_only_the_first_sensor_gets_its_turn(method):
    results = run(WORLD, {"rare": method | {"estimate": "interpolate"}}, slots=3)
    assert results.slots.rows_sent.tolist() == [1, 0, 0] and results.summary.delay_slots[0] == 10_000


@pytest.mark.parametrize(("kind", "key"), [("periodic", "every"), ("delta", "min_interval")])
def test_a_gap_that_would_overflow_is_refused(kind, key):
    with pytest.raises(InputError, match=key):
        run(WORLD, {"rare": {"send": {"kind": kind, key: 10**19}}})


def test_a_delay_that_would_overflow_is_refused():
    with pytest.raises(InputError, match="max_delay"):
        run(WORLD, max_delay="9" * 400 + "h", network={"slot_seconds": 1})
