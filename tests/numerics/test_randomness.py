import pickle

import numpy as np
from numpy.testing import assert_array_equal

from sensornet.numerics.randomness import Keys


def test_each_generator_starts_afresh_as_numpys_own_would():
    keys = Keys(seed=3, run=1)
    for _ in range(2):
        ours, plain = keys.generator("rows", 7), np.random.Generator(np.random.SFC64(keys.integer("rows", 7)))
        assert_array_equal(ours.random(5), plain.random(5))
        assert_array_equal(pickle.loads(pickle.dumps(ours)).random(5), plain.random(5))
        for _ in range(2):
            assert_array_equal(ours.spawn(1)[0].random(5), plain.spawn(1)[0].random(5))
