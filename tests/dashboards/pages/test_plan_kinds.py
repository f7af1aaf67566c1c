"""Ordinal and survival outcomes on the planning page."""

import json
from urllib.parse import parse_qsl

import pytest
from click.testing import CliRunner

import rarlab as rl
from dashboards.pages.plan import PlanPage
from rarlab import cli

LEVELS = [0.25, 0.15, 0.2, 0.25, 0.15]
SURVIVAL = PlanPage.presets["Survival"] | {"reps": 1000}
ORDINAL = PlanPage.presets["Ordinal scale"] | {"reps": 1000}
STRATA = {"strata": "Early, Late", "strata_controls": "12, 6", "strata_effects": "1, 0"}


def shown(**settings):
    return {x for names in PlanPage(**settings).sections().values() for x in names}


def plan_of(**settings):
    return PlanPage(**settings).recipes()[-1].steps["plan"]


def test_only_the_controls_that_apply_are_shown():
    own = {"events", "last_follow_up", "survival_accrual", "survival_shape", "survival_loss"}
    assert shown(response="survival") - shown() == own | {"median_a", "median_b"}
    assert shown(response="ordinal") - shown() == {"odds_ratio_a", "ordinal_levels"}
    absent = {"delay", "follow_up", "accrual", "missing", "after_drop", "test", "count", "gamma"}
    assert not shown(**SURVIVAL, arms=3, follow_up=2) & absent
    page = PlanPage(response="survival", delay=5, follow_up=2, missing=0.1, test="fisher")
    assert "ratio" in page.caption("noninferiority")
    page.designs = list(page.param["designs"].objects)
    plan = page.recipes()[-1].steps["plan"]
    assert list(plan.designs) == list(page.choices()["designs"].values())
    assert (len(plan.trials), plan.refused) == (6, {})


def test_the_address_and_the_code_carry_a_survival_plan():
    settings = SURVIVAL | {"survival_shape": 2.0, "survival_loss": 0.01, "last_follow_up": 20.0}
    settings |= {"schedule": "100, 150, ...", "noninferiority": 1.25}
    page = PlanPage()
    assert page.read_query(dict(parse_qsl(PlanPage(**settings).query()[1:])[1:])) == []
    plan = page.recipes()[-1].steps["plan"]
    assert plan.scenario == rl.Survival(17, 12, accrual=15, shape=2, loss=0.01)
    ending = {"events": 255, "follow_up": 20, "looks": [100, 150, 200, 250], "update_every": 50}
    rule = {"test": rl.LogRank(0.025, "greater"), "stopping": rl.Spending(), "noninferiority": 1.25}
    assert plan.trials["Thompson"] == rl.Trial(rl.Thompson(0.5, 0.2), 450, **ending, **rule)
    assert "model={'accrual': 15.0, 'shape': 2.0, 'loss': 0.01}" in page.recipes()[-1].code()


def test_strata_are_given_by_their_medians_or_odds_ratios():
    early, late = plan_of(**SURVIVAL, **STRATA, survival_shape=2.0).scenario.scenarios.values()
    assert [*early.medians[0], *late.medians[0]] == pytest.approx([17, 12, 6, 6])
    halved = STRATA | {"strata_controls": "1, 0.5", "strata_effects": "1, 2"}
    late = plan_of(**ORDINAL, **halved).scenario.scenarios["Late"]
    assert late.odds_ratios[0] == pytest.approx([0.5 * 1.6**2, 0.5])


@pytest.mark.parametrize(
    ("settings", "values", "truth"),
    [
        (
            SURVIVAL,
            "20 10 30 2 0.01 1",
            rl.Survival(20, 10, accrual=30, shape=2, loss=0.01, drift=1),
        ),
        (ORDINAL, "2 1 -3 5 0.1", rl.Ordinal(2, 1, levels=LEVELS, drift=-3, delay=5, missing=0.1)),
    ],
)
def test_the_editor_takes_the_kinds_own_numbers(settings, values, truth):
    page = PlanPage(**settings)
    page.act({"action": "Save", "name": "", "taken": [], "values": ["Mine", *values.split()]})
    assert plan_of(**settings).scenarios(json.loads(page.scenarios)) == {"Mine": truth}


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        (SURVIVAL | {"events": 451}, "must not be above “Patients, n”"),
        (SURVIVAL | {"events": 0}, "Set “Events at the end"),
        (SURVIVAL | {"schedule": "100, 300"}, "must not pass “Events at the end"),
        (SURVIVAL | {"noninferiority": 1.0}, "1 is no margin"),
        (SURVIVAL | {"drift": -12.0}, "“Median time on the control” plus “Drift"),
        (SURVIVAL | STRATA | {"strata_controls": "12, 0"}, "the stratum 'Late'"),
        (SURVIVAL | {"designs": ["crdp"]}, "Tick at least one"),
        (ORDINAL | {"ordinal_levels": "0.5, half"}, "lowest first” must have numbers"),
        (ORDINAL | {"ordinal_levels": "0.5, 0.6"}, "must add up to 1"),
        (ORDINAL | {"ordinal_levels": ""}, "from 2 to 40 chances"),
    ],
)
def test_a_wrong_entry_is_refused_by_its_control(settings, reason):
    page = PlanPage(**settings)
    with pytest.raises(ValueError) as refusal:
        page.recipes()
    assert reason in page.reworded(page.explained(refusal.value))


@pytest.mark.slow
@pytest.mark.parametrize("view", ["compare", "size", "scenarios"])
@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (SURVIVAL | STRATA, "Events"),
        (ORDINAL | {"stopping": "none", "noninferiority": 1.25, "arms": 3}, "odds ratio"),
    ],
)
def test_every_view_has_its_table_and_its_protocol(settings, words, view):
    page = PlanPage(**settings, view=view, columns="outcomes")
    values = page.recipes()[0].compute({})
    assert words in page.headline(values)
    assert page.saved(values).response == settings["response"]


@pytest.mark.slow
@pytest.mark.parametrize("view", ["compare", "size"])
def test_events_that_are_out_of_reach_are_warned_of(view):
    def warns(loss):
        page = PlanPage(
            **SURVIVAL | {"designs": ["permuted-blocks"]}, view=view, survival_loss=loss
        )
        return "too many patients are lost" in page.headline(page.recipes()[0].compute({}))

    assert (warns(0.0), warns(0.06)) == (False, True)


@pytest.mark.slow
def test_a_visitor_plans_a_survival_trial_and_goes_back(tab, address):
    tab.open(f"{address}/?page=plan&reps=1000&designs=permuted-blocks,yi-wang")
    with tab.changing():
        tab.page.locator(".setting-response select").select_option(label="Survival")
    assert tab.page.get_by_label("Yi–Wang", exact=True).count() == 0
    tab.type("events", 40)
    trial = tab.download("Download protocol: Permuted", rl.load)
    assert (trial.events, trial.n, type(trial.test)) == (40, 60, rl.LogRank)
    row = rl.simulate(trial, rl.Survival(17, 12, accrual=15), reps=4000, seed=2).summary.loc[0]
    cells = tab.headline()["Permuted blocks"]
    for head, column in {"Events on A": "events_a", "Mean duration": "duration_mean"}.items():
        assert float(cells[head].split()[0]) == pytest.approx(row[column], abs=0.5)
    listed = tab.download("allocation list: Permuted", lambda path: path.read_text())
    assert listed.count("\n") > 60
    for _ in range(2):
        with tab.changing():
            tab.page.go_back()
    tab.page.locator(".headline").get_by_text("Yi–Wang").wait_for()
    assert list(tab.headline()) == ["Permuted blocks", "Yi–Wang"]


@pytest.mark.slow
def test_the_report_takes_the_pages_survival_plan(tmp_path):
    small = {"n": 80, "events": 50, "last_follow_up": 30.0, "designs": ["permuted-blocks"]}
    parameters = PlanPage(**SURVIVAL | small).report() | {"quick": True}
    words = [x for pair in parameters.items() for x in ("-p", *map(str, pair))]
    run = CliRunner().invoke(cli.main, ["report", "plan_trial", "-o", str(tmp_path), *words])
    assert run.exit_code == 0, run.output
    text = (tmp_path / "plan_trial.html").read_text("utf-8")
    assert f"The hazard ratio is {12 / 17:.3g} for A" in text
    assert "<th>Events on Control</th>" in text


@pytest.mark.slow
def test_the_report_of_an_ordinal_plan_tells_of_its_strata_and_its_source(tmp_path):
    small = {"n": 80, "looks": 2, "designs": ["permuted-blocks"], "strata": "Mild, Severe"}
    parameters = PlanPage(**ORDINAL | small).report() | {"quick": True}
    words = [x for pair in parameters.items() for x in ("-p", *map(str, pair))]
    run = CliRunner().invoke(cli.main, ["report", "plan_trial", "-o", str(tmp_path), *words])
    assert run.exit_code == 0, run.output
    text = (tmp_path / "plan_trial.html").read_text("utf-8").partition("Appendix")[0]
    assert "by arm, by stratum and by the drift" in text
    assert "no covariates or centers" not in text
    assert "<li>Whitehead (1993)" in text
