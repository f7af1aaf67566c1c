import hashlib
import re
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import rarlab as rl
from dashboards.frame.recipe import Upload
from dashboards.pages.analyze import AnalyzePage
from tests.browser import Tab
from tests.live import spending, stage, table_of

MAY_LEAVE = "dispatchEvent(new Event('beforeunload', {cancelable: true}))"
ODD = "<img src=x onerror=alert(1)>", "=1+1"


def page_with(text, **settings):
    page, log = AnalyzePage(**settings), Upload(text)
    log.name = "log.csv"
    page.state.upload("log", log)
    return page


def upload(tab, text):
    file = {"name": "log.csv", "mimeType": "text/csv", "buffer": text.encode("utf-16")}
    tab.page.locator(".setting-log input").set_input_files(file)


def test_an_upload_is_read_shown_as_text_and_private(tab, address, browser):
    tab.open(f"{address}/?page=analyze&statistic=successes&alternative=greater")
    tab.page.get_by_text("p = 0.05128 (exact)").wait_for()

    log = "arm;outcome\n" + "".join(f"{ODD[k % 2]};{k % 3 == 0}\n" for k in range(9))
    upload(tab, log)
    assert "which arm is the control?" in tab.page.get_by_role("alert").inner_text()
    assert "“Control arm”" in tab.page.get_by_role("alert").inner_text()
    assert ODD[0] in tab.page.locator(".preview").inner_text()
    tab.page.get_by_label("Control arm").select_option(ODD[1])
    tab.page.get_by_text(f"Difference in rates, {ODD[0]} less {ODD[1]}").wait_for()
    assert tab.page.locator("img").count() == 0
    assert "Say which design" in tab.page.get_by_role("alert").inner_text()
    assert tab.page.get_by_text("(exact)").count() == 0
    tab.page.get_by_label("The design that allocated").select_option("Randomized PTW")
    tab.page.get_by_text("(exact)").first.wait_for()
    assert "control" not in tab.page.url
    table = tab.download("Download table", pd.read_csv)
    assert table["arm"][:2].tolist() == [ODD[0], "'=1+1"]
    assert table["probability"][:3].tolist() == pytest.approx([0.5, 1 / 3, 0.75])

    upload(tab, f"{log}{ODD[0]};true\n")  # another file of the same name
    tab.page.get_by_text("Read 10 patients").wait_for()
    other = Tab(browser)
    other.open(tab.page.url)
    other.page.get_by_text("Read 12 patients").wait_for()
    other.page.close()


@pytest.mark.parametrize(
    ("design", "arms", "most"),
    [("dbcd", "AB", 10_000), ("trial-mdp", "AB", 200)],
)
def test_a_log_past_the_limit_starts_no_work(design, arms, most):
    rows = "".join(f"{arms[k % len(arms)]},{k % 5 == 0}\n" for k in range(most + 1))
    page, memory = page_with(f"arm,outcome\n{rows}".encode(), design=design, control="B"), {}
    _, recipe, _ = page.recipes()
    for _ in range(2):
        with pytest.raises(ValueError, match=f"takes up to {most:,}"):
            recipe.compute(memory)
    assert set(memory) == {"log", "data"}


def test_the_options_of_the_reader_can_be_lists_and_conditions():
    log = b"arm,outcome,site\nA,1,x\nB,-99,x\nB,0,x\nA,9,x\nA,0,y\n"
    page = page_with(log)
    page.absorb(page.recipes()[0].compute({}))
    assert list(page.choices()["missing"])[1:] == ["-99", "0", "1", "9"]
    page.param.update(missing=["-99", "9"], where_column="site", where=["x"])
    typed = page_with(log, reading="missing=[-99, 9], where={'site': 'x'}")
    for each in (page, typed):
        data = each.recipes()[1].compute({})["data"]
        assert (data.patients, data.pending) == ((2, 2), (1, 1))


@pytest.mark.slow
def test_two_looks_are_taken_through_files(tab, address, tmp_path):
    page, trial = tab.page, replace(spending(60, 3), better="lower", test=rl.Score(0.025, "less"))
    trial.save(tmp_path / "protocol.rarlab")
    first = stage((3, 8), (4, 8), pending=4)
    tab.open(f"{address}/?page=analyze&reps=1000")
    page.locator(".setting-protocol input").set_input_files(tmp_path / "protocol.rarlab")
    for look, table in enumerate([table_of(first), table_of(first, stage((0, 10), (10, 10)))], 1):
        table.to_csv(tmp_path / f"export-{look}.csv", index=False)
        page.locator(".setting-log input").set_input_files(tmp_path / f"export-{look}.csv")
        page.get_by_text(f"Read {len(table)} patients").wait_for()
        if look == 2:
            page.locator(".setting-record input").set_input_files(tmp_path / "looks.json")
            page.get_by_text("Take look 2, and record it").wait_for()
        assert (
            page.get_by_text("Michigan").count()
            == page.get_by_text("The look is taken").count()
            == 0
        )
        page.get_by_role("button", name="Take a look").click()
        page.get_by_text("The look is taken").wait_for()
        tab.settle()
        assert not page.evaluate(MAY_LEAVE)
        (tmp_path / "looks.json").write_bytes(tab.download("Download record", Path.read_bytes))
        page.wait_for_function(MAY_LEAVE)
    found = rl.next_allocation(rl.read_trial(table), trial, record=tmp_path / "looks.json")
    assert found.looks["outcomes"].tolist() == [16, 36]
    assert found.stopped in page.locator(".advice p").first.inner_text()
    assert page.locator(".key").first.inner_text().split() == ["Drug", "Placebo"]
    report = tab.download("Download report", lambda path: path.read_text(encoding="utf-8"))
    digest = hashlib.sha256((tmp_path / "export-2.csv").read_bytes()).hexdigest()
    assert f"export-2.csv, with the SHA-256 checksum {digest}" in report
    assert re.search(r"<td>better</td>\s*<td>lower</td>", report)
    assert "<td>better</td>" not in report.partition("Appendix")[2]


def test_an_empty_outcome_can_be_given_a_meaning():
    log = b"arm,y\nA,Y\nB,\nA,\nB,Y\n"
    page = page_with(log)
    assert "set “An empty outcome means”" in page.reworded(rl.read_trial(log).warnings[0])
    page.blank = "N"
    assert "blank" in page.sections()["Its columns"]
    assert page.recipes()[-1].steps["data"].keywords == page.report()["reading"] == {"blank": "N"}


def test_only_levels_and_times_get_a_figure_of_the_outcomes():
    timed = b"arm,AVAL,CNSR\nA,3,0\nB,2,0\nA,5,1\nB,4,0\n"
    for log, has_figure in ((timed, True), (b"arm,outcome\nA,1\nB,0\n", False)):
        recipe = page_with(log, control="B").recipes()[-1]
        values = recipe.compute({})
        assert ("outcomes" in recipe.shown(values)) == has_figure
        assert ("plots.outcomes(" in recipe.code(values)) == has_figure


def test_each_kind_of_outcome_has_its_own_controls():
    def settled(page):
        page.absorb(page.recipes()[0].compute({}))
        return set(page.sections()["Its columns"]) - {"arm", "control", "response", "blank", "seen"}

    def read(page):
        return rl.read_trial(page.state.files["log"], **page.state.options).log

    assert settled(page_with(b"arm,y\nA,1\nB,0\n")) == {"outcome", "success"}
    page = page_with(b"arm,days,status\nA,3,2\nB,5,1\n", success=["1"], event_values=["2"])
    assert settled(page) == {"time", "event", "event_values"}
    page.recipes()
    assert read(page)["event"].tolist() == [True, False]
    page = page_with(b"arm,y\nA,Home\nB,Dead\nA,Ward\n")
    assert settled(page) == {"outcome", "success", "levels"}
    for page.levels in ("Dead\nWard\nHome\n", "dead, ward, home"):
        assert settled(page) == {"outcome", "levels"}
        page.recipes()
        assert read(page)["outcome"].tolist() == [3, 1, 2]


@pytest.mark.slow
def test_levels_are_typed_on_the_page(tab, address):
    tab.open(f"{address}/?page=analyze&design=complete-randomization&reps=1000")
    states = "Dead", "In hospital", "Home"
    upload(tab, "arm,y\n" + "".join(f"{'AB'[k % 2]},{states[k % 7 % 3]}\n" for k in range(40)))
    tab.page.get_by_text("If they are ordered, set “Levels, from the lowest up”").wait_for()
    tab.page.locator(".setting-levels textarea").fill("\n".join(states))
    tab.page.keyboard.press("Tab")
    tab.page.get_by_text("are 'Dead', 'In hospital', 'Home', and higher is better").wait_for()
    tab.settle()
    assert "Dead" not in tab.page.url
