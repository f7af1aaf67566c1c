"""Strata, random blocks, saved places and the allocation list, on the two pages for a trial."""

import re
from urllib.parse import parse_qsl

import pandas as pd
import pytest
from playwright.sync_api import expect

import rarlab as rl
from dashboards.frame.recipe import Upload, file_of
from dashboards.pages.analyze import AnalyzePage
from dashboards.pages.plan import PlanPage

SETTINGS = {
    "designs": ["permuted-blocks", "thompson"],
    "strata": "Mild, <b>Severe",
    "strata_shares": "0.75, 0.25",
    "strata_controls": "0.5, 0.1",
    "strata_effects": "1, 0",
    "adapt": "within",
    "block_sizes": "4, 6",
    "test": "score",
    "reps": 1000,
}
TRUTH = rl.Strata({"Mild": rl.Binary(0.85, 0.5), "<b>Severe": rl.Binary(0.1, 0.1)}, [0.75, 0.25])


def test_the_address_and_the_code_carry_the_strata():
    page = PlanPage()
    assert page.read_query(dict(parse_qsl(PlanPage(**SETTINGS).query()[1:])[1:])) == []
    plan = page.recipes()[-1].steps["plan"]
    assert plan.scenario == TRUTH
    own = {"test": rl.Score(), "strata": TRUTH.labels, "adapt": "within"}
    assert plan.trials["Permuted blocks"] == rl.Trial(rl.PermutedBlocks([4, 6]), 60, **own)
    assert "'Mild': {'share': 0.75, 'control': 0.5, 'effect': 1.0}" in page.recipes()[-1].code()


def test_the_further_controls_appear_only_where_they_apply():
    def shown(**settings):
        return {x for names in PlanPage(**settings).sections().values() for x in names}

    assert not shown() & {"strata_shares", "adapt", "after_drop", "block_sizes"}
    assert shown(strata="a, b") - shown() == {*SETTINGS} - {*shown(), "block_sizes"}
    assert "adapt" not in shown(strata="a, b", designs=["permuted-blocks"])
    assert "after_drop" in shown(arms=3, stopping="spending")
    assert "after_drop" not in shown(arms=3, stopping="spending", designs=["thompson"])


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"strata": "a, A"}, "different names under “Strata”"),
        ({"strata_shares": "1"}, "a number for each of the 2 strata"),
        ({"strata_shares": "0.5, 0.6"}, "“Strata”: shares must add up to 1"),
        ({"strata_controls": "0.9, 0.1"}, "the stratum 'Mild'"),
        ({"strata_effects": "nan, 1"}, "effect must be"),
        ({"block_sizes": "4, x"}, "whole numbers"),
        ({"test": "fisher"}, "With “Strata”"),
    ],
)
def test_a_wrong_entry_is_refused_by_its_control(settings, reason):
    page = PlanPage(**SETTINGS | settings)
    with pytest.raises(ValueError) as refusal:
        page.recipes()
    assert reason in page.reworded(page.explained(refusal.value))


@pytest.mark.slow
def test_the_page_shows_each_stratum_and_gives_a_list_with_its_seed(tab, address):
    tab.open(f"{address}/{PlanPage(**SETTINGS).query()}")
    rows = tab.scenarios()
    assert list(rows) == list(TRUTH.labels)
    assert float(rows["Mild"]["Thompson"]["Patients"].split()[0]) == pytest.approx(45, abs=0.5)
    shares = [float(x["Thompson"]["Share on A"].split()[0]) for x in rows.values()]
    assert shares[0] > 0.7
    assert shares[1] == pytest.approx(0.5, abs=0.03)
    first, again = (tab.download("allocation list: Permuted", pd.read_csv) for _ in range(2))
    notice = tab.page.locator(".notice").inner_text()
    assert "unblind" in notice
    seed = int(re.search(r"is (\d{20,})", notice)[1])
    trial = tab.download("Download protocol: Permuted", rl.load)
    assert first.to_dict() == again.to_dict() == rl.allocation_list(trial, seed=seed).to_dict()
    tab.page.get_by_label("allocation list: Thompson").click()
    assert "Thompson adapts after every patient" in tab.page.get_by_role("alert").inner_text()
    tab.type("strata_shares", "0.5, 0.5")
    tab.page.go_back()  # the address changes before the server answers
    shown = tab.page.locator(".setting-strata_shares input")
    expect(shown).to_have_value("0.75, 0.25", timeout=90_000)


def test_the_analyze_page_crosses_columns_and_gives_each_stratums_probabilities():
    trial = rl.Trial(rl.PermutedBlocks(4), 20, arms=["Drug", "Placebo"], strata=["N / x", "S / x"])
    page, log = AnalyzePage(), Upload(b"arm,outcome,site,grade\nDrug,1,N,x\nPlacebo,0,S,x\n")
    log.name = "log.csv"
    page.state.upload("log", log)
    page.state.upload("protocol", file_of(trial, "protocol.rarlab"))
    page.param.update(block="site", crossed=["grade"])
    shown = page.headline(page.recipes()[1].compute({}))
    assert re.search(r"N / x\D+0.3333\D+0.6667\D+S / x\D+0.6667\D+0.3333", shown)
