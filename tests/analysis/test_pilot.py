"""Pilot data, from the file to a plan's scenario and its histogram."""

import io

import numpy as np
import pandas as pd
import pytest

import rarlab as rl
from rarlab import plots

DAYS = [0, 0, 0, 2.5, 14, 29]


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("0\n0\n0\n2.5\n14\n29\n", "values"),
        ("0\n0\n0\n2,5\n14\n29\n", "values"),
        ("\ufeffdays\r\n0\r\n0\r\n0\r\n2,5\r\nNA\r\n14\r\n29", "days"),
        ("site;days\nA;0\nA;0\nB;0\nB;2,5\nB;\nC;14\nC;29", "days"),
        ('id,"days, alive"\n1,0\n2,0\n3,0\n4,2.5\n5\n6,14\n7,29', "days, alive"),
    ],
)
def test_a_column_is_read_as_people_save_it(text, column):
    assert rl.read_pilot(text.encode())[column] == DAYS


def test_a_workbook_is_read():
    pd.DataFrame({"site": "A", "days": DAYS}).to_excel(file := io.BytesIO(), index=False)
    assert dict(rl.read_pilot(file.getvalue())) == {"days": DAYS}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("days\nlow\nhigh", "no column of numbers"),
        ("1,5\n2,7\n", "heading"),
        ("days\n1\n2\n>90\n4", "row 4 has '>90'"),
        ("days\n1\n2\n-999\n4\n3\n2\n5", "-999"),
    ],
)
def test_a_doubtful_file_is_refused(text, cause):
    with pytest.raises(ValueError, match=cause):
        rl.read_pilot(text.encode())["days"]


def test_a_plan_shifts_the_pilot_to_each_mean():
    plan = rl.Plan(["erade"], [12, 10], 40, response="normal", pilot=np.array(DAYS), missing=0.1)
    assert (plan.scenario.means.tolist(), plan.scenario.missing) == ([[12, 10]], 0.1)
    drawn = rl.simulate(plan.trials, plan.scenario, reps=20, histories=20, seed=1).patients
    for arm, mean in (("A", 12), ("B", 10)):
        values = np.unique(drawn["response"][drawn["arm"] == arm].dropna().round(9))
        assert values == pytest.approx(np.unique(DAYS) - np.mean(DAYS) + mean)
    normal = rl.Plan(["erade"], [12, 10], 40, response="normal", sd=np.std(DAYS), missing=0.1)
    assert plan.standard_scenarios == normal.standard_scenarios
    half = plan.scenarios({"Half": {"means": [11, 10]}})["Half"]
    assert half.sds[0] == pytest.approx([np.std(DAYS)] * 2)
    for other in ({"means": [0.6, 0.4]}, {"means": [2, 1], "response": "normal", "sd": 2}):
        with pytest.raises(ValueError, match="pilot needs"):
            rl.Plan(["erade"], n=40, pilot=DAYS, **other)


@pytest.mark.parametrize("values", [DAYS, [0, 0, 1, 3], list(range(200)), [2.5]])
def test_a_histogram_counts_every_value_once(values):
    outline = plots.histogram.__wrapped__(values).layers[1]
    bars = zip(outline.x[1:-1:2], outline.x[2::2], outline.y[1:-1:2], strict=True)
    counts = [(sum(low <= x < high for x in values), height) for low, high, height in bars]
    assert sum(height for _, height in counts) == len(values)
    assert all(count == height for count, height in counts[:-1])
