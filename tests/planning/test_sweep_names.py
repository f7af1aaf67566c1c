from dataclasses import replace

import pytest

import rarlab as rl

TRUTH = rl.Binary(0.7, 0.35)


def power(trial):
    return rl.exact(trial, TRUTH).summary["reject"][0]


@pytest.mark.parametrize(
    ("trial", "name", "values"),
    [
        (rl.Trial(rl.ERADE(), 30), "alpha", [0.1]),
        (rl.Trial(rl.ERADE(), 30, test=rl.Score()), "alpha", [0.1]),
        (rl.Trial(rl.Thompson(), 30, stopping=rl.Posterior()), "prior", [(2, 2)]),
    ],
)
def test_a_name_that_fits_two_parts_is_refused(trial, name, values):
    with pytest.raises(ValueError, match=f"could mean 'design.{name}' or"):
        rl.sweep(trial, {name: values}, TRUTH)


def test_a_part_can_be_named(tmp_path):
    expected = [power(rl.Trial(rl.ERADE(alpha=0.3), 30, test=rl.Wald(x))) for x in (0.01, 0.2)]
    grid = {"test.alpha": [0.01, 0.2], "design.alpha": [0.3]}
    for make, more in ((rl.Trial(rl.ERADE(), 30), {}), (rl.ERADE, {"n": 30})):
        found = rl.sweep(make, grid, TRUTH, folder=tmp_path, **more)
        assert found["reject"].tolist() == expected
    with pytest.raises(ValueError, match="alpha would change nothing"):
        rl.sweep(rl.Trial(rl.YiWang(), 30, test=rl.Score(critical=2)), {"alpha": [0.1]}, TRUTH)


def test_listed_looks_keep_their_fractions():
    trial = rl.Trial(rl.YiWang(), 40, looks=[10, 30], stopping=rl.Spending("pocock"))
    found = rl.sweep(trial, {"n": [20, 80]}, TRUTH)["reject"].tolist()
    assert found == [power(replace(trial, n=n, looks=[n // 4, 3 * n // 4])) for n in (20, 80)]


def test_the_setting_power_keeps_its_column():
    truth = rl.Binary(0.7, 0.35, 0.35)
    found = rl.sweep(rl.Thompson, {"power": [0.5]}, truth, n=30, reps=300, seed=1)
    assert found.loc[0, ["power", "true_claim"]].tolist() == [0.5, found["reject_a"][0]]
