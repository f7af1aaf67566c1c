import json
import re
import shlex
import socket
import subprocess
import sys
import urllib.request

import nbformat
import psutil
import pytest
from click.testing import CliRunner

import rarlab as rl
from rarlab import cli
from rarlab.support import bundled
from tests.browser import serve


@pytest.mark.slow
def test_lab_serves_copies_and_keeps_edits(tmp_path, monkeypatch):
    monkeypatch.setenv("JUPYTER_TOKEN", "test")
    folder = tmp_path / "mine"
    for expected in (bundled.notebooks()["yi_wang"].read_bytes(), b"my edits"):
        with serve("rarlab", "lab", str(folder), "--no-browser") as address:
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            assert direct.open(f"{address}/files/yi_wang.ipynb?token=test").read() == expected
        (folder / "yi_wang.ipynb").write_bytes(b"my edits")


@pytest.mark.slow
def test_lab_draws_figures_with_no_network(tmp_path, monkeypatch, tab):
    monkeypatch.setenv("JUPYTER_TOKEN", "test")
    monkeypatch.setenv("JUPYTERLAB_WORKSPACES_DIR", str(tmp_path / "workspaces"))
    code = "import rarlab as rl\nrl.exact(rl.YiWang(), rl.Binary([0.4, 0.6], 0.4), n=20).plot()"
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)], metadata=kernel)
    nbformat.write(notebook, tmp_path / "mine.ipynb")
    with serve("rarlab", "lab", str(tmp_path), "--no-browser") as address:
        tab.page.goto(f"{address}/lab/tree/mine.ipynb?token=test")
        tab.page.get_by_text("| Idle").wait_for(timeout=60_000)
        tab.page.locator(".jp-Cell .cm-content").first.click()
        tab.page.keyboard.press("Shift+Enter")
        tab.page.locator(".figure canvas").first.wait_for(timeout=60_000)
        assert tab.page.get_by_text("Javascript Error").count() == 0


def test_the_dashboard_listens_on_loopback_only():
    with serve():
        sockets = [
            each for child in psutil.Process().children() for each in child.net_connections()
        ]
        assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}


def test_a_port_in_use_is_explained():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        command = ["rarlab", "dashboard", "--no-browser", "--port", str(taken.getsockname()[1])]
        run = subprocess.run([sys.executable, "-m", *command], capture_output=True, text=True)
    assert run.returncode == 1
    assert "it is in use" in run.stderr
    assert "Traceback" not in run.stderr


@pytest.fixture
def run(tmp_path):
    def invoke(text, flags="", command="next"):
        (tmp_path / "log.csv").write_text(text.replace(" | ", "\n"), encoding="utf-8")
        start = [command, str(tmp_path / "log.csv"), "--design", "complete-randomization", "--json"]
        return CliRunner().invoke(cli.main, [*start, *shlex.split(flags)])

    return invoke


@pytest.mark.parametrize("command", ["next", "analyze"])
def test_the_flags_for_reading_a_log_work_together(run, command):
    text = (
        "site,rx,grade | x,Low,1 | x,Mid,3 | x,High,1 | y,Low,2 | y,Mid,-7 | z,Low,1 | x,Mid,2 | "
        "x,Low,-9 | y,Mid,4"
    )
    flags = "--outcome grade --success 1 --success 2 --missing -7 --missing=-9 --control Low"
    flags += " --arms Low --arms Mid --where site=x --where site=y --order none"
    found = json.loads(run(text, flags, command).stdout)
    assert (found["arms"], found["patients"]) == (["Mid", "Low"], [4, 3])
    assert (found["successes"], found["pending"]) == ([1, 2], [1, 1])


@pytest.mark.parametrize(
    ("text", "flags", "advice", "successes"),
    [
        ("arm,y | A,1 | B,-99 | B,-98", "", "--missing -99 --missing -98", [1, 0]),
        ("arm,y | A,1.5 | B,999 | B,2", "", "--missing none", None),
        ("arm,y | A,ok | B,so so | B,bad", "--success ok", "--success 'ok' --success 'ok'", [1, 0]),
        ("id,visit,arm,y | 1,d 1,A,0 | 1,d 2,A,1", "", "--where 'visit=d 2'", [1, 0]),
        ("id,order2,arm,y | 1,1,A,0 | 1,2,A,1", "", "--where order2=2", [1, 0]),
    ],
)
def test_a_refusal_advises_flags_that_work(run, text, flags, advice, successes):
    refused = run(text, flags)
    assert refused.exit_code == 1
    assert advice in refused.output
    assert json.loads(run(text, advice).stdout)["successes"] == successes


def test_notes_and_warnings_advise_flags_too(run):
    found = json.loads(run("arm,died,seen_dt | A,1,3 | B,0,4", "--outcome died").stdout)
    remarks = " ".join(found["warnings"] + found["notes"])
    assert "--success 0" in remarks
    assert not re.search(r"\w=", remarks)


def test_a_condition_needs_a_value(run):
    assert "is not COLUMN=VALUE" in run("arm,y | A,1", "--where arm").output


@pytest.mark.parametrize("command", ["next", "analyze", "look", "forecast"])
def test_every_command_takes_blank(command, tmp_path):
    rl.Trial(rl.CompleteRandomization(), 20, test=rl.Score(), looks=2, stopping=rl.Spending()).save(
        tmp_path / "trial"
    )
    rows = "arm,y | A,Y | B,{0} | A,{0} | B,Y | A,Y | B,{0}".replace(" | ", "\n")

    def found(cell, *flags):
        (tmp_path / "log.csv").write_text(rows.format(cell))
        flags += ("--record", tmp_path / f"looks{cell}") if command == "look" else ()
        flags += ("--seed", 1, "--reps", 100) if command in ("analyze", "forecast") else ()
        given = command, tmp_path / "log.csv", "--trial", tmp_path / "trial", "--json", *flags
        return json.loads(CliRunner().invoke(cli.main, [*map(str, given)]).stdout) | {"notes": []}

    assert found("", "--blank", "N") == found("N")


def test_a_flag_or_blank_advises_the_option(run):
    assert "give --blank that" in json.loads(run("arm,y | A, | B,Y").stdout)["warnings"][0]
