"""`sensornet inspect`."""

import re

import numpy as np
import pandas as pd

TABLE = "time,seq,[bold]a,b\n" + "".join(
    f"2024-03-01 {n:02}:00,{n + 70},{n**2}.5,{n % 3}.5\n" for n in (*range(9), 12, 13)
)


def test_inspect_shows_roles_slots_gaps_and_plots(command, save):
    status, out, _ = command("inspect", save(TABLE))
    assert status == 0
    assert re.search(r"1 +time .* time\n2 +seq .* left out: it counts up\n3 +\[bold\]a .* a sensor's readings", out)
    assert "2 sensors and 14 slots of 1 h" in out
    assert "1 gap; the longest is 3 slots, from 2024-03-01 09:00" in out
    assert re.search(r"\[bold\]a +0\.5 +169\.5 +21% +3 +▁[▁-▇]{8} {3}▇█\n", out)


def test_a_refused_table_shows_its_columns_and_the_flag_to_add(command, save):
    path = save("time,id,x,y\n0,a,1.5,60\n0,b,2.5,61\n1,a,1.5,62\n1,b,3.5,63\n")
    status, out, error = command("inspect", path)
    assert status == 2 and re.search(r"4 +y +60", out) and "`--value x`" in error
    assert "2 sensors and 2 slots" in command("inspect", path, "--value", "x")[1]
    assert "`--quantity x=x --quantity y=y`" in " ".join(error.split())
    assert "2 boards and 2 slots" in command("inspect", path, "--quantity", "x=x", "--quantity", "y=y")[1]


def test_inspect_shows_boards_and_their_quantities(command, save):
    out = command("inspect", save("A Temp (°C),A RH (%),B Temp (°C)\n20.5,60.5,21.5\n20.6,60.1,21.4\n"))[1]
    assert re.search(r"2 +A RH \(%\) +60.5 +humidity of A\n", out) and "2 boards and 2 slots" in out
    assert re.search(r"temperature +°C +\{sensor\} Temp \(°C\) +'A', 'B'\nhumidity +% .* 'A'\n", out)


def test_inspect_and_check_name_every_sensor_with_absurd_values(command, save):
    """`a` wraps only in the training slots, and `b` for half of every day."""
    wave = 3 * np.sin(np.arange(240) * np.pi / 12 + 0.1) + np.random.default_rng(0).normal(0, 0.1, 240)
    table = pd.DataFrame({"a": wave + np.where(np.arange(240) < 60, 2, 4), "b": wave, "c": wave + 20, "d": wave + 9})
    table.loc[[50, 150, 200], "c"] = 85
    path = save((table % 6553.6).round(2).to_csv(index=False))
    scenario = "world: {kind: recorded, data: table.csv}\nmethods: {all: {}}"
    for _, *printed in (command("inspect", path), command("check", "s.yaml", text=scenario)):
        assert "usual run of 'a', 'b', 'c'. The worst" in " ".join("".join(printed).split())
