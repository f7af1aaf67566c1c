import pytest

import rarlab as rl

TESTS = {
    rl.Binary: rl.Wald(smoothing=1, alternative="greater", critical=1.645),
    rl.Exponential: rl.Wald(alternative="greater", critical=1.82),
}
DEFAULTS = {"gamma": 0.25, "zeta": 0.05, "eta": 0.1, "n": 100}


def assert_shows(tab, kind, gamma, zeta, eta, n, burn_in=1, **means):
    a, b = means.values()
    designs = {"Yi–Wang": rl.YiWang(gamma, zeta, eta, burn_in)}
    if kind is rl.Binary:
        designs["RSIHR coin"] = rl.DBCD("rsihr", gamma=100, burn_in=1)
    designs["Equal randomization"] = rl.CompleteRandomization()
    result = rl.evaluate(designs, kind([a, b], b), n=n, test=TESTS[kind], reps=50_000, seed=1)
    table, figures = tab.headline(), tab.figures()
    assert list(table) == list(designs)
    for at, name in enumerate(designs):
        true, null = result.summary.loc[2 * at], result.summary.loc[2 * at + 1]
        expected = [true.share_a, true.share_a_sd, true.reject, null.reject]
        *cells, _, method = table[name].values()
        assert [cell.split()[0] for cell in cells] == [f"{value:.3f}" for value in expected]
        assert ("±" in cells[0]) == (method != "exact") == (kind is rl.Exponential)
        for title, value in (("Power", true.reject), ("Expected share on A", true.share_a)):
            line = figures[title][at]
            assert line["y"][line["x"].index(a)] == pytest.approx(value, abs=1e-12)
        spread = figures["Distribution of the share on A"][at]["y"]
        assert spread == pytest.approx(result.allocation[2 * at].tolist(), abs=1e-12)


def test_each_slider_shows_the_engines_numbers(tab, address):
    settings = DEFAULTS | {"rate_a": 0.6, "rate_b": 0.4}
    tab.open(f"{address}/?page=yi-wang")
    assert_shows(tab, rl.Binary, **settings)
    moves = {"gamma": 0.26, "zeta": 0.055, "eta": 0.105, "n": 102, "rate_a": 0.61, "rate_b": 0.41}
    for name, settings[name] in moves.items():
        tab.nudge(name)
        assert_shows(tab, rl.Binary, **settings)


@pytest.mark.slow
def test_exponential_responses(tab, address):
    settings = DEFAULTS | {"burn_in": 5, "mean_a": 7, "mean_b": 5}
    tab.open(f"{address}/?page=yi-wang")
    with tab.changing():
        tab.page.get_by_role("button", name="Exponential").click()
    assert_shows(tab, rl.Exponential, **settings)
    for name, settings[name] in {"burn_in": 6, "mean_a": 7.1, "mean_b": 5.1}.items():
        tab.nudge(name)
        assert_shows(tab, rl.Exponential, **settings)


@pytest.mark.parametrize("attempt", ["drag", "keys"])
@pytest.mark.slow
def test_the_newest_setting_wins_over_slow_ones(tab, address, attempt):
    tab.open(f"{address}/?page=yi-wang")
    handle = tab.handle("n")
    if attempt == "keys":
        handle.press("End")
        tab.page.wait_for_url("**n=300")
        handle.press("Home")
    else:
        box = handle.bounding_box()
        handle.hover()
        tab.page.mouse.down()
        tab.page.mouse.move(box["x"] + 400, box["y"], steps=25)
        tab.page.mouse.move(1, box["y"], steps=25)
        tab.page.mouse.up()
    tab.page.wait_for_url("**n=20")
    tab.settle()
    tab.page.wait_for_timeout(2000)  # time for a stale result to land, if one could
    assert_shows(tab, rl.Binary, **DEFAULTS | {"n": 20, "rate_a": 0.6, "rate_b": 0.4})
