import numpy as np
import pytest

from sensornet.numerics.gabp.messages import Increments


@pytest.mark.parametrize("length", [0, 1, 20, 21])
@pytest.mark.parametrize("unit", [1e-100, 1, 1e100])
def test_a_message_that_stays_the_same_reaches_double_precision_on_half_the_numbers(length, unit):
    message = unit * np.random.default_rng(0).standard_normal(length) * np.geomspace(1, 1e-20, length)
    sender, receiver = Increments(), Increments()
    for tolerance in (1e-7, 1e-14):
        packet = sender.encode(3, message)
        np.testing.assert_allclose(receiver.decode(0, packet), message, rtol=tolerance)
        assert len(packet) <= length / 2 + 1.5
