"""`sensornet init`."""


def test_init_writes_scenarios_that_run(command, tmp_path):
    (tmp_path / "my #1: table.csv").write_text("a;b\n" + "".join(f"{n % 7},5;{n % 5}\n" for n in range(60)))
    assert command("init", "plain")[0] == 0
    status, out, _ = command("init", "sub/mine", "--data", "my #1: table.csv")
    assert status == 0 and "60 slots of 2 sensors" in out
    for name in ("plain.yaml", "sub/mine.yaml"):
        assert command("run", name, "--set", "slots=10", "--set", "runs=1", "--set", "budget=0.3")[0] == 0
    assert command("init", "plain")[0] == 2
