import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import rarlab as rl
from rarlab import reports
from rarlab.reports import writing

NAMES = ["$5 & 10%_a #1", "[α=½] ± Δ² ≤ λ₁", "*a\\b{c}~^<é>", "Yi–Wang, η = -1"]


def cells(values, errors):
    return reports.table(pd.DataFrame({"x": values, "x_se": errors}))["X"].tolist()


@pytest.mark.parametrize(
    "values, errors, expected",
    [
        ([0.62413], [0.00766], ["0.624 (0.008)"]),
        ([0.62413, 0.9], [0.0141, 0.004], ["0.624 (0.014)", "0.900 (0.004)"]),
        ([0.0251, 152.26], [0.00049, 3.14], ["0.0251 (0.0005)", "152.3 (3.1)"]),
        ([1 / 3, 0.62413], [2e-10, 0.00766], ["0.333", "0.624 (0.008)"]),
        ([1 / 3], [2e-10], ["0.333"]),
        ([-0.0001, np.nan], [0.003, np.nan], ["0.000 (0.003)", "–"]),
        ([0.004913], [0], ["0.00491"]),
        ([-1e-17], [0], ["0.000"]),
        ([12345.6], [250], ["12346 (250)"]),
    ],
)
def test_digits_follow_the_error(values, errors, expected):
    assert cells(values, errors) == expected


def test_an_exact_result_has_no_errors_and_names_what_varies():
    found = reports.table(
        rl.exact({"Fair": rl.CompleteRandomization()}, rl.Binary([0.6, 0.8], 0.4), n=10)
    )
    assert list(found)[:2] == ["Design", "Mean on A"]
    assert found["Share on best arm"].tolist() == ["0.500"] * 2
    assert "(" not in found.to_latex()


def test_what_is_the_same_in_every_trial_has_no_error():
    result = rl.simulate(rl.PermutedBlocks(3), rl.Binary(0.6, 0.5, 0.4), n=30, reps=1000, seed=1)
    found = reports.table(result, ["share_b", "share_a_sd"])
    assert found.iloc[0].tolist()[1:] == ["0.333", "0.000"]


def test_a_frame_gets_headings_and_the_columns_that_tell_its_rows_apart():
    rows = pd.DataFrame({"row": range(4), "design": ["a", "b"] * 2, "n": 50, "arm": "A"})
    rows = rows.assign(rmse=0.1, rmse_se=0.002, bias_b=0.0, bias_b_se=0.003, scenario=list("sstt"))
    assert list(reports.table(rows)) == ["Design", "n", "Arm", "RMSE", "Bias for B", "Scenario"]
    assert list(reports.table(rows, ["rmse"])) == ["Design", "Scenario", "RMSE"]
    assert list(reports.table(rows, {"scenario": "S", "design": "D"})) == ["S", "D"]
    merged = rows.merge(rows[["row", "rmse", "rmse_se"]], on="row")
    assert reports.table(merged, ["rmse_y"]).iloc[0, -1] == "0.100 (0.002)"
    with pytest.raises(ValueError, match="coverage"):
        reports.table(rows, ["coverage"])
    with pytest.raises(TypeError, match="not a list"):
        reports.table([1])


def awkward():
    rows = pd.DataFrame({"design": NAMES, "bias": -0.012, "bias_se": 0.003})
    return reports.table(rows, {"bias": "Bias, %"})


def test_latex_is_escaped_and_has_no_index():
    lines = awkward().iloc[:1].to_latex().splitlines()
    assert lines[2] == r"Design & Bias, \% \\"
    assert lines[4] == r"\$5 \& 10\%\_a \#1 & $-$0.012 (0.003) \\"
    assert awkward()["Design"].tolist() == NAMES
    assert r"\$5 \& 10" in awkward().set_index("Design").to_latex()
    with pytest.warns(UserWarning, match="薬"):
        reports.table(pd.DataFrame({"design": ["薬"]})).to_latex()


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles(tmp_path):
    greek = "".join(map(chr, [*range(0x391, 0x3A2), *range(0x3A3, 0x3AA), *range(0x3B1, 0x3CA)]))
    awkward().assign(Greek=greek).to_latex(tmp_path / "table.tex")
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{table}\end{document}"
    )
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True)
    assert run.returncode == 0, run.stdout[-600:]


@pytest.mark.parametrize("column", ["size", "usual_size", "familywise"])
def test_a_report_gives_an_error_rate_the_decimals_of_its_level(column, monkeypatch):
    shown = []
    monkeypatch.setattr(writing, "display", shown.append)
    rows = pd.DataFrame({column: [0.00462, 1 / 3], f"{column}_se": [0.00021, 2e-10]})
    reports.show(rows, {column: "Error"}, level=0.005)
    assert "0.0046 ± 0.0002" in shown[0].data
    assert shown[0].data.count("±") == 1
