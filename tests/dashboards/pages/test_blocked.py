import pytest

import rarlab as rl


@pytest.mark.slow
def test_each_move_solves_and_simulates_again(tab, address):
    tab.open(f"{address}/?page=blocked")
    for name in ("failure_cost", "block_cost", "n", "rate_a", "rate_b"):
        tab.nudge(name)
    policy = rl.solve_blocked(48, 4.25, 0.015)
    assert tab.download("Download design", rl.load) == policy
    test = rl.CMH(alternative="greater")
    result = rl.simulate(policy, rl.Binary(0.41, 0.11), n=48, test=test, reps=40_000, seed=1)
    row = tab.headline()["TrialMDP"]
    assert row["Power"].startswith(f"{result.summary.reject[0]:.3f}")
    assert row["A less B (5%, 95%)"].startswith(f"{result.imbalance()['mean'][0]:.1f}")
    first = policy.next_block((0, 0), (0, 0))
    assert "{} on A and {} on B".format(*first) in tab.page.locator(".first-block").inner_text()
    cells = ["{} + {}".format(*block) for block in policy.decisions(first).to_numpy().ravel()]
    assert tab.page.locator(".blocks td").all_inner_texts() == cells


def test_a_design_of_one_block_says_so(tab, address):
    tab.open(f"{address}/?page=blocked&failure_cost=0&block_cost=0.2&rate_a=0&rate_b=0")
    assert "That is the whole trial" in tab.page.locator(".first-block").inner_text()
