"""The wheel, built from the sdist and run from outside the checkout."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from rarlab.support import bundled
from tests.browser import serve

ROOT = Path(__file__).parent.parent


@pytest.mark.slow
def test_the_wheel_runs_the_dashboard_a_report_and_the_lab(tmp_path, tab):
    build = [sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert "rarlab/py.typed" in wheel.namelist()
        assert {name.split("/")[0].split("-")[0] for name in wheel.namelist()} == {"rarlab"}
        wheel.extractall(tmp_path / "site")
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}
    code = "from rarlab.support import bundled as b\n"
    code += "print(b.dashboard().__file__, *b.notebooks().values())"
    found = subprocess.check_output([sys.executable, "-c", code], text=True, **outside)
    assert found.count(str(tmp_path / "site" / "rarlab")) == 1 + len(bundled.notebooks())
    with serve(**outside) as address:
        tab.open(address)
        assert tab.headline()["Fair coin"]["Share on better arm"] == "0.500"
        tab.page.goto("about:blank")
    report = [sys.executable, "-m", "rarlab", "report", "analyze_trial"]
    subprocess.run(report, check=True, capture_output=True, **outside)
    assert "Read 12 patients" in (tmp_path / "reports" / "analyze_trial.html").read_text("utf-8")
    with serve("rarlab", "lab", "--no-browser", stderr=subprocess.DEVNULL, **outside):
        copies = tmp_path.glob("my-notebooks/*.ipynb")
        assert {path.stem for path in copies} == set(bundled.notebooks())
