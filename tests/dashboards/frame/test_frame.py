"""What every page gets from the frame."""

import runpy
from pathlib import Path

import holoviews as hv
import pandas as pd
import param
import pytest
from playwright.sync_api import expect

from dashboards.site import PAGES
from tests.browser import serve
from tests.marks import slow_if


@pytest.mark.parametrize(
    "slug", slow_if(lambda x: x != "urns", [x for x in PAGES if "n" in PAGES[x].param])
)
def test_the_code_reproduces_the_download_and_the_figures(slug, tab, address, tmp_path):
    tab.open(f"{address}/?page={slug}")
    tab.nudge("n", "ArrowLeft")
    tab.page.get_by_role("button", name="Show code").click()
    tab.page.locator("pre.code").wait_for()
    (tmp_path / "view.py").write_text(tab.page.locator("pre.code").inner_text(), encoding="utf-8")
    values = runpy.run_path(tmp_path / "view.py")
    table = tab.download("Download table", pd.read_csv)
    table = table.replace("'1:1", "1:1")  # which a spreadsheet would take for a time of day
    # The page resumes its last solve and the code starts afresh, so they agree within the gap.
    allowed = 5e-3 if "solve_cmdp" in values else 1e-9
    expected = PAGES[slug]().table(values)
    pd.testing.assert_frame_equal(table, expected, check_dtype=False, atol=allowed)

    shown = tab.figures()
    figures = [each for each in values.values() if isinstance(each, hv.Overlay)]
    assert len(figures) == len(shown) >= 3
    for figure in figures:
        curves = [each for each in figure if type(each) is hv.Curve]
        for curve, line in zip(curves, shown[figure.opts["title"]], strict=True):
            assert line["y"] == pytest.approx(curve["y"], abs=allowed, nan_ok=True)


@pytest.mark.parametrize("slug", slow_if(lambda x: x not in ("plan", "analyze"), PAGES))
def test_a_page_fits_a_laptop_screen(slug, tab, address):
    tab.page.set_viewport_size({"width": 1024, "height": 768})
    tab.open(f"{address}/?page={slug}")
    assert tab.page.evaluate("document.documentElement.scrollWidth") <= 1024
    assert tab.page.locator("nav").bounding_box()["height"] < 50
    tools = """() => [...Bokeh.documents[0].all_models].filter(each => each.type == "Figure")
        .map(({toolbar}) => toolbar.tools.map(tool => tool.type))"""
    assert all({"HoverTool", "BoxZoomTool", "SaveTool"} <= set(x) for x in tab.page.evaluate(tools))


def test_a_value_can_be_typed_and_a_bad_one_is_explained(tab, address):
    tab.open(f"{address}/?page=yi-wang&n=40")
    tab.type("gamma", "0.333")
    assert tab.page.url.endswith("gamma=0.333&n=40")
    box = tab.page.locator(".setting-gamma input")
    box.fill("7")
    box.press("Enter")
    assert "must be a number from 0 to 0.5" in tab.page.get_by_role("alert").inner_text()
    expect(box).to_have_value("0.333")


def test_the_address_restores_the_view_and_follows_the_controls(tab, address):
    tab.open(f"{address}/?page=yi-wang&n=40")
    tab.nudge("gamma")
    assert tab.page.url.endswith("?page=yi-wang&gamma=0.26&n=40")
    before = tab.headline()
    tab.open(tab.page.url)
    assert tab.headline() == before


def test_bad_values_in_the_address_are_explained_as_text(tab, address):
    tab.open(f"{address}/?page=yi-wang&gamma=nan&n=99999&response=<img src=x>&colour=1&zeta=0.1")
    alert = tab.page.get_by_role("alert")
    for words in (
        "gamma must be a number from 0 to 0.5, not 'nan'",
        "n must be a whole number from 20 to 300",
        "one of binary, exponential, not '<img src=x>'",
        "no setting 'colour'",
    ):
        assert words in alert.inner_text()
    assert alert.locator("img").count() == 0
    assert tab.handle("zeta").get_attribute("aria-valuenow") == "0.1"
    tab.open(f"{address}/?page=nowhere")
    assert "There is no page 'nowhere'" in alert.inner_text()


@pytest.mark.parametrize("slug", PAGES)
def test_no_address_or_control_can_pass_a_limit(slug):
    page = PAGES[slug]()
    defaults = page.settings()
    free = {x for x in defaults if type(page.param[x]) is param.String}  # checked where it is used
    for name in set(defaults) - free:
        texts, parameter = ["nan", "inf", "1e999", "9" * 30, "-1e9", "x,y"], page.param[name]
        if isinstance(parameter, param.Number):
            for beyond in (parameter.bounds[0] - 1, parameter.bounds[1] + 1):
                texts.append(str(beyond))
                with pytest.raises(ValueError, match="must be at"):
                    setattr(page, name, beyond)
        assert all(page.read_query({name: text}) for text in texts)
    assert page.settings() == defaults


@pytest.mark.slow
def test_panel_serve_and_a_page_that_outlives_its_server(tab):
    app = Path(__file__).parents[3] / "dashboards" / "app.py"
    with serve("panel", "serve", str(app), "--address", "127.0.0.1") as address:
        tab.open(f"{address}/app?page=yi-wang")
        assert tab.headline()["Yi–Wang"]["Share on A"] == "0.673"
        assert tab.page.get_by_role("dialog").count() == 0
    assert "lost its server" in tab.page.get_by_role("dialog").inner_text()
