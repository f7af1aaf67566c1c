import pytest

import rarlab as rl


def assert_shows(tab, effect, sd, b, burn_in, n, corrected=False):
    designs = rl.ReinforcedUrn(burn_in), rl.MeanDifference(b, burn_in=burn_in, sd=sd)
    common = {"n": n, "test": rl.ZTest(sd=sd, alternative="greater"), "reps": 20_000, "seed": 1}
    table, figures = tab.headline(), tab.figures()
    for at, (design, cells) in enumerate(zip(designs, table.values(), strict=True)):
        power, level = rl.simulate(design, rl.Normal([1 + effect, 1], 1, sd=sd), **common).summary[
            "reject"
        ]
        truth = rl.Normal(1 + effect, 1, sd=sd)
        row = rl.zones(design, truth, max_n=4 * n, correct_level=corrected, **common).summary.loc[0]
        expected = [
            f"{power:.3f}",
            f"{level:.3f}",
            f"{row.n_star:.0f}",
            f"{row.default_n:.0f}",
            f"{row.worse_median:.0f}",
            row.zone,
        ]
        assert [cell.split()[0] for cell in cells.values()][:-1] == expected
        line = figures["Size for equal power (dotted: equal arms)"][1 + at]
        assert line["y"][line["x"].index(pytest.approx(effect))] == row.n_star


@pytest.mark.slow
def test_each_control_shows_the_engines_numbers(tab, address):
    settings = {"effect": 0.2, "sd": 0.25, "b": 0.915, "burn_in": 3, "n": 50}
    tab.open(f"{address}/?page=continuous")
    for name, settings[name] in {
        "effect": 0.21,
        "sd": 0.26,
        "b": 0.92,
        "burn_in": 4,
        "n": 52,
    }.items():
        tab.nudge(name)
        assert_shows(tab, **settings)
    with tab.changing():
        tab.page.get_by_role("button", name="Corrected").click()
    assert_shows(tab, **settings, corrected=True)


@pytest.mark.slow
def test_a_size_past_the_search_is_reported(tab, address):
    tab.open(f"{address}/?page=continuous&b=3&burn_in=1&n=30&effect=0.3")
    assert tab.headline()["Mean difference"]["Zone"] == "not reached"


def test_a_capped_power_does_not_read_as_a_saving(tab, address):
    tab.open(f"{address}/?page=continuous&effect=0.5")
    row = tab.headline()["Reinforced urn"]
    assert (row["Equal arms need"], row["Zone"]) == ("23", "green, power capped")
    assert "is no saving" in tab.page.locator(".caption").inner_text()
    equal_arms = tab.figures()["Size for equal power (dotted: equal arms)"][0]
    assert equal_arms["y"][equal_arms["x"].index(pytest.approx(0.5))] == 23


@pytest.mark.slow
def test_a_design_behind_on_both_counts_is_red_and_uncorrected_columns_say_so(tab, address):
    tab.open(f"{address}/?page=continuous&effect=0.8&burn_in=10&level=corrected")
    row = tab.headline()["Reinforced urn"]
    assert int(row["n* (interval)"].split()[0]) == 20 > int(row["Equal arms need"])
    assert row["Zone"] == "red, behind equal arms"
    assert list(row)[:2] == ["Power at n, uncorrected", "Type I error at n, uncorrected"]
