"""What a visitor does in a hurry: downloading during a computation, going back, and waiting."""

import re
import time

import pandas as pd
import pytest
from playwright.sync_api import expect

import rarlab as rl
from dashboards.site import _SESSIONS

pytestmark = pytest.mark.slow

LONG_SOLVE = "page=optimal&problem=estimation&error=regions&xi_2=1.05&n=20&power=0.1"


def press(tab, label):
    tab.page.get_by_role("button", name=label, exact=True).click()


def test_a_download_just_after_a_change_is_of_the_new_settings(tab, address):
    tab.open(f"{address}/?page=blocked&n=20")
    box = tab.page.locator(".setting-n input")
    box.fill("60")  # the click on the button enters it
    assert tab.download("Download design", rl.load) == rl.solve_blocked(60, 4, 0.01)
    box.fill("31")
    table = tab.download("Download table", pd.read_csv)
    assert set(table["n"]) == {31}
    assert f"{table['reject'].iloc[-1]:.3f}" in tab.headline()["TrialMDP"]["Power"]


def test_a_download_waits_in_sight_and_is_never_lost_in_silence(tab, address):
    page, files = tab.page, []
    page.on("download", lambda download: files.append(download))
    tab.open(f"{address}/?{LONG_SOLVE}")
    notice = page.locator(".waiting")
    page.locator(".setting-n input").fill("200")
    press(tab, "Download design")
    expect(notice).to_contain_text(re.compile(r"the design.*(\d%|gap|Seeking)"), timeout=60_000)
    press(tab, "Cancel the download")
    notice.wait_for(state="hidden")

    press(tab, "Download table (CSV)")
    expect(notice).to_contain_text("You will get the table when")
    press(tab, "Cancel")
    page.get_by_text("Nothing was downloaded").wait_for()
    notice.wait_for(state="hidden")
    tab.type("n", 20)
    assert tab.download("Download design", rl.load).n == 20
    assert [each.suggested_filename for each in files] == ["optimal.rarlab"]


def test_back_and_forward_change_the_view(tab, address):
    tab.open(f"{address}/?n=40&page=yi-wang")
    views = [(tab.page.url, "0.25", tab.headline())]
    for gamma in ("0.1", "0.4"):
        tab.type("gamma", gamma)
        views.append((tab.page.url, gamma, tab.headline()))

    def assert_shows(url, gamma, table):
        expect(tab.page.locator(".setting-gamma input")).to_have_value(gamma)
        share = tab.page.locator(".headline td").first
        expect(share).to_have_text(table["Yi–Wang"]["Share on A"], timeout=30_000)
        assert (tab.page.url, tab.headline()) == (url, table)

    for step, at in ((-1, 1), (-1, 0), (1, 1), (1, 2), (-2, 0)):
        tab.page.evaluate(f"history.go({step})")
        assert_shows(*views[at])
    tab.type("gamma", "0.4")  # the address that the server wrote last
    assert_shows(*views[2])


def test_back_keeps_an_upload(tab, address, tmp_path):
    (tmp_path / "log.csv").write_text("arm,outcome\n" + "Mint,1\nSage,0\nMint,0\nSage,1\n" * 3)
    tab.open(f"{address}/?page=analyze")
    tab.page.locator(".setting-log input").set_input_files(tmp_path / "log.csv")
    tab.page.get_by_role("cell", name="Sage").first.wait_for()
    tab.page.evaluate("history.pushState({}, '', '?page=analyze&seed=7'), history.back()")
    tab.page.wait_for_timeout(1000)
    tab.settle()
    assert tab.page.get_by_role("cell", name="Sage").count() > 0


def test_a_tab_that_connects_after_its_session_has_ended_needs_no_network(tab, address):
    def slowly(route):
        time.sleep(_SESSIONS["unused_session_lifetime_milliseconds"] / 1000 + 3)
        route.continue_()

    tab.page.route("**/bokeh.min.js*", slowly)
    tab.open(f"{address}/?page=yi-wang&n=40")
    assert tab.faults == []


@pytest.mark.parametrize(
    "query",
    [
        "page=blocked&block_cost=0.2",
        "page=blocked&block_cost=0.2&n=100",
        "page=optimal&problem=estimation&error=regions&n=30&power=0.3",
    ],
)
def test_no_table_is_cut_off(query, tab, address):
    tab.open(f"{address}/?{query}")
    for width in (1366, 1024):
        tab.page.set_viewport_size({"width": width, "height": 768})
        tab.page.wait_for_timeout(500)
        assert tab.page.locator(".limits td").count() > 25
        assert tab.cut_off() == []
