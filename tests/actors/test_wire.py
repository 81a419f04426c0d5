import pickle

import numpy as np
import pytest

from sensornet_actors.wire import dumps

RANDOM = np.random.default_rng(0).integers(0, 2, 1000)


@pytest.mark.parametrize(
    ("array", "most_bytes"),
    [
        (np.arange(5, 1005), 200),
        (np.arange(0, -3000, -3), 200),
        (np.full(1000, 7), 200),
        (127 * RANDOM, 1300),
        (128 * RANDOM, 2300),
        (-(2**31) * RANDOM, 8300),
        (2**62 * RANDOM, 8300),
        (np.array([0, 1, *RANDOM, 1002]), 2300),
    ],
)
def test_whole_numbers_travel_small_and_arrive_the_same(array, most_bytes):
    packed = dumps({"key": array})
    arrived = pickle.loads(packed)["key"]
    assert len(packed) <= most_bytes and arrived.flags.writeable
    np.testing.assert_array_equal(arrived, array, strict=True)


GRID = np.arange(6.0).reshape(2, 3)


@pytest.mark.parametrize(
    "array", [GRID, GRID.T, GRID[:, 1], GRID[:0], GRID > 2, np.array(3), GRID.astype(">f2"), np.array(["a", None])]
)
def test_small_arrays_arrive_the_same(array):
    arrived = pickle.loads(dumps(array))
    assert arrived.flags.writeable and np.isfortran(arrived) == np.isfortran(array)
    np.testing.assert_array_equal(arrived, array, strict=True)
