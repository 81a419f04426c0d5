"""Bad input gets status 2 and one message."""

import pytest

WORLD = "world: {kind: spiral, sensors: 10}\n"
METHODS = "methods: {a: {}}\n"
BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]\n" for n in range(1, 12))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (WORLD + "seed: 1\nseed: 2\n" + METHODS, ["line 3", "seed"]),
        (METHODS + "world:\n  kind: spiral\n  sensros: 20\n", ["line 4", "sensros", "'sensors'"]),
        (WORLD + "methods:\n  a:\n    send: censored\n", ["line 4", "methods.a.send", "'censor'"]),
        (
            METHODS + "world: {kind: linear, initial_mean: [0, 0], process_noise: [[1, 2]]}",
            ["process_noise", "1 x 2", "2 x 2"],
        ),
        (METHODS + "world: {kind: linear, process_noise: [[1, 0.5], [0, 1]]}", ["process_noise", "symmetric"]),
        (
            METHODS + "world: {kind: linear, measurement_noise: [[1, 2], [2, 1]]}",
            ["measurement_noise", "negative eigen"],
        ),
        (WORLD + "methods: {a: {send: projection, estimate: silence_aware}}", ["line 2", "censor, informative, delta"]),
        (WORLD + "methods: {a: {estimate: hold, smooth: rts}}", ["methods.a.smooth", "kalman"]),
        (WORLD + "methods: {a: {estimate: {kind: gabp, nodes: 9}}}", ["estimate.nodes", "3 states"]),
        (WORLD + "methods: {a: {estimate: {kind: update_selection, rank: 4}}}", ["estimate.rank", "3"]),
        (WORLD + "methods: {a: {estimate: gabp_tree}}", ["noise_correlation: 0"]),
        (METHODS + "world: {kind: spiral, sensors: 1e12}", ["world.sensors", "limit"]),
        (METHODS + "world: {kind: diffusion, sensors: 900000}", ["methods.a", "GB of memory", "gabp_local"]),
        (WORLD + METHODS + "slots: 1e9", ["line 3", "limit"]),
        (WORLD + METHODS + f"sweep: {{seed: {list(range(200))}, slots: {list(range(1, 200))}}}", ["sweep", "limit"]),
        (WORLD + METHODS + BOMB, ["alias"]),
        (WORLD + METHODS + "budget: 5", ["line 3", "5%"]),
        (WORLD + METHODS + "sweep:\n  world.sensor: [1, 2]", ["line 4", "'sensors'"]),
        (WORLD + METHODS + "network: {failures: [{slot: 1, nodes: [99]}]}", ["no node '99'"]),
        (METHODS + "world: {kind: recorded, data: absent.csv}", ["world.data", "does not exist"]),
        (WORLD + METHODS + "target_rmse: 1\ntarget_error: 1", ["line 4", "not both"]),
        (WORLD + METHODS + "objective: joules", ["line 3", "energy"]),
        (WORLD, ["methods", "missing"]),
        ("", ["s.yaml"]),
    ],
    ids=lambda value: value[-1] if isinstance(value, list) else "",
)
def test_bad_scenarios_get_one_message_and_leave_nothing(command, tmp_path, text, expected):
    status, out, err = command("run", "s.yaml", text=text)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert all(part in err for part in ["s.yaml", *expected]), err
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["run", "demoo"], "'demo'"),
        (["run", "demo", "--engine", "rey"], "'ray'"),
        (["run", "demo", "--jobs", "0"], "--jobs"),
        (["run", "demo", "--set", "slots"], "PATH=VALUE"),
        (["run", "demo", "--set", "world.sensors=-1"], "--set world.sensors"),
        (["run", "demo", "--plugin", "absent.py"], "absent.py"),
        (["run", "demo", "--resume", "--overwrite"], "not both"),
        (["report", "."], "not a result folder"),
        (["init", "x", "--data", "absent.csv"], "no such file"),
    ],
)
def test_bad_arguments(command, arguments, expected):
    status, _, err = command(*arguments)
    assert status == 2 and expected in err


def test_a_name_without_its_ending_or_a_table_is_pointed_to_the_scenario(command, tmp_path):
    assert command("init", "b")[0] == 0
    assert "Did you mean 'b.yaml'?" in command("check", "b")[2]
    (tmp_path / "t.csv").write_text("a,b\n1,2\n")
    assert "sensornet init NAME --data FILE" in command("check", "t.csv")[2]
