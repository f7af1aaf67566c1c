"""What a new user does on the planning page, step by step."""

import json
from urllib.parse import quote

import pytest
from playwright.sync_api import expect
from scipy.stats import multivariate_normal

import rarlab as rl
from dashboards.frame.controls import plain_number
from dashboards.pages.plan import PlanPage
from rarlab.support.messages import message_of

QUICK = "?page=plan&reps=2000&test=score"
HAS_AXIS = "label => [...Bokeh.documents[0].all_models].some(model => model.axis_label == label)"


def download(tab, label):
    with tab.page.expect_download() as waiting:
        tab.page.get_by_text(label).or_(tab.page.get_by_label(label)).click()
    return waiting.value


def slider(tab, name):
    handle = tab.handle(name)
    return [float(handle.get_attribute(f"aria-value{x}")) for x in ("min", "now", "max")]


@pytest.mark.slow
def test_a_trial_is_typed_in_its_own_units(tab, address):
    tab.open(f"{address}/{QUICK}&response=normal&designs=permuted-blocks")
    typed = {"sd": "15", "mean_a": "135", "mean_b": "−2", "alpha": "0.005", "n": "1,000"}
    for name, text in typed.items():
        tab.type(name, text)
    assert slider(tab, "mean_b")[0] < -2 < 135 < slider(tab, "mean_a")[2]
    tab.type("mean_b", "131.5")
    tab.nudge("mean_a")
    low, now, high = slider(tab, "mean_a")
    assert (90 <= low < 131.5, now, 135.5 < high <= 180) == (True, 135.5, True)
    expect(tab.page.locator(".setting-alpha .noUi-tooltip")).to_have_text("0.005")
    expect(tab.page.locator(".setting-n .noUi-tooltip")).to_have_text("1000")
    row = tab.headline()["Permuted blocks"]
    assert row["Mean response"] == "133.50"
    assert float(row["Power"].split()[0]) == pytest.approx(0.92, abs=0.05)  # Φ(4.216 − 2.807)
    assert row["Worst type I error, all arms alike"].startswith("0.00")


@pytest.mark.slow
def test_a_slider_with_uneven_steps_shows_its_value(tab, address):
    tab.page.goto(f"{address}/?page=optimal&problem=robustness&xi=0.997&n=20")
    bubble = tab.page.locator(".setting-xi .noUi-tooltip")
    expect(bubble).to_have_text("0.997", timeout=60_000)
    tab.type("xi", "0.996")
    expect(bubble).to_have_text("0.996")
    tab.nudge("xi")
    assert "xi=0.997" in tab.page.url


@pytest.mark.slow
def test_a_size_is_sought_as_far_as_n_goes_and_names_its_download(tab, address):
    trial = "response=normal&mean_a=0.06&mean_b=0&designs=complete-randomization"
    tab.open(f"{address}/{QUICK}&{trial}&view=size")
    size = int(tab.headline()["Fair coin"]["Patients for a power of 0.8"])
    assert size == pytest.approx(4 * (1.96 + 0.8416) ** 2 / 0.06**2, rel=0.15)
    file = download(tab, "Download protocol: Fair coin")
    assert file.suggested_filename == f"protocol-fair-coin-n{size}.rarlab"
    assert rl.load(file.path()).n == size


@pytest.mark.slow
def test_typed_boundaries_are_kept_on_request_with_their_true_error(tab, address):
    trial = "response=normal&n=300&mean_a=1.3&designs=permuted-blocks&stopping=spending"
    tab.open(f"{address}/?page=plan&test=score&{trial}")
    tab.type("efficacy", "3, 3, 2.2")
    assert (
        "changed your thresholds 3, 3, 2.2 to about 2.7" in tab.page.locator(".notice").inner_text()
    )
    with tab.changing():
        tab.page.locator(".setting-calibration select").select_option(label="Keep them as given")
    assert tab.page.locator(".notice").count() == 0
    correlation = [[(min(i, j) / max(i, j)) ** 0.5 for i in (1, 2, 3)] for j in (1, 2, 3)]
    true = 1 - multivariate_normal(cov=correlation).cdf([3, 3, 2.2], lower_limit=[-3, -3, -2.2])
    shown = tab.headline()["Permuted blocks"]["Worst type I error, all arms alike"]
    assert float(shown.split()[0]) == pytest.approx(true, abs=0.004)
    assert tab.download("Download protocol: Permuted", rl.load).stopping.efficacy == (3, 3, 2.2)


@pytest.mark.slow
def test_names_reach_sliders_and_figures_and_blocks_stay_under_grouped_updates(tab, address):
    trial = "designs=permuted-blocks,thompson&n=30&update_every=10&stopping=spending"
    tab.open(f"{address}/{QUICK}&{trial}")
    tab.type("arm_names", "Drug, Placebo")
    assert list(tab.headline()) == ["Permuted blocks", "Thompson"]
    expect(tab.page.locator(".setting-rate_b")).to_contain_text("Rate on Placebo")
    expect(tab.page.locator(".setting-weight_a")).to_contain_text("weight of Drug")
    expect(tab.page.locator(".key")).to_contain_text(["Drug wins", "Drug Placebo"])
    for label, name in {
        "Download protocol: Thompson": "protocol-thompson-n30.rarlab",
        "Download protocol: Permuted blocks": "protocol-permuted-blocks-n30.rarlab",
        "Download table": "compare-permuted-blocks-thompson-n30.csv",
    }.items():
        assert download(tab, label).suggested_filename == name
    with tab.changing():
        tab.page.get_by_role("button", name="Scenarios", exact=True).click()
    tab.page.wait_for_function(HAS_AXIS, arg="Rate difference, Drug minus Placebo")


@pytest.mark.slow
def test_no_scenario_repeats_and_the_last_one_leaves_restore(tab, address):
    names = rl.Plan(["thompson"], [0.7, 0.7, 0.35], 30).standard_scenarios
    assert "2 effective arms" not in names
    gone = quote(json.dumps({x: None for x in names if x != "Harm"}))
    trial = "designs=thompson&n=30&arms=3&rate_2=0.7&view=scenarios"
    tab.open(f"{address}/{QUICK}&{trial}&scenarios={gone}")
    with tab.changing():
        tab.page.get_by_label("Edit Harm").click()
        tab.page.locator("dialog").get_by_role("button", name="Remove").click()
    assert list(tab.scenarios()) == ["Planned effect"]
    with tab.changing():
        tab.page.get_by_label("Restore the standard set").click()
    assert list(tab.scenarios()) == names


@pytest.mark.slow
def test_the_report_judges_the_planned_power_after_that_row_is_edited(tab, address):
    tab.open(f"{address}/{QUICK}&designs=complete-randomization&n=30&view=scenarios")
    with tab.changing():
        tab.page.get_by_label("Edit Planned effect", exact=True).click()
        tab.page.locator("dialog").get_by_label("Rate on A").fill("0.99")
        tab.page.locator("dialog").get_by_role("button", name="Save").click()
    file = download(tab, "Download report")
    assert file.suggested_filename == "report-complete-randomization-n30.html"
    trial = rl.calibrate(rl.Trial(rl.CompleteRandomization(), 30, test=rl.Score()))
    planned, edited = rl.exact(trial, rl.Binary([0.7, 0.99], 0.35)).summary["power"]
    text = file.path().read_text(encoding="utf-8")
    assert f"is underpowered: it has {planned:.1%}" in text
    assert f"another truth, under which the power is {edited:.1%}" in text


@pytest.mark.slow
def test_a_superiority_margin_and_refusals_on_the_page(tab, address):
    tab.open(f"{address}/{QUICK}&designs=yi-wang,permuted-blocks&n=30&block_size=5")
    assert "“Block size” must be a multiple of 2" in tab.page.locator(".refused").inner_text()
    tab.type("superiority_margin", "0.1")
    assert "with arms better by 0.1" in tab.page.locator(".caption").inner_text()
    assert tab.download("Download protocol: Yi", rl.load).superiority_margin == 0.1
    tab.type("noninferiority", "0.1")
    assert "“Superiority margin (0: none)”" in tab.page.get_by_role("alert").inner_text()


@pytest.mark.parametrize(
    ("settings", "control"),
    [
        ({"delay": 5, "follow_up": 2}, "follow_up"),
        ({"designs": ["permuted-blocks"], "block_size": 5}, "block_size"),
        ({"designs": ["permuted-blocks"], "block_size": 4, "weight_a": 2}, "block_size"),
        ({"designs": ["thompson"], "arms": 3, "thompson_floor": 0.4}, "thompson_floor"),
        ({"designs": ["trial-mdp"], "n": 20, "missing": 0.1}, "missing"),
        ({"response": "exponential", "mean_b": -2, "arm_names": "New, Old"}, "mean_b"),
        ({"drift": 0.4}, "drift"),
        ({"guard_low": 0.6, "guard_high": 0.4}, "guard_low"),
        ({"alpha": 0.001, "reps": 1000}, "reps"),
        ({"superiority_margin": 1.5}, "superiority_margin"),
        ({"stopping": "spending", "efficacy": "3, 2"}, "efficacy"),
        ({"stopping": "spending", "schedule": "30, 90"}, "schedule"),
        ({"stopping": "posterior", "thresholds": "high"}, "thresholds"),
    ],
)
def test_a_refusal_names_the_control(settings, control):
    page = PlanPage(**settings)
    with pytest.raises(ValueError, match=r"\w") as refusal:
        page.recipes()[0].compute({})
    assert f"“{page.caption(control)}”" in page.reworded(message_of(refusal.value))


@pytest.mark.parametrize("view", ["compare", "size", "scenarios"])
def test_posterior_thresholds_can_be_kept_in_every_view(view):
    rule = {"stopping": "posterior", "thresholds": "0.999, 0.99, 0.97", "calibration": "keep"}
    page = PlanPage(designs=["thompson"], n=30, view=view, alpha=0.1, **rule)
    values = page.recipes()[0].compute({})
    assert "notice" not in page.headline(values)
    assert page.saved(values).stopping.superiority == (0.999, 0.99, 0.97)


def test_commas_mark_thousands_or_decimals():
    typed = {"1,000": 1000, "0,005": 0.005, "−1,250.5": -1250.5, "2,5": 2.5, "1 000": 1000}
    assert {x: float(plain_number(x, 1e8)) for x in typed} == typed
    assert plain_number("1,050", 2) == "1.050"
    for text, looks in {"1,000, 2,500": [1000, 2500], "50,100": [50, 100]}.items():
        page = PlanPage(stopping="spending", n=3000, schedule=text)
        assert page.plan_settings()["looks"] == looks


@pytest.mark.slow
def test_pilot_data_shape_the_responses_and_survive_a_wrong_file(tab, address):
    def upload(text):
        file = {"name": "pilot.csv", "mimeType": "text/csv", "buffer": text.encode()}
        tab.page.locator(".setting-pilot input").set_input_files(file)

    tab.open(f"{address}/{QUICK}&response=normal&mean_a=1.5&designs=permuted-blocks&n=100")
    upload("id,days\n" + "".join(f"{k},{x}\n" for k, x in enumerate([0, 0, 0, 0, 20] * 4 + [""])))
    expect(tab.page.get_by_role("alert")).to_contain_text("Column of the pilot data")
    tab.page.locator(".setting-pilot_column select").select_option("days")
    caption = tab.page.get_by_text("resampled from the 20 values")
    expect(caption).to_contain_text("mean is 4 and SD 8", timeout=120_000)
    tab.page.get_by_text("Up to date").wait_for(timeout=120_000)
    assert tab.page.evaluate(HAS_AXIS, "days")
    assert (slider(tab, "mean_a")[1], slider(tab, "mean_b")[1]) == (8, 4)
    assert float(tab.headline()["Permuted blocks"]["Mean response"].split()[0]) == 6
    assert "days" not in tab.page.url
    assert "source=pilot" in tab.page.url
    assert PlanPage(response="normal", source="pilot").obstacle()
    upload("no numbers")
    expect(tab.page.get_by_role("alert")).to_contain_text("no column of numbers")
    expect(caption).to_be_visible()
    tab.page.locator(".setting-pilot").get_by_text("Remove").click()
    expect(caption).to_have_count(0, timeout=60_000)
    assert slider(tab, "sd")[1] == 8
