import holoviews as hv
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rarlab as rl
from rarlab import plots

DESIGNS = {"coin": rl.DBCD(), "lean": rl.YiWang()}
GRID = rl.Binary([0.7, 0.3, 0.5], 0.4)


def lines(figure):
    return {each.label: each for each in figure if type(each) is hv.Curve and each.label}


def test_curves_hold_the_summary_with_bands_only_if_simulated():
    exact, simulated = rl.exact(DESIGNS, GRID, n=20), rl.simulate(DESIGNS, GRID, n=20, seed=1)
    figure = plots.curves(exact, "reject")
    assert lines(figure)["lean"]["y"].tolist() == exact.summary["reject"][[4, 5, 3]].tolist()
    assert not figure.traverse(specs=[hv.Area])
    band = plots.curves(simulated, "reject").traverse(specs=[hv.Area])[0]
    assert band["y2"] - band["y"] == pytest.approx(
        3.92 * simulated.summary["reject_se"][[1, 2, 0]], rel=1e-4
    )


def test_a_design_keeps_its_color_in_any_company():
    def color(designs):
        return lines(plots.curves(rl.exact(designs, GRID, n=9), "mse"))["lean"].opts["color"]

    assert color(DESIGNS) == color({"lean": rl.YiWang(0.1), "fair": rl.CompleteRandomization()})


def test_a_null_curve_is_one_line_and_a_crossed_grid_is_several():
    rates = np.array([0.2, 0.5, 0.8])
    assert (
        len(lines(plots.curves(rl.exact(rl.YiWang(), rl.Binary(rates, rates), n=9), "reject"))) == 1
    )
    crossed = rl.exact(rl.YiWang(), rl.Binary(rates[:, None], [0.1, 0.9]), n=9)
    assert list(lines(plots.curves(crossed, "reject"))) == ["B = 0.1", "B = 0.9"]


def test_allocation_and_fan_of_a_fair_coin():
    result = rl.exact({"fair": rl.CompleteRandomization()}, GRID, n=[10, 20])
    spread = lines(plots.allocation(result, mean_a=0.5, n=10))["fair"]
    assert spread["y"] == pytest.approx(stats.binom.pmf(range(11), 10, 0.5))
    band = plots.fan(result, coverage=0.8, mean_a=0.5).traverse(specs=[hv.Area])[0]
    assert band["y"] == pytest.approx(stats.binom.ppf(0.1, [10, 20], 0.5) / [10, 20])
    with pytest.raises(ValueError, match=r"no row has mean_a=0\.6"):
        plots.allocation(result, mean_a=0.6)


@pytest.mark.parametrize(
    ("scenario", "n"), [(GRID, 9), (rl.Binary(0.5, 0.4), 9), (rl.Binary(1, 0), [9, 12])]
)
def test_the_default_figure_renders(scenario, n):
    assert hv.render(rl.exact(DESIGNS, scenario, n=n).plot(), "bokeh").references()


def test_lines_of_a_table():
    table = pd.DataFrame({"x": [2, 1, 1, 2], "y": [4, 3, 5, 6], "n": [9, 9, 20, 20]})
    assert lines(plots.lines(table, "x", "y", by="n", title="{braces}"))["n = 9"]["y"].tolist() == [
        3,
        4,
    ]


def test_figures_of_a_monitored_trial_hold_its_numbers():
    trial = rl.Trial(rl.YiWang(), 40, looks=2, stopping=rl.Spending(futility=0))
    result = rl.simulate(trial, rl.Binary(0.7, 0.4), reps=2000, histories=3, seed=1)
    edge = lines(plots.boundaries(trial))["An arm wins above"]
    assert edge["y"].tolist() == trial.boundaries["critical"].tolist()
    bars = plots.stopping(result).traverse(specs=[hv.Area])
    assert max(bar["x"][-1] for bar in bars[: len(bars) // 2]) == pytest.approx(
        result.summary["stop_early"][0]
    )
    assert plots.patients(result).traverse(specs=[hv.Area])[-1]["x"][-1] == pytest.approx(
        result.summary["n_mean"][0]
    )
    first = result.histories.query("trial == 0")["score_a"].dropna()
    assert lines(plots.sample_trials(result, count=1))["A"]["y"][1:].tolist() == first.tolist()
    assert lines(plots.allocation(result)).popitem()[1]["y"].sum() == pytest.approx(1)
    assert hv.render(result.plot(), "bokeh").references()
