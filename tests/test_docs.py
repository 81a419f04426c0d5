"""The manual's examples run, its links lead somewhere, and every shipped scenario works."""

import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import sensornet
from sensornet.catalogue import load_kinds, shipped_scenarios
from sensornet.results.summary import COLUMNS
from sensornet.scenario.site import LIMITS
from sensornet.scenario.study import load_study
from sensornet.scenario.yaml_text import parse_yaml_value

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def pages_with(language):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if blocks(page, language)], ids=lambda page: page.stem
    )


def assert_runs_briefly(scenario):
    """The last point of its sweep, for two slots."""
    load_kinds()
    study = load_study(scenario)
    last = {path: values[-1] for path, values in study.resolved.get("sweep", {}).items()}
    results = sensornet.run(scenario, overrides=last | {"slots": 2, "runs": 1})
    assert not results.failures and results.summary.rmse.notna().all()
    assert results.summary.method.tolist() == list(study.points[0].scenario.methods)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    for table in ROOT.glob("scenarios/*.csv"):
        shutil.copy(table, tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pages_with("python")
def test_python_examples(page, folder):
    (folder / "example.py").write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    done = subprocess.run([sys.executable, "example.py"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pages_with("yaml")
def test_scenario_examples(page, folder):
    for text in blocks(page, "yaml"):
        scenario = parse_yaml_value(text)
        assert isinstance(scenario, dict)
        world = scenario.get("world")
        needs_own_data = isinstance(world, dict) and not Path(world.get("data", ".")).exists()
        if world and "methods" in scenario and not needs_own_data:
            assert_runs_briefly(scenario)


def test_the_tutorials_commands(folder):
    for block in blocks(ROOT / "docs/tutorial.md", "console"):
        command, *shown = block.splitlines()
        done = subprocess.run([sys.executable, "-m", *shlex.split(command)[1:]], capture_output=True, text=True)
        assert done.returncode == 0 and set(shown) <= set(done.stdout.splitlines()), done.stderr
    assert "cheapest scheme that meets" in done.stdout and (folder / "results/mine/report.html").exists()


@pytest.mark.parametrize("name", shipped_scenarios())
def test_shipped_scenarios(name):
    assert_runs_briefly(shipped_scenarios()[name])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings], anchor


def test_the_reference_pages_are_current():
    load_kinds()
    docs = {page.stem: page.read_text(encoding="utf-8") for page in PAGES}
    assert docs["scenario"] == runpy.run_path(ROOT / "docs/make_reference.py")["reference"](), "run `make docs`"
    assert all(f"`{column}`" in docs["results"] for column in COLUMNS)
    assert all(f"| {limit:,} |" in docs["limits"] for limit in LIMITS.values())
