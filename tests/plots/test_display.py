"""Figures in JupyterLab, after the notebook is saved and opened again."""

import nbformat
import pytest
from playwright.sync_api import expect

from tests.browser import serve

CELLS = (
    "import rarlab as rl\nfrom rarlab import plots\n"
    "found = rl.exact(rl.YiWang(), rl.Binary([0.4, 0.6], 0.4), n=20)\n"
    "plots.curves(found, 'reject')",
    "plots.curves(found, 'share_a')",
)


def choose(page, menu, item):
    page.get_by_role("menuitem", name=menu, exact=True).click()
    page.locator(".lm-Menu-itemLabel").get_by_text(item, exact=True).click()


def save_and_reload(page, path):
    """Return how many copies of Bokeh the saved notebook holds."""
    with page.expect_response(lambda x: x.request.method == "PUT" and path.name in x.url):
        page.keyboard.press("ControlOrMeta+s")
    page.reload()
    outputs = (out for cell in nbformat.read(path, 4).cells for out in cell.get("outputs", []))
    return sum("application/javascript" in out.get("data", {}) for out in outputs)


@pytest.mark.slow
def test_figures_outlive_a_second_run_and_a_cleared_cell(tmp_path, monkeypatch, tab):
    monkeypatch.setenv("JUPYTER_TOKEN", "test")
    monkeypatch.setenv("JUPYTERLAB_WORKSPACES_DIR", str(tmp_path / "workspaces"))
    page, path = tab.page, tmp_path / "mine.ipynb"
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    cells = list(map(nbformat.v4.new_code_cell, CELLS))
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata=kernel), path)
    page.set_viewport_size({"width": 1366, "height": 1400})
    drawn = page.locator(".figure").filter(has=page.locator("canvas"))
    with serve("rarlab", "lab", str(tmp_path), "--no-browser") as address:
        page.goto(f"{address}/lab/tree/mine.ipynb?token=test")
        page.get_by_text("| Idle").wait_for()
        for last in ("[2]:", "[4]:"):
            choose(page, "Run", "Run All Cells")
            page.locator(".jp-InputPrompt").get_by_text(last).wait_for()
        assert save_and_reload(page, path) == 1
        expect(drawn).to_have_count(2, timeout=60_000)

        page.locator(".jp-Cell .cm-content").first.click()
        choose(page, "Edit", "Clear Cell Output")
        assert save_and_reload(page, path) == 0
        expect(drawn).to_have_count(1, timeout=60_000)
