import pytest

import rarlab as rl

SETTINGS = {"target": "rsihr", "gamma": 2, "n": 100, "rate_a": 0.7, "rate_b": 0.4}


def assert_shows(tab, target, gamma, n, rate_a, rate_b, extra=()):
    designs = [rl.RandomizedPlayTheWinner(), rl.DropTheLoser(), rl.DBCD(target, gamma), *extra]
    table, figures = tab.headline(), tab.figures()
    for at, (design, cells) in enumerate(zip(designs, table.values(), strict=True)):
        scenario = rl.Binary([rate_a, rate_b], rate_b)
        result = rl.evaluate(design, scenario, n=n, test=rl.Score(), reps=20_000, seed=1)
        true, null, limit = (
            result.summary.loc[0],
            result.summary.loc[1],
            design.limit(scenario)["share_a"][0],
        )
        expected = [true.share_a, limit, true.share_a_sd, true.reject, null.reject]
        assert [cell.split()[0] for cell in cells.values()][:-1] == [f"{x:.3f}" for x in expected]
        assert (cells["Method"] == "exact") == (true.method == "exact")
        assert figures["Final allocation"][at]["y"] == result.allocation[0].tolist()
        median, guide = figures["Allocation paths"][2 * at : 2 * at + 2]
        assert (median["y"][-1], guide["y"][0]) == (result.quantiles([0.5]).iloc[0, 0] / n, limit)


@pytest.mark.slow
def test_each_control_shows_the_engines_numbers(tab, address):
    settings = dict(SETTINGS)
    tab.open(f"{address}/?page=urns")
    for name, settings[name] in {"gamma": 2.5, "n": 102, "rate_a": 0.71, "rate_b": 0.41}.items():
        tab.nudge(name)
        assert_shows(tab, **settings)
    with tab.changing():
        tab.page.get_by_role("button", name="Neyman").click()
    with tab.changing():
        tab.page.get_by_text("Efficient coin").click()
    assert "designs=rpw,dtl,dbcd,erade" in tab.page.url
    assert_shows(tab, **settings | {"target": "neyman"}, extra=[rl.ERADE("neyman")])


def test_no_design_is_explained_and_recovers(tab, address):
    tab.open(f"{address}/?page=urns&designs=&rate_a=1&rate_b=1")
    assert "Tick at least one design" in tab.page.get_by_role("alert").inner_text()
    with tab.changing():
        tab.page.get_by_text("Play-the-winner", exact=True).click()
    assert tab.headline()["Play-the-winner"]["Its limit"] == "none"
