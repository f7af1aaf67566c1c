import holoviews as hv
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rarlab as rl
from rarlab import plots
from rarlab.plots.drawing import pour

DESIGNS = {"coin": rl.DBCD(), "lean": rl.YiWang()}
GRID = rl.Binary([0.7, 0.3, 0.5], 0.4)


def lines(figure):
    return {each.label: each for each in figure if type(each) is hv.Curve and each.label}


def drawn(plot):
    return [{axis: list(each.data_source.data[axis]) for axis in "xy"} for each in plot.renderers]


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


def test_pouring_equals_drawing_afresh():
    old, new = (rl.simulate(DESIGNS, GRID, n=n, seed=1) for n in (10, 50))
    plot, fresh = (hv.render(plots.curves(each, "mse", mark=0.5), "bokeh") for each in (old, new))
    pour(plots.curves.__wrapped__(new, "mse", mark=0.5), plot)
    assert drawn(plot) == drawn(fresh)
    assert plot.y_range.end == fresh.y_range.end
