"""Running the notebooks, as the command line does."""

import io
import os
import re
import signal
import subprocess
import sys

import nbformat
import numpy as np
import pandas as pd
import papermill
import pytest
from click.testing import CliRunner

from rarlab import cli
from rarlab.reports import execution, log_from
from rarlab.reports.scorecard import SCORECARD_TYPE
from rarlab.support import bundled

OWN_TRIAL = "plan_trial", "analyze_trial", "own_design"


def report(*arguments):
    return CliRunner().invoke(cli.main, ["report", *map(str, arguments)])


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reports {all}")
    run = report("--all", "-p", "quick", "True", "-o", folder)
    assert run.exit_code == 0, run.output
    return folder


@pytest.mark.parametrize("name", bundled.notebooks())
@pytest.mark.slow
def test_a_notebook_is_stored_without_outputs_and_runs_without_warnings(name, reports):
    assert not any(cell.get("outputs") for cell in execution.read(name).cells)
    executed = nbformat.read(reports / f"{name}.ipynb", 4)
    assert [
        out for cell in executed.cells for out in cell.get("outputs", []) if "text" in out
    ] == []
    page = (reports / f"{name}.html").read_text("utf-8").partition("</head>")[2]
    assert re.findall(r"<b>Figure \d+\.</b> *</figcaption>", page) == []
    assert "<pre>" not in page.partition("Appendix: how")[0]
    if name in OWN_TRIAL:
        return
    assert page.index("<b>Verdict.</b>") < page.index("<h2")
    card = pd.read_csv(reports / f"{name}.scorecard.csv")
    assert list(card) == ["item", "published", "computed", "tolerance", "verdict", "note"]
    assert card["item"].is_unique
    assert card["note"][card["verdict"] == "differs"].notna().all()


@pytest.mark.parametrize("name", bundled.notebooks())
@pytest.mark.slow
def test_figures_and_formulas_show_with_no_network(name, reports, tab):
    tab.page.goto((reports / f"{name}.html").as_uri())
    figures = tab.page.locator(".figure").all()
    is_of_a_paper = name not in (*OWN_TRIAL, "real_trials")
    assert len(figures) >= (4 if is_of_a_paper else 2)
    for figure in figures:
        figure.locator("canvas").first.wait_for()
    if is_of_a_paper:
        assert tab.page.locator("math[display=block]").first.bounding_box()["height"] > 10
    assert "$" not in tab.page.locator("body").inner_text()


@pytest.mark.slow
def test_the_template_ends_with_a_table_and_two_vector_figures(reports):
    folder = reports / "own_design_files"
    lines = (folder / "comparison.tex").read_text().splitlines()
    rows = [[x.strip(" \\") for x in line.split("&")] for line in lines if "&" in line]
    assert rows[0] == ["Scenario", "Design", "Benefit", "Power", "Bias", "Coverage"]
    assert len(rows) == 1 + 2 * 5 + 3 * 4
    (equal,) = (row for row in rows if row[:2] == ["Normal", "Equal"])
    benefit, coverage = (float(equal[at].split()[0]) for at in (2, 5))
    assert (benefit, coverage) == pytest.approx((1 / 3, 0.947), abs=0.015)
    figures = [each.read_bytes() for each in folder.glob("*.pdf")]
    assert [x.startswith(b"%PDF") and b"/Subtype /Image" not in x for x in figures] == [True, True]


@pytest.mark.slow
def test_yi_wang_scores_every_printed_cell(reports):
    card = pd.read_csv(reports / "yi_wang.scorecard.csv")
    assert len(card) == 2 * 8 * 10 + 5 * 9 + 5 * 5
    exact = card[~card["item"].str.startswith("Table 3")]
    assert exact["item"][exact["verdict"] == "differs"].tolist() == [
        "Table 1, RSIHR, (0.7, 0.4): share",
        "Table 2, γ = 0.35, (0.8, 0.6): power",
        "Table 4, ζ = 0.1, η = 0.1, (0.6, 0.4): share",
    ]


@pytest.mark.slow
def test_plain_papermill_with_changed_settings_scores_only_what_is_comparable(tmp_path):
    settings = ["-p", "quick", "True", "-p", "gamma", "0.3", "-p", "n_long", "60"]
    paths = bundled.notebooks()["yi_wang"], tmp_path / "out.ipynb"
    subprocess.run([sys.executable, "-m", "papermill", *paths, *settings], check=True)
    card = nbformat.read(paths[1], 4).cells[-1].outputs[-1].data[SCORECARD_TYPE]
    items = pd.read_csv(io.StringIO(card))["item"]
    assert set(items.str.partition(", (")[0]) == {
        "Table 1, RSIHR",
        "Table 1, γ = 0.35",
        "Table 1, equal arms",
        "Table 3, equal arms",
    }


@pytest.mark.slow
def test_the_other_papers_and_the_ecmo_trial_come_out_as_documented(reports):
    baas = pd.read_csv(reports / "baas.scorecard.csv")
    assert baas["verdict"].tolist() == ["match", "match", "close", "close"]
    merrell = pd.read_csv(reports / "merrell.scorecard.csv")
    assert (len(merrell), set(merrell["verdict"])) == (100, {"match"})
    assert set(pd.read_csv(reports / "monitored_trial.scorecard.csv")["verdict"]) == {"match"}
    assert f"p = {2 / 39:.4g} (exact)" in (reports / "analyze_trial.html").read_text("utf-8")


@pytest.mark.slow
def test_a_failed_run_names_the_cell_and_keeps_the_earlier_report(tmp_path):
    (tmp_path / "yi_wang.html").write_text("earlier")
    run = report("yi_wang", "-p", "gamma", "0.7", "-o", tmp_path)
    assert run.exit_code == 1
    assert "code cell 3" in run.output
    assert "gamma must be a number in [0, 0.5], not 0.7" in run.output
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "yi_wang.html": "earlier"
    }


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
@pytest.mark.slow
def test_ctrl_c_writes_no_partial_report(tmp_path):
    command = [sys.executable, "-m", "rarlab", "report", "yi_wang", "-o", tmp_path]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as process:
        next(line for line in process.stderr if re.search(r" [1-9]\d*/\d", line))
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(60) != 0
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nope"], "'yi_wang'"),
        ([], "yi_wang"),
        (["yi_wang", "-p", "gama", "0.3"], "It has: gamma, zeta, eta"),
        (["plan_trial", "-p", "alpha", "2"], "alpha must be"),
        (["plan_trial", "-p", "means", "[0.5, 7]"], "in means"),
        (
            ["plan_trial", "-p", "looks", "[30, 20]", "-p", "stopping", "spending"],
            "looks must rise",
        ),
        (["plan_trial", "-p", "settings", "{'erade': {'gama': 1}}"], "in settings for erade"),
        (["analyze_trial", "-p", "statistic", "mean"], "statistic must be"),
        (["analyze_trial", "-p", "outcome", "died"], "died"),
        (["yi_wang", "-p", "quick", "no"], "quick must be True or False"),
        (["yi_wang", "-p", "n", "len('x')"], "n must be a number"),
        (["yi_wang", "-o", bundled.notebooks()["yi_wang"].parent], "would replace the notebook"),
    ],
)
def test_mistakes_are_explained(arguments, message):
    run = report(*arguments)
    assert run.exit_code != 0
    assert message in run.output
    assert "code cell" not in run.output


@pytest.mark.parametrize("name", bundled.notebooks())
def test_papermill_sees_every_parameter(name):
    """It skips a line with a second equals sign, even in a comment."""
    seen = papermill.inspect_notebook(str(bundled.notebooks()[name]))
    assert list(seen) == list(execution.defaults(name))


def test_list_shows_the_parameters():
    assert "gamma=0.25" in report("--list").output


def test_numpy_numbers_reach_the_notebook_as_numbers():
    assert type(execution.checked_parameters("yi_wang", {"n": np.int64(50)})["n"]) is int


@pytest.mark.parametrize("setting", ["0", "1"])
def test_the_environment_can_hide_the_progress(setting, monkeypatch, tmp_path):
    cell = nbformat.v4.new_code_cell("quick = False", metadata={"tags": ["parameters"]})
    title = nbformat.v4.new_markdown_cell("# A title")
    notebook = nbformat.v4.new_notebook(cells=[title, cell])
    notebook.metadata["kernelspec"] = execution.read("dey").metadata["kernelspec"]
    monkeypatch.setattr(execution, "read", lambda name: notebook)
    monkeypatch.setenv("RARLAB_PROGRESS", setting)
    run = report("dey", "-o", tmp_path)
    assert run.exit_code == 0, run.output
    assert ("%|" in run.output) == (setting == "1")


def test_the_report_of_a_log_takes_blank(tmp_path):
    (tmp_path / "log.csv").write_text("arm,y\nA,Y\nB,\nA,\nB,Y\n")
    given = {"file": str(tmp_path / "log.csv"), "blank": "N"}
    assert log_from(execution.defaults("analyze_trial") | given).data.pending == (0, 0)
