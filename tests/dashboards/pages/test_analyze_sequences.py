"""Uploads and presses in a browser, in the orders in which people make them."""

from pathlib import Path

import pytest
from playwright.sync_api import expect

import rarlab as rl
from tests.browser import Tab
from tests.exports import FIRST, TRIAL, read, write_files

pytestmark = pytest.mark.slow


class Visit:
    def __init__(self, tab, folder):
        self.tab, self.page, self.folder = tab, tab.page, folder

    def give(self, slot, name):
        self.page.locator(f".setting-{slot} input").set_input_files(self.folder / name)
        self.page.locator(f".setting-{slot} .held", has_text=name).wait_for()

    def remove(self, slot):
        self.page.locator(f".setting-{slot}").get_by_role("button", name="Remove").click()
        self.page.locator(f".setting-{slot} .held", has_text="None is uploaded").wait_for()

    def button(self, name):
        return self.page.get_by_role("button", name=name)

    def sees(self, text):
        self.page.get_by_text(text).locator("visible=true").first.wait_for()

    def lacks(self, text):
        expect(self.page.get_by_text(text).locator("visible=true")).to_have_count(0, timeout=30_000)

    def start(self, log):
        self.give("protocol", "protocol.rarlab")
        self.give("log", log)
        self.page.get_by_label("Cured", exact=True).check()
        self.sees("Success is 'Cured'")

    def look(self):
        self.button("Take a look").click()
        self.sees("is not downloaded yet")

    def verdicts(self):
        """Download the record, and give its verdicts."""
        text = self.tab.download("Download record", Path.read_bytes)
        return rl.LookRecord.load(text).looks["verdict"].tolist()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_files(tmp_path_factory.mktemp("trial"))


@pytest.fixture
def visit(browser, address, folder):
    (tab := Tab(browser)).open(f"{address}/?page=analyze&reps=1000")
    tab.download = lambda label, read: _download(tab.page, label, read)
    yield Visit(tab, folder)
    tab.page.close()
    assert tab.faults == []


def _download(page, label, read):
    with page.expect_download() as download:
        page.get_by_role("button", name=label).click()
    return read(download.value.path())


def test_one_press_takes_one_look_which_stays_until_it_is_discarded(visit):
    visit.start("first.csv")
    visit.button("Take a look").dblclick()
    visit.sees("The look is taken")
    expect(visit.button("Take a look")).to_be_disabled()
    visit.give("protocol", "other.rarlab")
    visit.sees("the record is of another protocol")
    visit.give("protocol", "first.csv")
    visit.sees("A file cannot be used")
    visit.page.locator(".setting-record input").set_input_files(visit.folder / "one.json")
    visit.sees("Look 1, taken on first.csv, would be lost")
    assert visit.verdicts() == ["dropped", "continues"]  # though there is no result to show
    visit.give("protocol", "protocol.rarlab")
    visit.page.get_by_label("Kind of look").select_option("Final, whatever is pending")
    visit.sees("Go on enrolling, but not on Low.")
    assert visit.verdicts() == ["dropped", "continues"]
    visit.button("Discard the look").click()
    visit.sees("This is not recorded yet")


def test_a_look_on_the_wrong_export_does_not_pass_unseen(visit):
    visit.start("wrong.csv")
    visit.look()
    visit.give("log", "first.csv")
    visit.sees("Look 1, taken on wrong.csv, is not downloaded, and the page no longer holds")
    visit.lacks("What to do now")
    visit.button("Discard the look").click()
    visit.sees("but not on Low")

    visit.give("record", "one.json")
    assert visit.verdicts() == ["dropped", "continues"]
    visit.give("log", "second.csv")
    visit.look()
    visit.button("Discard the look").click()
    visit.sees("Take look 2, and record it")
    assert visit.verdicts() == ["dropped", "continues"]
    visit.give("log", "whole.csv")
    visit.sees("Read 90 patients")


def test_a_missing_record_is_asked_for_before_an_arm_comes_back(visit):
    visit.start("second.csv")
    visit.sees("If they were, give their record")
    visit.button("Take a look").click()
    visit.sees("would have dropped 'Low' after 30 patients")
    visit.sees("give “The record of earlier looks”")
    expect(visit.button("Download record")).to_be_hidden()
    visit.button("No earlier look was held").click()
    visit.sees("The look is taken")
    assert visit.verdicts() == ["continues", "continues"]


def test_wrong_files_are_named_and_cost_no_setting(visit):
    visit.give("protocol", "protocol.rarlab")
    visit.sees("Next, the log")
    visit.start("first.csv")
    dates = visit.page.get_by_label("Column of the outcomes' dates")
    visit.tab.unfold("More columns")
    visit.page.get_by_label("Order column").select_option("day")
    dates.select_option("known")
    visit.sees("'known' as the outcome's date")
    for name, words in {
        "empty.csv": "empty.csv is empty",
        "protocol.rarlab": "is a protocol, which goes under “The protocol”",
        "one.json": "is a record, which goes under “The record of earlier looks”",
        "shopping.csv": "rows of shopping.csv",
    }.items():
        visit.give("log", name)
        visit.sees(words)
        visit.lacks("What to do now")
    visit.give("log", "first.csv")
    visit.sees("'known' as the outcome's date")
    visit.sees("Success is 'Cured'")
    visit.remove("protocol")
    visit.remove("log")
    visit.sees("Read 12 patients")
    visit.lacks("rows of first.csv")


def test_the_record_remembers_the_reading_and_the_forecast_is_shown(visit):
    for slot, name in {
        "record": "one.json",
        "log": "first.csv",
        "protocol": "protocol.rarlab",
    }.items():
        visit.give(slot, name)
    visit.sees("Success is 'Cured'")
    record = visit.folder / "one.json"
    ahead = rl.forecast(read(FIRST), TRIAL, record=record, reps=1000, seed=1).summary
    visit.sees(f"High {ahead['win_b'][0]:.3f} ±")
    visit.page.get_by_label("True values to assume").fill("0.5, 0.8, 0.4")
    visit.page.keyboard.press("Enter")
    visit.sees("Conditional power at the assumed rates (Low 0.5, High 0.8, Placebo 0.4)")
    visit.lacks("Randomization test, High against Placebo")
    visit.page.get_by_text("Other estimates and tests").click()
    visit.sees("Randomization test, High against Placebo")
    visit.page.get_by_label("Ill", exact=True).check()
    visit.sees("would change 30 of the record's 30 outcomes: set “Outcomes that count as 1”")


def test_there_are_probabilities_before_every_arm_has_an_outcome(visit):
    visit.start("early.csv")
    visit.sees("Low 0.3333, High 0.3333, Placebo 0.3333")
    visit.sees("the arm 'Placebo' has no outcome yet")
