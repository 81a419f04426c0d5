"""The child process that draws the figures, and what a user gets when it cannot."""

import os
import subprocess
import sys

import pytest

from sensornet.results.report import renderer

pytestmark = pytest.mark.slow


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on the address space")
def test_under_a_cap_on_memory_a_run_still_gives_its_answer(tmp_path):
    """The renderer's JavaScript engine reserves more address space than 4 GB, and aborts if it cannot."""
    (tmp_path / "tiny.yaml").write_text("{slots: 2, world: moving_target, methods: {centre: {}}}")
    (tmp_path / "out/figures").mkdir(parents=True)
    (tmp_path / "out/figures/rmse_vs_bytes.png").write_text("of an earlier study")
    command = 'ulimit -c 0 -v 4000000 && exec "$0" -m sensornet run tiny.yaml --out out --overwrite'
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache")}
    done = subprocess.run(
        ["bash", "-c", command, sys.executable], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "is centre" in done.stdout and ".png" not in done.stdout
    (line,) = done.stderr.splitlines()
    assert "figures could not be drawn" in line and "ulimit -v" in line
    assert "is centre" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert not list((tmp_path / "out/figures").iterdir())


def test_the_renderer_recovers_from_a_figure_that_fails():
    stale = {"data": {"values": [{}]}, "mark": {"type": "text", "text": "stale"}}
    fresh = stale | {"mark": {"type": "text", "text": "fresh"}}
    with pytest.raises(RuntimeError, match="figure bad"), renderer.drawing({"bad": {}, "good": stale}) as drawn:
        list(drawn)
    with renderer.drawing({"next": fresh}) as drawn:
        assert "fresh" in dict(drawn)["next"]


def test_a_cut_off_cache_is_replaced(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(renderer, "_bundle", lambda: "the whole bundle")
    whole = renderer.javascript()
    (cached,) = (tmp_path / "sensornet").iterdir()
    cached.write_text(whole[:5])
    assert renderer.javascript() == whole == cached.read_text()
