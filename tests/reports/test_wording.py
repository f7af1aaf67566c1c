"""A report's words follow its run."""

import re
from itertools import groupby

import pytest

import rarlab as rl
from rarlab import reports
from rarlab.reports import execution
from rarlab.support import bundled


@pytest.mark.parametrize("name", bundled.notebooks())
def test_a_number_in_a_heading_is_called_the_papers(name):
    prose = "\n".join(x.source for x in execution.read(name).cells if x.cell_type == "markdown")
    numbered = re.findall(r"^#.*(?:Figure|Table)s? \d.*", prose, re.MULTILINE)
    assert [heading for heading in numbered if "the paper's" not in heading] == []


@pytest.mark.slow
def test_a_changed_quick_run_tells_its_own_zones_and_values(tmp_path, tab):
    settings = {"quick": True, "n": 30, "slopes": [0.915]}
    *_, page, _ = reports.run("muliere", settings, tmp_path, progress=False)
    tab.page.goto(page.as_uri())
    used = tab.page.locator(".parameters tr", has_text="reps").inner_text()
    assert used.split(None, 1) == ["reps", "2000 (in this quick run, in place of 50000)"]

    truth = rl.Normal([1 + step * 0.05 for step in range(1, 17)], 1, sd=0.25)
    test = rl.ZTest(sd=0.25, alternative="greater")
    zones = rl.zones(rl.ReinforcedUrn(3), truth, n=30, test=test, reps=2000, seed=2006).summary
    told = tab.page.get_by_text("Reinforced urn: ").first.inner_text()
    assert re.findall(r"[:;] ([a-z ]+) (?:at|from) Δ", told) == [
        x for x, _ in groupby(zones["zone"])
    ]
