"""What `tune` does where its runs, or its number format, cannot bear an answer out."""

import numpy as np
import pytest
from studies import assert_same_tables, by_method, linear, run

import sensornet
from sensornet.network.quantiser import Quantiser
from sensornet.scenario.yaml_text import load_yaml, parse_yaml_value
from sensornet.study.tune.trials import TrialRunner

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
HOLD = {"delta": {"send": "delta", "estimate": "hold"}}


def pressures(level, step):
    return level + step * np.random.default_rng(0).standard_normal((120, 3)).cumsum(axis=0)


def tune_table(data, target, methods=HOLD, **network):
    world = {"kind": "recorded", "data": data}
    return sensornet.tune({"world": world, "methods": methods, "target_error": target, "network": network})


def advised(message):
    *_, precision, _, span, _ = message.split("`")
    return parse_yaml_value(f"{{{precision}, {span}}}")


@pytest.mark.slow
def test_a_quantity_that_has_not_drifted_yet_is_still_reported():
    world = linear(transition=np.eye(3), process_noise=0.001, measurement_noise=0.01, initial_covariance=0.01)
    methods = {"random": {"send": "random"}}
    results = sensornet.tune({"world": world, "methods": methods, "target_error": 0.3, "slots": 60, "runs": 4})
    assert results.summary["flags"].isna().all() and "More `slots`" in " ".join(results.warnings)
    longer = sensornet.run(results.folder / "tuned.yaml", overrides={"slots": 1200, "runs": 1, "seed": 1})
    assert longer.summary.rmse_per_state[0] < 0.3


@pytest.mark.slow
def test_a_flat_table_vouches_only_for_settings_that_speak_in_it():
    results = tune_table(pressures(20, 0.001), 1, {"random": {"send": "random"}})
    assert 5 <= 30 * results.summary.sent_fraction[0] < 7 and "A longer table" in " ".join(results.warnings)


@pytest.mark.slow
def test_a_near_miss_is_tightened_and_tested_on_fresh_runs(monkeypatch):
    def lucky(*arguments, recorded=TrialRunner._recorded):
        trial = recorded(*arguments)
        return trial._replace(error=0.9 * trial.error)

    monkeypatch.setattr(TrialRunner, "_recorded", lucky)
    world = {"kind": "diffusion", "sensors": 16}
    methods = {"all": {}, "random": {"send": "random"}}
    scenario = {"world": world, "methods": methods, "target_error": 0.21, "slots": 40, "runs": 4}
    results = sensornet.tune(scenario, save_estimates=True)
    assert by_method(results).chosen["random"]
    assert load_yaml(results.folder / "tuned.yaml").data["first_run"] in (4, 8, 12)
    assert_same_tables(results, sensornet.run(results.folder / "tuned.yaml", save_estimates=True))


def test_first_run_passes_over_runs():
    whole, later = (run(linear(), slots=3, **keys).slots for keys in ({"runs": 3}, {"first_run": 2}))
    assert later.squared_error.tolist() == whole.query("run == 2").squared_error.tolist()


@pytest.mark.slow
def test_a_type_that_overflows_is_refused_with_one_that_works():
    with pytest.raises(sensornet.InputError, match="precision") as refusal:
        tune_table(pressures(101_300, 10), 20, precision="float16")
    results = tune_table(pressures(101_300, 10), 20, {"all": {}}, **advised(str(refusal.value)))
    assert results.summary.chosen[0] and results.summary.payload_bytes[0] == 3 * 2


def test_run_warns_of_a_type_that_overflows():
    results = run({"kind": "recorded", "data": pressures(101_300, 10)}, network={"precision": "float16"})
    assert "overflow `network.precision: float16`" in results.warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize("coarse", [{"precision": "float16"}, {"precision": 8, "range": [900, 1156]}])
def test_rounding_is_named_where_it_alone_causes_a_miss(coarse):
    results = tune_table(pressures(1040, 0.2), 0.2, **coarse)
    (warning,) = (text for text in results.warnings if "precision" in text)
    assert "makes 'delta' miss" in warning and not results.summary.chosen.any()
    assert tune_table(pressures(1040, 0.2), 0.2, **advised(warning)).summary.chosen[0]


@pytest.mark.slow
def test_rounding_is_not_blamed_for_a_miss_that_loss_causes():
    methods = {"all": {"estimate": "hold"}}
    results = tune_table(pressures(1040, 2), 0.2, methods, precision="float16", loss=0.5)
    assert not results.summary.chosen.any() and not [text for text in results.warnings if "precision" in text]


@pytest.mark.parametrize("seed", range(20))
def test_a_suited_quantiser_holds_the_readings_finely_enough(seed):
    draw = np.random.default_rng(seed)
    lowest, span = draw.normal() * 10 ** draw.uniform(-4, 6), 10 ** draw.uniform(-4, 4) * (seed > 0)
    error = 10 ** draw.uniform(-3, 1) * (span or 1)
    bits, (low, high) = Quantiser.suited_to(lowest, lowest + span, error)
    assert low < lowest and lowest + span < high and (high - low) / 2**bits <= error / 10


@pytest.mark.slow
def test_a_few_readings_drawn_at_random_are_drawn_several_times():
    results = tune_table(pressures(20, 1), 3, {"random": {"send": "random"}})
    assert results.summary.runs[0] > 5 and results.search.runs.min() > 1


@pytest.mark.slow
def test_runs_that_are_too_short_are_lengthened_and_the_folder_says_so():
    world = linear(transition=np.eye(2), process_noise=0.001, measurement_noise=0.001, initial_covariance=0.001)
    scenario = {"world": world, "methods": {"periodic": {"send": "periodic"}}, "target_error": 0.13}
    results = sensornet.tune(scenario)
    slots = load_yaml(results.folder / "tuned.yaml").data["slots"]
    assert 100 < slots == results.manifest["slots"] == results.slots.slot.max()
    assert f"lengthened its runs to {slots} slots" in " ".join(results.warnings)
    assert "slots" not in load_yaml(results.folder / "scenario.yaml").data
    every = 1 / results.summary.sent_fraction[0]
    assert 0.7 < (0.001 * (every + 1) / 2) ** 0.5 / 0.13 < 1.1  # the mean age of a report, and the noise of one
