"""Every kind of figure keeps its words and its legend in a file."""

import functools
import inspect
import subprocess
import sys
from xml.etree import ElementTree

import holoviews as hv
import numpy as np
import pandas as pd
import pytest

import rarlab as rl
from rarlab import plots
from rarlab.plots import paper
from rarlab.plots.labeling import labeled
from rarlab.plots.rendering import draw
from rarlab.plots.sketch import Sketch, band, bar, from_text, line
from rarlab.plots.style import Style
from tests.analysis.published import freireich

ODD = "$5 & 10%_a $6"
DESIGNS = {"Fair": rl.CompleteRandomization(), ODD: rl.Thompson(floor=0.1), "_Urn": rl.YiWang()}
TWO = dict(list(DESIGNS.items())[:2])
TRUTH = rl.Binary(0.8, 0.3)
MONITORED = rl.Trial(rl.CompleteRandomization(), 30, looks=3, stopping=rl.Spending())
RUN = {"reps": 200, "seed": 1}


@functools.cache
def grid():
    return rl.simulate(DESIGNS, rl.Binary([0.4, 0.6, 0.8], 0.3), n=[10, 20], **RUN)


@functools.cache
def monitored():
    return rl.simulate(MONITORED, TRUTH, histories=6, **RUN)


@functools.cache
def compared():
    return rl.compare(TWO, TRUTH, n=16)


@functools.cache
def checked(vary):
    trials = {name: rl.Trial(design, 16) for name, design in TWO.items()}
    return rl.operating_characteristics(trials, around=TRUTH, vary=vary, **RUN)


@functools.cache
def zones():
    return rl.zones(TWO, rl.Binary([0.7, 0.8, 0.9], 0.2), n=16, max_n=60, **RUN)


@functools.cache
def analysis():
    return rl.analyze(rl.read_trial(rl.michigan_ecmo()), rl.RandomizedPlayTheWinner(), **RUN)


def sizes():
    return {name: rl.sample_size(design, rl.Binary(0.9, 0.2)) for name, design in TWO.items()}


TIDY = pd.DataFrame({"x": [1, 10, 100] * 2, "y": [0, 2, 3, 2, 3, 5], "by": [ODD] * 3 + ["b"] * 3})
CASES = {
    "allocation": lambda: ([grid()], {"n": 20, "mean_a": 0.8}),
    "benefit_and_power": lambda: ([rl.compare(DESIGNS, TRUTH, n=16, max_exact=0, **RUN)], {}),
    "boundaries": lambda: ([MONITORED], {}),
    "by_scenario": lambda: ([checked("effect")], {}),
    "curves": lambda: ([grid(), "power"], {"n": 20}),
    "decisions": lambda: ([rl.solve_dp(10), (4, 3)], {}),
    "effect_curves": lambda: ([checked("effect")], {}),
    "equal_power_sizes": lambda: ([zones()], {}),
    "error_map": lambda: ([checked("drift")], {}),
    "fan": lambda: ([grid()], {"mean_a": 0.8}),
    "frontier": lambda: ([grid()], {"n": 20, "mean_a": 0.8}),
    "histogram": lambda: ([[0, 0, 1, 3]], {"label": "Days"}),
    "histories": lambda: ([rl.simulate(rl.Thompson(), TRUTH, n=9, histories=20, **RUN)], {}),
    "lines": lambda: ([TIDY, "x", "y"], {"by": "by"}),
    "outcomes": lambda: ([rl.analyze(freireich(), None)], {}),
    "patients": lambda: ([grid()], {"n": 20, "mean_a": 0.8}),
    "power_curves": lambda: ([sizes()], {}),
    "randomization": lambda: ([analysis()], {}),
    "sample_trials": lambda: ([monitored()], {}),
    "stopping": lambda: ([monitored()], {}),
    "tradeoff": lambda: ([grid()], {"n": 20, "mean_a": 0.8}),
    "trial_path": lambda: ([analysis()], {}),
    "type_i_error": lambda: ([compared()], {}),
    "worse_arm": lambda: ([zones()], {}),
    "zone_map": lambda: ([zones()], {}),
}


def simple():
    return plots.lines(TIDY, "x", "y", by="by", xlabel="Dose")


def words_in(figure, folder):
    plots.save(figure, folder / "figure.svg")
    texts = ElementTree.parse(folder / "figure.svg").iterfind(".//{*}text")
    return {"".join(text.itertext()).strip() for text in texts}


def test_every_kind_of_figure_has_a_case():
    assert set(CASES) == set(plots.__all__) - {"save", "overview"}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_a_file_has_the_figures_labels_and_legend(name, tmp_path):
    (arguments, keywords), plot = CASES[name](), getattr(plots, name)
    sketch = inspect.unwrap(plot)(*arguments, **keywords)
    labels = {x.label for x in sketch.layers if x.kind not in ("text", "cells")} - {""}
    wanted = {"{a} $b$", sketch.xlabel, sketch.ylabel, *(text for _, text in sketch.yticks or ())}
    wanted |= {x.label for x in sketch.layers if x.kind in ("text", "cells")}
    wanted |= labels if sketch.legend and len(labels) > 1 else set()
    found = words_in(plot(*arguments, **keywords, title="{a} $b$"), tmp_path)
    assert set(map(from_text, wanted)) - {""} <= found


@pytest.mark.slow
def test_designs_of_different_families_differ_without_color():
    legend = paper.page(plots.curves(grid(), "power", n=20)).axes[0].get_legend()
    assert [text.get_text() for text in legend.get_texts()] == list(DESIGNS)
    assert len({each.get_marker() for each in legend.legend_handles}) == 3
    assert legend.legend_handles[0].get_linestyle() != legend.legend_handles[1].get_linestyle()
    bars = paper.page(plots.patients(grid(), n=20, mean_a=0.8)).axes[0].get_legend()
    assert len({each.get_hatch() for each in bars.legend_handles}) == 2


@pytest.mark.slow
def test_an_overview_keeps_its_panels_and_bands():
    top, bottom = paper.page(plots.overview(grid())).axes
    assert top.get_ylabel() == "Probability of rejecting"
    assert bottom.get_ylabel() == "Share of patients on A"
    assert len(top.collections) == len(top.lines) == 6


def test_text_lies_above_the_cells():
    cells = [band(Style("#DDDDDD"), [at, at + 1], 0, 1)._replace(kind="zone") for at in range(6)]
    text = line("0.05", Style("#000000"), 5.5, 0.5)._replace(kind="text", z=np.zeros(1))
    axis = paper.page(draw(Sketch([*cells, text], "x", "y"))).axes[0]
    assert axis.texts[0].zorder > max(each.zorder for each in axis.collections)


def test_a_bar_keeps_its_color_while_bokeh_is_the_current_backend():
    assert hv.Store.current_backend == "bokeh"
    axis = paper.page(draw(Sketch([bar("a", Style("#FF0000"), 0, 0, 1)], "x", "y"))).axes[0]
    assert axis.collections[0].get_facecolor().tolist() == [[1, 0, 0, 1]]


def test_options_set_under_matplotlib_carry_over():
    assert paper.page(simple().opts(backend="matplotlib", title="T")).axes[0].get_title() == "T"


def test_options_and_layouts_carry_over(tmp_path):
    changed = simple().opts(logx=True, logy=True, xlim=(0.5, 200), ylabel="Gain", frame_width=288)
    both = (changed + simple()).opts(title="Both")
    sheet = paper.page(both)
    sheet.draw_without_rendering()
    left, right = sheet.axes
    assert (left.get_xscale(), left.get_xlim(), right.get_xscale()) == ("log", (0.5, 200), "linear")
    assert 0 < left.get_ylim()[0] < 2
    assert left.get_position().width * sheet.get_figwidth() == pytest.approx(3, rel=0.05)
    assert left.get_tightbbox().x1 <= right.get_tightbbox().x0
    assert {"Both", "Gain", "Dose", "100", ODD} <= words_in(both, tmp_path)


@pytest.mark.parametrize("name, start", [("a.pdf", b"%PDF"), ("a.PNG", b"\x89PNG")])
def test_the_suffix_gives_the_format(name, start, tmp_path):
    plots.save(simple(), str(tmp_path / name))
    assert (tmp_path / name).read_bytes().startswith(start)


def test_saving_leaves_the_figure_as_it_was(tmp_path):
    def options():
        return figure.traverse(lambda x: (x.id, x.opts.get(backend="matplotlib").kwargs))

    figure = simple()
    before = options()
    plots.save(figure, tmp_path / "a.svg")
    assert options() == before
    assert hv.render(figure, "bokeh").xaxis.axis_label == "Dose"


@pytest.mark.slow
def test_matplotlib_loads_late_and_no_backend_or_setting_changes(tmp_path):
    script = f"""
import sys, pandas as pd
from rarlab import plots, reports
assert "matplotlib" not in sys.modules
figure = plots.lines(pd.DataFrame(dict(x=[1, 2], y=[1, 2], by="a")), "x", "y", by="by")
import holoviews as hv, matplotlib as mpl, matplotlib.pyplot as plt
mpl.use("pdf")
before = dict(mpl.rcParams)
plots.save(figure, {str(tmp_path / "a.png")!r})
assert (hv.Store.current_backend, mpl.get_backend(), plt.get_fignums()) == ("bokeh", "pdf", [])
assert dict(mpl.rcParams) == before
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


def test_bad_input_is_named_and_loses_nothing(tmp_path):
    with pytest.raises(ValueError, match=r"\.svg, \.pdf or \.png, not 'a\.jpg'"):
        plots.save(simple(), tmp_path / "a.jpg")
    (tmp_path / "a.pdf").write_text("earlier")
    with pytest.raises(TypeError, match="not a DataFrame"):
        plots.save(TIDY, tmp_path / "a.pdf")
    assert [each.read_text() for each in tmp_path.iterdir()] == ["earlier"]
    with pytest.warns(UserWarning, match="bgcolor"):
        plots.save(simple().opts(bgcolor="red"), tmp_path / "a.svg")


def test_labels_lie_clear_of_error_bands_and_of_each_other():
    style, centers = Style("#000000"), [(0.5, 0.5), (0.62, 0.52), (0.8, 0.8), (0.55, 0.51)]
    points = [line(f"Design number {at}", style, *xy) for at, xy in enumerate(centers)]
    bands = [band(style, x + np.r_[-0.05, 0.05], y - 0.03, y + 0.03) for x, y in centers]
    sheet = paper.page(draw(labeled(Sketch(points + bands, "x", "y"), points)))
    axis = sheet.axes[0]
    for text in axis.texts:
        text.set_text(text.get_text().strip())
    sheet.draw_without_rendering()
    texts = [text.get_window_extent().padded(-1) for text in axis.texts]
    boxes = [x.get_paths()[0].get_extents(axis.transData) for x in axis.collections[:4]]
    assert [text.count_overlaps(boxes) for text in texts] == [0] * 4
    assert [text.count_overlaps(texts) for text in texts] == [1] * 4
