"""From the first slider to the second look, with no code."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rarlab as rl

ARMS = ["Low dose", "High dose", "Usual care"]
CANCER_ARMS, SEED = ["New drug", "Standard"], 3
ERROR = "Worst type I error, all arms alike"
LATE = 30  # the latest patients of each export, whose outcomes have not come


def redcap_export(path, patients):
    """Those on the low dose die the most. None is given it after the first look."""
    generator, rows = np.random.default_rng(4), []
    for patient in range(patients):
        arm = generator.choice([0, 1, 2] if patient < 200 else [1, 2])
        arm = patient if patient < 3 else arm  # the burn-in
        died = int(generator.random() < [0.6, 0.29, 0.3][arm])
        rows.append((patient + 1, "baseline_arm_1", ARMS[arm], None))
        if patient < patients - LATE:
            rows.append((patient + 1, "day_28_arm_1", None, ["Alive", "Dead"][died]))
    columns = "record_id", "redcap_event_name", "rand_grp", "vs28"
    pd.DataFrame(rows, columns=columns).to_csv(path, index=False)
    return rl.read_trial(path, arm="rand_grp", outcome="vs28", success="Dead", arms=ARMS)


def text_of(path):
    return path.read_text(encoding="utf-8")


def plan(tab, address, folder):
    page, quick = tab.page, "reps=1000&guard_low=0.3&guard_high=0.3"
    tab.open(f"{address}/?page=plan&designs=yi-wang&n=20")
    page.get_by_role("button", name="Three-arm mortality").click()
    page.wait_for_url("**arms=3*")
    tab.open(f"{page.url}&{quick}")
    tab.type("arm_names", ", ".join(ARMS))
    tab.unfold("As it really runs")
    tab.type("delay", LATE)
    for part in (page.get_by_role("status"), page.get_by_label("Download protocol: Thompson")):
        box = part.bounding_box()
        assert 0 < box["y"] < 768
        assert box["x"] + box["width"] < 1366
    shown = tab.headline()
    assert list(shown) == ["Equal allocation", "Thompson"]
    assert all(abs(float(x[ERROR].split()[0]) - 0.05) < 0.03 for x in shown.values())

    protocol = folder / "protocol.rarlab"
    protocol.write_bytes(tab.download("Download protocol: Thompson", Path.read_bytes))
    trial = rl.load(protocol)
    assert (trial.n, trial.looks, trial.better, trial.arms) == (600, 3, "lower", tuple(ARMS))
    assert isinstance(trial.design, rl.Thompson)
    assert shown["Thompson"]["Rejects if"].startswith(f"P(best) > {trial.stopping.superiority},")
    assert shown["Thompson"][ERROR].startswith(f"{trial.size:.3f}")

    with tab.changing():
        page.get_by_role("button", name="Sample size").click()
    size = tab.headline()["Thompson"]["Patients for a power of 0.8"]
    looks = tab.headline()["Thompson"]["Looks after"]
    assert 600 < int(size) < 1100

    with tab.changing():
        page.get_by_role("button", name="Scenarios", exact=True).click()
    two_work = tab.scenarios()["2 effective arms"]["Thompson"]["False claim"]
    assert two_work.endswith("*")
    with tab.changing():
        page.get_by_role("button", name="Patients", exact=True).click()
    null = rl.simulate(trial, rl.Binary(0.3, 0.3, 0.3, delay=LATE), reps=1000, seed=1).summary
    under_null = tab.scenarios()["No effect"]["Thompson"]
    assert under_null["Mean size"].startswith(f"{null['n_mean'][0]:.1f} ±")
    assert under_null["Patients on Usual care"].startswith(f"{null['patients_c'][0]:.1f} ±")

    text = tab.download("Download report", text_of).partition("</head>")[2].partition("Appendix")[0]
    deaths, power = (shown["Thompson"][x] for x in ("Expected deaths or events", "Power"))
    parts = f">{size} (", looks, power, deaths, two_work, "Figure 9.", "Biometrika"
    words = "Thompson sampling is underpowered", "A wrong result", "The usual threshold is"
    assert [x for x in (*parts, *words) if x not in text] == []
    assert [x for x in ("Thompson(", "gray line") if x in text] == []
    return protocol


def take_look(tab, address, export, protocol, record):
    """Come back to the page with a new export, as on the day of a look."""
    page = tab.page
    tab.open(f"{address}/?page=analyze&reps=1000")
    page.locator(".setting-log input").set_input_files(export)
    page.get_by_text("redcap_event_name").last.wait_for()
    page.locator(".setting-protocol input").set_input_files(protocol)
    if record.exists():  # it remembers how the log was read
        page.locator(".setting-record input").set_input_files(record)
        page.get_by_text("Take look 2, and record it").wait_for()
    else:
        page.get_by_label("Arm column").select_option("rand_grp")
        page.get_by_label("Outcome column").select_option("vs28")
        page.get_by_label("Dead", exact=True).check()
    page.get_by_text("The event is 'Dead'").wait_for()
    page.get_by_role("button", name="Take a look").click()
    page.get_by_text("The look is taken").wait_for()


@pytest.mark.slow
def test_plan_a_three_arm_trial_and_then_take_two_looks(tab, address, tmp_path):
    page, export, record = tab.page, tmp_path / "export.csv", tmp_path / "looks.json"
    page.set_default_timeout(180_000)
    protocol = plan(tab, address, tmp_path)
    trial, expected = rl.load(protocol), None
    for patients in (200, 400):
        data = redcap_export(export, patients)
        expected = rl.take_look(data, trial, expected)
        take_look(tab, address, export, protocol, record)
        page.get_by_text(f"Probabilities for patient {patients + 1}").wait_for()
        tab.settle()
        record.write_bytes(tab.download("Download record", Path.read_bytes))
    step = rl.next_allocation(data, trial, record=record)
    pd.testing.assert_frame_equal(
        step.looks, rl.next_allocation(data, trial, record=expected).looks
    )
    assert expected.looks["outcomes"].unique().tolist() == [200 - LATE, 400 - LATE]

    rows = page.locator(".findings:not(.dataframe) tr:visible").all()
    findings = dict(row.locator("td").all_inner_texts() for row in rows)
    verdicts = {(x[:6], x.rpartition(", ")[2]): y for x, y in findings.items()}
    assert verdicts["Look 1", "Low dose"].endswith("dropped")
    assert verdicts["Look 2", "High dose"].endswith("continues")
    advice = page.locator(".advice p").all_inner_texts()
    assert advice[0] == "What to do now: Go on enrolling, but not on Low dose."
    chances = dict(part.rsplit(" ", 1) for part in advice[1].partition(": ")[2].split(", "))
    assert [float(chances[arm]) for arm in ARMS] == pytest.approx(step.probabilities, abs=1e-4)
    assert step.probabilities[0] == 0
    analysis = tab.download("Download report", text_of)
    assert all(text.replace("<", "&lt;") in analysis for text in findings.values())


def adam_exports(trial):
    """Yield a simulated trial as it stood at the events of each look, with a second parameter."""
    truth = rl.Survival(17, 12, accrual=15)
    fixed = rl.Trial(rl.CompleteRandomization(), trial.n, response="survival")
    patients = rl.simulate(fixed, truth, reps=1, seed=SEED, histories=1).patients
    ends = patients["entry"] + patients["response"]
    for events in trial.boundaries["events"]:
        day = np.sort(ends)[events - 1]
        known = patients[patients["entry"] <= day]
        survival = pd.DataFrame(
            {
                "USUBJID": [f"01-{number:03}" for number in range(len(known))],
                "TRT01P": known["arm"].map({"A": CANCER_ARMS[0], "B": CANCER_ARMS[1]}),
                "PARAMCD": "OS",
                "AVAL": np.minimum(known["response"], day - known["entry"]).round(3),
                "CNSR": (ends[known.index] > day).astype(int),
            }
        )
        yield pd.concat([survival, survival.assign(PARAMCD="PFS", AVAL=survival["AVAL"] / 2)])


@pytest.mark.slow
def test_plan_a_survival_trial_take_two_looks_and_read_the_report(tab, address, tmp_path):
    from statsmodels.duration.hazard_regression import PHReg
    from statsmodels.duration.survfunc import survdiff

    page, export, record = tab.page, tmp_path / "adtte.csv", tmp_path / "looks.json"
    page.set_default_timeout(180_000)
    tab.open(f"{address}/?page=plan&designs=yi-wang&n=20")
    page.get_by_role("button", name="Survival", exact=True).click()
    page.wait_for_url("**response=survival*")
    tab.open(f"{page.url.replace('reps=10000', 'reps=1000')}&looks=2")
    tab.type("arm_names", ", ".join(CANCER_ARMS))
    protocol = tmp_path / "protocol.rarlab"
    protocol.write_bytes(tab.download("Download protocol: Fair coin", Path.read_bytes))
    trial = rl.load(protocol)
    assert (trial.response, trial.n, trial.events, trial.looks) == ("survival", 450, 255, 2)

    verdicts = []
    for rows in adam_exports(trial):
        rows.to_csv(export, index=False)
        tab.open(f"{address}/?page=analyze&reps=1000")
        page.locator(".setting-log input").set_input_files(export)
        page.get_by_text("'PARAMCD' tells them apart").wait_for()
        page.locator(".setting-protocol input").set_input_files(protocol)
        if record.exists():  # it remembers the parameter
            page.locator(".setting-record input").set_input_files(record)
        else:
            tab.unfold("Rows and codes")
            page.get_by_label("Choose rows by").select_option("PARAMCD")
            page.get_by_label("OS", exact=True).check()
        log = rows[rows["PARAMCD"] == "OS"]
        page.get_by_text(f"'CNSR' is '0', in {(log['CNSR'] == 0).sum()} of the").wait_for()
        page.get_by_role("button", name="Take a look").click()
        page.get_by_text("The look is taken").wait_for()
        tab.settle()
        record.write_bytes(tab.download("Download record", Path.read_bytes))
        times, events, treated = log["AVAL"], 1 - log["CNSR"], log["TRT01P"] == CANCER_ARMS[0]
        look = rl.LookRecord.load(record).looks.iloc[-1]
        assert look["outcomes"] == events.sum()
        assert look["value"] ** 2 == pytest.approx(survdiff(times, events, treated)[0])
        verdicts.append(look["verdict"])

    rows = page.locator(".findings:not(.dataframe) tr:visible").all()
    findings = dict(row.locator("td").all_inner_texts() for row in rows)
    report = tab.download("Download report", text_of)
    assert verdicts == ["continues", "not superior"]
    assert all(text.replace("<", "&lt;") in report for text in findings.values())
    ratio = np.exp(PHReg(times, treated.astype(float), events, ties="efron").fit().params[0])
    assert f"{ratio:.4g} (95% interval" in report
    assert "Kaplan" in report
    assert [x for x in tab.figures() if "Randomization" in x] == []  # there is no such test
