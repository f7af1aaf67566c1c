import pytest

import rarlab as rl

FISHER, CUTS = rl.Fisher(0.1), (0, 0.25, 0.5, 0.75, 0.9, 1)


def downloaded(tab):
    return tab.download("Download design", rl.load)


def assert_shows(tab, constraints, n=40, p=0.95, prior=((1, 1), (1, 1))):
    policy = downloaded(tab)
    assert (policy.n, policy.p, policy.prior) == (n, p, prior)
    assert policy.value == pytest.approx(rl.solve_cmdp(n, constraints, p, prior).value, rel=1e-5)
    row = tab.headline()["Constrained (CMDP)"]
    found = rl.exact(policy, rl.Binary(0.6, 0.3), n=n, test=FISHER).summary.loc[0]
    assert row["Successes under the prior"] == f"{policy.value:.2f}"
    assert row["Power"] == f"{found.power:.3f}"
    line = tab.figures()["Mean squared error"][3]
    assert line["y"][line["x"].index(0.6)] == pytest.approx(found.mse)
    shown = tab.page.locator(".limits tbody td:nth-child(3)").all_inner_texts()
    assert shown == [f"{value:.4g}" for value in policy.constraints["achieved"]]
    drawn = tab.page.evaluate(
        """() => [...[...Bokeh.index.all_views()].find(view => view.model.glyph?.type == "Image")
            .model.data_source.data.image[0]]"""
    )
    done = n * 40 // 100
    assert drawn == policy.decisions((done // 2, done - done // 2)).to_numpy().ravel().tolist()


def press(tab, name):
    with tab.changing():
        tab.page.get_by_role("button", name=name).click()


@pytest.mark.slow
def test_each_move_solves_again(tab, address):
    tab.open(f"{address}/?page=optimal&n=35&power=0.4&xi=0.9995")
    for name in ("xi", "xi", "n", "p", "belief_a", "belief_weight"):
        tab.nudge(name)
    assert_shows(tab, [rl.Robustness(1)], p=0.96, prior=((7.15, 3.85), (3.3, 7.7)))
    tab.nudge("p", "ArrowLeft")

    press(tab, "Estimation")
    tab.nudge("xi_1")
    assert_shows(tab, [rl.MeanSquaredError(1.06, rl.CompleteRandomization())])
    press(tab, "By region")
    for name in ("xi_2", "size", "power"):
        tab.nudge(name)
    limits = [rl.AverageSize(FISHER, 0.055), rl.AveragePower(FISHER, 0.41)]
    assert_shows(tab, [*limits, rl.MeanSquaredError(1.01, rl.solve_crdp(40), CUTS)])

    press(tab, "Testing")
    assert_shows(tab, limits)
    press(tab, "At every rate")
    assert_shows(tab, [rl.MaxSize(FISHER, 0.055), limits[1]])


def test_an_infeasible_setting_is_explained_and_can_be_left(tab, address):
    tab.open(f"{address}/?page=optimal&problem=testing&n=30&power=0.9")
    refusal = tab.page.get_by_role("alert").inner_text()
    assert "can meet “Average power at least, 1 − β” = 0.9. Ease that limit." in refusal
    assert "AveragePower" not in refusal
    assert not tab.page.locator(".headline").is_visible()
    press(tab, "Robustness")
    assert tab.page.get_by_role("alert").count() == 0


@pytest.mark.slow
def test_a_long_solve_shows_its_gap_and_can_be_cancelled(tab, address):
    tab.page.goto(f"{address}/?page=optimal&problem=estimation&error=regions&n=150&xi_2=1.05")
    tab.page.get_by_text("Solving: gap").wait_for()
    tab.page.get_by_role("button", name="Cancel").click()
    tab.page.get_by_text("Cancelled").wait_for()
    assert not tab.page.locator(".headline").is_visible()
    press(tab, "Robustness")
    assert downloaded(tab).n == 150
