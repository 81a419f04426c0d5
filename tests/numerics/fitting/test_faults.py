import made_up
import numpy as np
import pytest

from sensornet.numerics.fitting.robust import absurd_values, frozen_stretches


def test_frozen_stretches_are_found_to_the_slot():
    table = made_up.freezing(np.random.default_rng(0), 600, 3)
    assert sorted(frozen_stretches(table)) == [(0, 300, 400), (0, 480, 600), (1, 300, 400), (2, 300, 400)]


@pytest.mark.parametrize("kind", ["weather", "drifting", "raining"])
def test_sound_readings_are_no_faults_even_when_rounded(kind):
    table = getattr(made_up, kind)(np.random.default_rng(0), 2000, 5).round(1)
    assert not frozen_stretches(table) and not absurd_values(table).any()


def test_an_error_code_is_absurd():
    table = made_up.weather(np.random.default_rng(0), 600, 3)
    table[400, 1] = -999
    assert np.argwhere(absurd_values(table)).tolist() == [[400, 1]]
