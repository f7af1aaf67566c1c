import math

import holoviews as hv
import numpy as np
import pytest
from scipy import stats

import rarlab as rl
from rarlab import plots

TEST = rl.ZTest(sd=0.25, alternative="greater")
PAPER = {
    "urn": rl.ReinforcedUrn(),
    "mild": rl.MeanDifference(sd=0.25),
    "firm": rl.MeanDifference(1.83, sd=0.25),
}


def effects(*values):
    return rl.Normal(1 + np.array(values), 1, sd=0.25)


def test_reference_values():
    found = rl.zones(PAPER, effects(0.2), n=50, test=TEST, reps=40_000, seed=1).summary
    assert found["n_star"].tolist() == pytest.approx([60, 60, 96], rel=0.05)
    assert found["worse_q3"].tolist() == pytest.approx([32, 15, 11], abs=1.5)
    assert found["zone"].tolist() == ["red", "yellow", "yellow"]


def test_a_fair_coin_against_its_closed_form():
    def power(n):
        on_a = np.arange(1, n)
        return stats.binom.pmf(on_a, n, 0.5) @ stats.norm.sf(
            1.644854 - 1.2 / np.sqrt(1 / on_a + 1 / (n - on_a))
        )

    row = rl.zones(
        rl.CompleteRandomization(), effects(0.3), n=12, test=TEST, reps=200_000, seed=1
    ).summary.loc[0]
    assert row["target"] == pytest.approx(stats.norm.sf(1.644854 - 1.2 * np.sqrt(3)))
    expected = next(n for n in range(2, 50) if power(n) >= row["target"])
    assert row["n_star_low"] <= expected <= row["n_star_high"] <= expected + 1
    assert row["worse_q3"] == stats.binom.ppf(0.75, row["n_star"], 0.5)


def test_any_default_plan_and_either_better_arm_exactly():
    design, rates, test = (
        rl.RandomizedPlayTheWinner(),
        rl.Binary([0.8, 0.3], [0.3, 0.8]),
        rl.Score(),
    )
    found = rl.zones(design, rates, n=30, test=test, default=rl.SMLE(), default_test=rl.Fisher())
    row, mirrored = found.summary.loc[0], found.summary.loc[1]
    default = rl.exact(rl.SMLE(), rates, n=30, test=rl.Fisher()).summary.loc[0]
    curve = rl.exact(design, rl.Binary(0.8, 0.3), n=range(2, 60), test=test).summary
    assert (
        row["n_star_low"] == row["n_star"] == curve["n"][curve["reject"] >= default["reject"]].min()
    )
    assert row["default_worse"] == pytest.approx(30 * default["share_b"])
    assert row["n_star":].tolist() == mirrored["n_star":].tolist()


def test_correcting_the_level_costs_what_a_direct_search_finds():
    design, scenario = PAPER["firm"], effects(0.15)
    plain, fixed = (
        rl.zones(
            design, scenario, n=30, test=TEST, correct_level=flag, reps=20_000, seed=1
        ).summary.loc[0]
        for flag in (False, True)
    )
    assert fixed["n_star"] > 1.5 * plain["n_star"]
    criticals = np.linspace(1.7, 2.1, 5)
    null, power = np.transpose(
        [
            rl.simulate(
                design,
                effects(0, 0.15),
                n=int(fixed["n_star"]),
                reps=50_000,
                seed=9,
                test=rl.ZTest(sd=0.25, alternative="greater", critical=critical),
            ).summary["reject"]
            for critical in criticals
        ]
    )
    assert np.interp(0.05, null[::-1], power[::-1]) == pytest.approx(fixed["target"], abs=0.03)


def test_what_cannot_be_found_is_said():
    found = rl.zones(
        PAPER["firm"], effects(0, 0.25, 0.8), n=50, test=TEST, max_n=60, power_cap=1, seed=1
    )
    assert found.summary["zone"].tolist() == ["no difference", "not reached", "unresolved"]
    assert found.summary["n_star"].isna().all()
    assert found.edges.isna().all(axis=None)
    for plot in (plots.zone_map, plots.worse_arm, plots.equal_power_sizes):
        assert hv.render(plot(found), "bokeh").renderers


def test_edges_are_where_a_color_holds_for_good():
    found = rl.zones(PAPER["mild"], effects(0.02, 0.2, 0.3, 0.6, 0.7), n=50, test=TEST, seed=1)
    found.summary["zone"] = ["green", "red", "yellow", "green", "green"]
    assert found.edges.iloc[0].tolist() == pytest.approx([0.3, 0.6])
    found.summary["zone"] = ["green", "yellow", "not reached", "yellow", "green"]
    assert found.edges.iloc[0].tolist() == pytest.approx([0.2, 0.7])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"max_n": 10}, "max_n"),
        ({"power_cap": 2}, "power_cap"),
        ({"n": 10**6}, "n must be"),
        ({"correct_level": True, "scenario": rl.Normal(2, [0, 1])}, "one control mean"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(ValueError, match=message):
        rl.zones(
            **{"design": PAPER["urn"], "scenario": effects(0.2), "n": 50, "test": TEST} | changes
        )


@pytest.mark.parametrize("default", [None, rl.PermutedBlocks(2)], ids=str)
def test_where_the_cap_binds_equal_arms_need_fewer_patients_too(default):
    truth, test = rl.Normal([1.2, 1.5], 1, sd=0.25), rl.ZTest(sd=0.25, alternative="greater")
    options = {"n": 50, "test": test, "default": default, "reps": 100_000, "seed": 1}
    rows = rl.zones(rl.ReinforcedUrn(), truth, **options).summary
    needed = math.ceil((stats.norm.ppf(0.95) + stats.norm.ppf(0.999)) ** 2)  # Δ = 2σ
    assert rows["capped"].tolist() == [False, True]
    assert rows["default_n"].tolist() == pytest.approx(
        [50, needed], abs=0 if default is None else 1
    )


def test_a_design_that_the_smaller_default_plan_beats_on_both_counts_is_red():
    """At Δ = 3.2σ equal arms need 9 patients, and the burn-in alone puts 10 on each arm."""
    found = rl.zones(rl.ReinforcedUrn(10), effects(0.8), n=50, test=TEST, seed=1)
    row = found.summary.loc[0]
    assert (row.default_n, row.n_star, row.worse_median) == (9, 20, 10)
    assert (row.zone, row.dominated) == ("red", True)


@pytest.mark.parametrize("plot", [plots.equal_power_sizes, plots.worse_arm])
def test_no_band_spans_an_effect_at_which_no_size_was_found(plot):
    grid = effects(0.1, 0.2, 0.3, 0.4)
    found = rl.zones(PAPER["urn"], grid, n=50, test=TEST, reps=2000, seed=1)
    found.summary.loc[2, ["n_star", "worse_median"]] = math.nan
    layers = plot.__wrapped__(found).layers
    spans = [end for x in layers if x.kind == "band" for end in (x.x.min(), x.x.max())]
    assert spans == pytest.approx([0.1, 0.2, 0.4, 0.4])
    assert [x.x[0] for x in layers if x.kind == "dots"] == pytest.approx([0.4])
