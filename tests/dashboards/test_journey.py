"""From the first slider to the final analysis, with no code."""

import numpy as np
import pandas as pd
import pytest

import rarlab as rl


def redcap_export(path):
    """Make 400 patients, of whom those on arm 1 die the most and those on arm 2 a little less."""
    generator, rows = np.random.default_rng(4), []
    for patient in range(400):
        arm = generator.choice([1, 2, 3] if patient < 200 else [2, 3])
        arm = patient + 1 if patient < 3 else arm  # the burn-in
        died = int(generator.random() < {1: 0.6, 2: 0.29, 3: 0.3}[arm])
        label = {1: "Low dose", 2: "High dose", 3: "Usual care"}[arm]
        rows.append((patient + 1, "baseline_arm_1", label, None))
        rows.append((patient + 1, "day_28_arm_1", None, ["Alive", "Dead"][died]))
    columns = "record_id", "redcap_event_name", "rand_grp", "vs28"
    pd.DataFrame(rows, columns=columns).to_csv(path, index=False)


def test_plan_a_three_arm_trial_and_then_follow_it(tab, address, tmp_path):
    page = tab.page
    page.set_default_timeout(120_000)
    tab.open(address)
    with tab.changing():
        page.get_by_role("button", name="Three-arm mortality").click()
        page.locator(".setting-reps input").fill("1000")
        page.keyboard.press("Enter")
        page.wait_for_url("**reps=1000*")
    tab.type("guard_low", 0.3)
    tab.type("guard_high", 0.3)
    with tab.changing():
        page.get_by_label("The design in the protocol file").select_option("Thompson")
    shown = tab.headline()
    assert list(shown) == ["Equal allocation", "Thompson"]
    assert all(
        abs(float(row["Worst type I error"].split()[0]) - 0.05) < 0.03 for row in shown.values()
    )

    protocol = tmp_path / "protocol.rarlab"
    protocol.write_bytes(tab.download("Download protocol", lambda path: path.read_bytes()))
    trial = rl.load(protocol)
    assert (trial.n, trial.looks, trial.better, type(trial.design)) == (
        600,
        3,
        "lower",
        rl.Thompson,
    )
    assert shown["Thompson"]["Rejects if"].startswith(f"P(best) > {trial.stopping.superiority},")

    with tab.changing():
        page.get_by_role("button", name="Sample size").click()
    size = tab.headline()["Thompson"]["Patients for a power of 0.8"]
    assert 600 < int(size) < 1100
    report = tab.download("Download report", lambda path: path.read_text(encoding="utf-8"))
    text = report.partition("</head>")[2].partition("Appendix")[0]
    assert all(
        x in text for x in (f">{size}<", shown["Thompson"]["Power"], "Figure 4.", "Biometrika")
    )
    assert "Thompson(" not in text

    redcap_export(tmp_path / "export.csv")
    tab.open(f"{address}/?page=analyze&reps=1000")
    page.locator(".setting-upload input").set_input_files(tmp_path / "export.csv")
    page.get_by_text("redcap_event_name").last.wait_for()
    page.locator(".setting-protocol input").set_input_files(protocol)
    page.get_by_label("Arm column").select_option("rand_grp")
    page.get_by_label("Outcome column").select_option("vs28")
    page.get_by_label("Control arm").select_option("Usual care")
    page.get_by_label("Dead", exact=True).check()
    page.get_by_text("The event is 'Dead'").wait_for()
    page.get_by_text("Probabilities for patient 401").wait_for()
    tab.settle()
    findings = dict(
        row.locator("td").all_inner_texts()
        for row in page.locator(".findings").last.locator("tr").all()
    )
    assert findings["Look 1, after 200 patients, Low dose"].endswith("dropped")
    assert findings["Look 2, after 400 patients, High dose"].endswith("continues")
    data = rl.read_trial(
        tmp_path / "export.csv",
        arm="rand_grp",
        outcome="vs28",
        success="Dead",
        control="Usual care",
    )
    expected = dict(zip(data.arms, rl.next_allocation(data, trial).probabilities, strict=True))
    advice = page.locator(".advice p").all_inner_texts()
    assert advice[0].startswith("What to do now: Go on enrolling, but not on Low dose.")
    chances = dict(part.rsplit(" ", 1) for part in advice[1].partition(": ")[2].split(", "))
    assert {arm: float(x) for arm, x in chances.items()} == pytest.approx(expected, abs=1e-4)
    assert expected["Low dose"] == 0
    analysis = tab.download("Download report", lambda path: path.read_text(encoding="utf-8"))
    assert all(text.replace("<", "&lt;") in analysis for text in findings.values())
