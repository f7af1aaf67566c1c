import numpy as np
import pytest

import rarlab as rl
from tests import linear_program
from tests.model.designs.test_contract import EXACT

TRUTH = rl.Binary(0.85, 0.25)


def test_no_design_with_a_valid_test_lies_above_it():
    designs = {str(each): each for each in [*EXACT, rl.solve_crdp(20), rl.solve_dp(20)]}
    for test in (rl.Score(), rl.Fisher(), rl.Conditional()):
        rows = rl.compare(designs, TRUTH, n=20, test=test).summary
        rows = rows[rows["size_method"] == "exact"]
        bound = rl.frontier(TRUTH, n=20, powers=rows["reject"])["share_best"].to_numpy()
        assert (rows["share_best"] <= bound + 1e-9).all()
        assert (bound - rows["share_best"]).min() < 0.1


@pytest.mark.parametrize("p", [1, 0.8])
def test_without_power_it_is_the_linear_programs_optimum(p):
    def share(table):
        likelihood = linear_program.likelihood
        return (
            likelihood(table, 0.85, 0.25) * table[1] + likelihood(table, 0.25, 0.85) * table[3]
        ) / 14

    expected = linear_program.optimum(7, p, np.array([*map(share, linear_program.tables(7))]))
    found = rl.frontier(TRUTH, n=7, powers=[0], p=p)["share_best"][0]
    assert expected - 1e-9 <= found <= expected * 1.0003


def test_it_falls_with_power_and_says_what_cannot_be_reached():
    found = rl.frontier(TRUTH, n=16)
    assert (np.diff(found["share_best"]) <= 0).all()
    beyond = rl.frontier(TRUTH, n=16, powers=[0.99, found["power"].iloc[-1]])
    assert beyond["reachable"].tolist() == beyond["share_best"].notna().tolist() == [False, True]
    mirrored = rl.frontier(rl.Binary(0.15, 0.75), n=16, better="lower")
    assert mirrored["share_best"].to_numpy() == pytest.approx(found["share_best"], abs=1e-3)


@pytest.mark.parametrize(
    "scenario", [rl.Binary(0.5, 0.5), rl.Binary([0.6, 0.7], 0.5), rl.Binary(0.6, 0.5, delay=2)]
)
def test_it_needs_one_ideal_pair_of_rates(scenario):
    with pytest.raises(ValueError, match="frontier"):
        rl.frontier(scenario, n=10)
