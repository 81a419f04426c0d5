"""Predictions on the downlink."""

from studies import linear, run


def test_a_sensor_that_hears_no_feedback_carries_its_forecast_forward():
    world = linear(transition=2, initial_mean=1, readings=[[2], [4], [9.5], [16]])
    results = run(world, {"deaf": {"send": {"kind": "censor", "threshold": 1}}}, network={"loss": 1})
    assert results.slots.rows_sent.tolist() == [0, 0, 1, 0]
