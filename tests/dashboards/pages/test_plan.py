import pandas as pd
import pytest

import rarlab as rl
from dashboards.pages import plan_settings
from dashboards.pages.plan import PlanPage


def assert_shows(tab, name, design, truth, test, n, **more):
    row = rl.compare(design, truth, n=n, test=test, seed=1, **more).summary.loc[0]
    cells = tab.headline()[name]
    assert cells["Test"] == row["test"]
    heads = {
        "Power": "reject",
        "Worst type I error, all arms alike": "size",
        "Share on better arm": "share_best",
    }
    assert [cells[head].split()[0] for head in heads] == [f"{row[x]:.3f}" for x in heads.values()]


def test_the_first_page_shows_the_engines_numbers(tab, address):
    tab.open(address)
    for name in ("rate_a", "rate_b", "n", "alpha"):
        tab.nudge(name)
    assert_shows(tab, "CRDP", rl.solve_crdp(62), rl.Binary(0.71, 0.36), "best", 62, alpha=0.055)
    assert len(tab.figures()["At equal type I error"][0]["x"]) == 8  # the frontier
    for order in (reversed, list):
        tab.page.get_by_role("button", name="Power").click()
        powers = [row["Power"] for row in tab.headline().values()]
        assert powers == list(order(sorted(powers)))


@pytest.mark.slow
def test_stresses_apply_or_leave_a_design_out(tab, address):
    tab.open(f"{address}/?page=plan&designs=thompson&n=30&test=wald")
    with tab.changing():
        tab.page.get_by_label("TrialMDP").check()
    tab.unfold("As it really runs")
    for name in ("drift", "delay", "missing"):
        tab.nudge(name)
    truth = rl.Binary(0.7, 0.35, drift=0.02, delay=1, missing=0.02)
    assert_shows(tab, "Thompson", rl.Thompson(), truth, rl.Wald(), 30)
    refusal = "TrialMDP cannot run with “Delay, in patients” or “Dropout”"
    assert refusal in tab.page.locator(".refused").inner_text()


def test_ticking_a_design_redraws_the_same_figures(tab, address):
    figures = """() => [...Bokeh.documents[0].all_models]
        .filter(model => model.type == "Figure").map(model => model.id)"""
    tab.open(f"{address}/?page=plan&designs=yi-wang&n=30&alternative=greater")
    before = tab.page.evaluate(figures)
    with tab.changing():
        tab.page.get_by_role("checkbox", name="DBCD").check()
    assert tab.page.evaluate(figures) == before
    assert len(tab.figures()["With its own threshold"]) == 3


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        (
            {"weight_a": 2, "designs": ["permuted-blocks"]},
            rl.Trial(rl.PermutedBlocks(6, (2, 1)), 60, test=rl.Score()),
        ),
        (
            {
                "designs": ["thompson"],
                "burn_in": 0,
                "control_share": 0.4,
                "update_every": 10,
                "better": "lower",
            }
            | {"stopping": "spending", "futile": "yes", "alternative": "greater", "test": "wald"},
            rl.Trial(
                rl.Thompson(burn_in=0, control_share=0.4),
                60,
                test=rl.Wald(alternative="less"),
                update_every=10,
                better="lower",
                looks=3,
                stopping=rl.Spending(futility=0),
            ),
        ),
    ],
)
def test_the_controls_reach_the_trial(settings, expected):
    assert list(rl.Plan(**PlanPage(**settings).plan_settings()).trials.values()) == [expected]


@pytest.mark.parametrize("name", plan_settings._OWN)
def test_each_setting_of_a_design_reaches_it(name):
    (key, *_), setting = plan_settings._OWN[name]
    special = {"target": "urn", "block_size": 6, "highest": 0.8, "discount": 0.9, "burn_in": 3}
    special |= {"control_rule": "sqrt", "thompson_weights": "information", "block_sizes": [4, 6]}
    parameter = PlanPage.param[name]
    value = special.get(name) or parameter.default + parameter.step
    page = PlanPage(designs=[key], n=20, response="normal" if name == "steepness" else "binary")
    before = rl.Plan(**page.plan_settings()).trials
    setattr(page, name, "4, 6" if name == "block_sizes" else value)
    assert page.plan_settings()["settings"][key][setting] == value
    assert rl.Plan(**page.plan_settings()).trials != before


@pytest.mark.parametrize(
    ("query", "name", "key"),
    [
        (
            "designs=crdp&test=score&reps=2000&n=30&rate_a=0.76&rate_b=0.1&drift=0.2&delay=20&alpha=0.1",
            "CRDP",
            "Constrained randomized dynamic programming",
        ),
        (
            "response=normal&designs=dbcd&n=24&mean_a=3&missing=0.1&test=wald&reps=2000",
            "DBCD",
            "Doubly adaptive biased coin",
        ),
    ],
)
@pytest.mark.slow
def test_the_downloads_are_of_the_trial_on_the_screen(tab, address, query, name, key):
    tab.open(f"{address}/?page=plan&{query}")
    shown = tab.headline()[name]
    row = tab.download("Download table", pd.read_csv).loc[0]
    assert (row["rule"], f"{row['reject']:.3f} ± {row['reject_se']:.3f}") == (
        shown["Rejects if"],
        shown["Power"],
    )
    text = tab.download("Download report", lambda path: path.read_text(encoding="utf-8"))
    tab.page.set_content(text)
    printed = {}
    for table in tab.page.locator(".output table").all():
        heads, cells = (table.locator(x).all_inner_texts() for x in ("th", "td"))
        printed |= dict(zip(heads, cells, strict=True)) if len(heads) == len(cells) else {}
    assert printed["Design"] == key
    exec(tab.page.locator(".program").inner_text(), {"print": (again := []).append})
    tables = [each.locator("td").all_inner_texts() for each in tab.page.locator("table").all()]
    assert again[0].tables()["claims"].to_numpy().ravel().tolist() in tables
    assert [
        printed[head]
        for head in (
            "Calibrated: rejects if",
            "Worst error, calibrated",
            "Worst error, usual threshold",
            "Power",
            "Share on A",
        )
    ] == [
        shown[head]
        for head in (
            "Rejects if",
            "Worst type I error, all arms alike",
            "With the usual threshold",
            "Power",
            "Share on better arm",
        )
    ]


@pytest.mark.parametrize(
    ("preset", "expected"),
    [
        ("After EMPRESS", {"count": "outcomes", "update_every": "looks", "n": 14_000}),
        ("After TAILoR", {"stopping": rl.Spending(futility=0, efficacy=[2.782, 2.086])}),
        ("After ESETT", {"totals": (400, 500, 600, 700, 720), "stopping": rl.Posterior(0.975, 0)}),
    ],
)
def test_the_presets_after_real_trials_run(preset, expected):
    page = PlanPage(**PlanPage.presets[preset])
    values = page.recipes()[0].compute({})
    (trial,) = values["plan"].trials.values()
    assert {name: getattr(trial, name) for name in expected} == expected
    assert "Rejects if" in page.headline(values)


def test_the_rules_with_margins_unfold_under_the_stopping_rule():
    page = PlanPage(arms=3, designs=["thompson"], control_rule="sqrt", futility_margin=0.05)
    assert page.sections()["Looks and stopping"] == ["stopping"]
    page.param.update(stopping="posterior", versus="control", after_win="promote")
    page.param.update(thresholds="0.999, 0.99, 0.97", schedule="20, 40")
    (trial,) = rl.Plan(**page.plan_settings()).trials.values()
    rule = rl.Posterior([0.999, 0.99, 0.97], versus="control", futility=0.9, futility_margin=0.05)
    design = rl.Thompson(control_share="sqrt")
    assert trial == rl.Trial(design, 60, looks=[20, 40], stopping=rule, after_win="promote")
    page = PlanPage(noninferiority=0.2, rate_b=0.7, n=30, designs=["yi-wang"])
    assert "with arms worse by 0.2" in page.headline(page.recipes()[-1].compute({}))


@pytest.mark.slow
def test_scenarios_can_be_edited_added_and_removed(tab, address):
    page, query = tab.page, "designs=thompson&n=30&test=conditional&reps=1000&view=scenarios"
    held = rl.calibrate(rl.Trial(rl.Thompson(), 30, test=rl.Conditional()))

    def enter(opener, answer, **typed):
        page.get_by_label(opener, exact=True).click()
        for label, value in typed.items():
            page.locator("dialog").get_by_label(label).fill(str(value))
        page.locator("dialog").get_by_role("button", name=answer).click()

    low = {"Rate on A": 0.1, "Rate on the control": 0.1}
    tab.open(f"{address}/?page=plan&{query}")
    assert list(tab.figures())[:2] == ["Power against the effect", "Size against the effect"]
    with tab.changing():
        enter("Edit Half the effect", "Save", **{"Rate on A": 0.9})
    with tab.changing():
        enter("Add a scenario", "Save", Name="<i>Steep", Drift=0.8, **low)
    with tab.changing():
        enter("Edit Harm", "Remove")
    enter("Add a scenario", "Save", Name="Too steep", Drift=0.6)
    assert "drift=0.6" in page.get_by_role("alert").inner_text()
    page.get_by_label("Add a scenario", exact=True).click()
    assert page.locator("dialog").get_by_label("Name").input_value() == "Too steep"
    tab.open(page.url)
    shown = tab.scenarios()
    power = rl.exact(held, rl.Binary(0.9, 0.35)).summary["reject"][0]
    assert shown["Half the effect"]["Thompson"]["True claim (power)"] == f"{power:.3f}"
    error = rl.simulate(held, rl.Binary(0.1, 0.1, drift=0.8), reps=1000, seed=1).summary.loc[0]
    expected = f"{error['reject']:.3f} ± {error['reject_se']:.3f} *"
    assert shown["<i>Steep"]["Thompson"]["False claim"] == expected
    assert not {"Harm", "Too steep"} & set(shown)
    with tab.changing():
        page.get_by_label("Restore the standard set").click()
    assert "Harm" in tab.scenarios()


def test_a_change_that_no_longer_fits_is_left_out_with_the_reason():
    changes = '{"Mine": {"means": [0.5, 0.4]}}'
    page = PlanPage(view="scenarios", arms=3, designs=["thompson"], n=30, scenarios=changes)
    values = page.recipes()[0].compute({})
    assert "each of the 3 arms" in page.headline(values)
    assert page.report()["scenarios"] == {}
    for text in ("[1]", "{", "[" * 10**5):
        with pytest.raises(ValueError, match="scenarios must hold"):
            PlanPage(view="scenarios", scenarios=text).recipes()


def test_names_and_columns_change_no_number_and_the_list_names_designs_as_the_table_does():
    page = PlanPage(arms=3, designs=["complete-randomization"], n=30, view="scenarios")
    before = repr(page.recipes()[-1].steps)
    page.param.update(arm_names="Low, High, Placebo", columns="patients", protocol="thompson")
    assert repr(page.recipes()[-1].steps) == before
    for settings in ({}, {"arms": 3}, {"weight_a": 2}):
        page = PlanPage(designs=["complete-randomization"], **settings)
        (name,) = rl.Plan(**page.plan_settings(), short_names=True).trials
        assert page.choices()["designs"][name.removesuffix(" 2:1")] == "complete-randomization"
    with pytest.raises(ValueError, match="Type 2 different names"):
        PlanPage(arm_names="Drug, drug").recipes()
    assert next(iter(PlanPage(designs=["dbcd"]).choices()["burn_in"])) == "Default: 2 per arm"
