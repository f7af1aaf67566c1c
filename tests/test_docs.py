import re
import runpy
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

import rarlab as rl
from rarlab import cli
from tests.marks import slow_if

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize(
    "page", slow_if(lambda page: page.stem == "running", PAGES), ids=lambda page: page.name
)
def test_examples_run_and_links_lead_somewhere(page, tmp_path):
    text = page.read_text(encoding="utf-8")
    script = tmp_path / "examples.py"
    script.write_text("\n".join(re.findall(r"```python\n(.*?)```", text, re.S)), encoding="utf-8")
    runpy.run_path(script)
    links = re.findall(r"\]\((?!http)([^)#]+)", text)
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_commands_for_a_log_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    log = pd.DataFrame({"arm": ["drug", "control"] * 3, "outcome": [1, 0, 1, 1, 0, 0]})
    log.to_csv("log.csv", index=False)
    log.assign(outcome=log["outcome"].map({1: "alive", 0: "dead"})).to_excel(
        "log.xlsx", index=False
    )
    rl.solve_crdp(6).save("design.rarlab")
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    trial = rl.Trial(rl.CompleteRandomization(), 12, looks=2, stopping=rl.Spending())
    trial.save("protocol.rarlab")
    commands = re.findall(r"^rarlab ((?:next|analyze|look|forecast) .*)", text, re.M)
    assert commands
    for command in commands:
        run = CliRunner().invoke(cli.main, command)
        assert run.exit_code == 0, run.output
