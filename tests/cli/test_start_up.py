"""The quick commands stay quick."""

import subprocess
import sys

import pytest

CALLS = """
import sys
from sensornet.cli import app

for arguments in (["--help"], ["check", "demo"], ["check", "s.yaml"]):
    assert not app(arguments, standalone_mode=False), arguments
    heavy = sys.modules.keys() & {"ray", "numba", "pandas", "vl_convert"}
    assert not heavy, (arguments, heavy)
"""


@pytest.mark.slow
def test_help_and_check_import_nothing_heavy(tmp_path):
    (tmp_path / "t.csv").write_text("a,b\n" + "".join(f"{n % 7}.5,{n % 5}\n" for n in range(200)))
    (tmp_path / "s.yaml").write_text("methods: {a: {}}\nworld: {kind: recorded, data: t.csv}")
    done = subprocess.run([sys.executable, "-c", CALLS], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0 and "s is valid" in done.stdout, done.stderr
