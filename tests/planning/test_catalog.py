import pytest

import rarlab as rl
from dashboards.names import DESIGNS


def test_names_give_designs(tmp_path):
    assert rl.make_design("randomized-play-the-winner", added=2) == rl.RandomizedPlayTheWinner(1, 2)
    assert rl.make_design("BlockedRAR") == rl.BlockedRAR()
    assert rl.make_design("trial-mdp", 12, block_step=4) == rl.solve_blocked(12, 3, 0.01, None, 4)
    assert all(isinstance(rl.make_design(name, 8), rl.Design) for name in DESIGNS)
    rl.DBCD(gamma=3).save(tmp_path / "mine")
    assert rl.make_design(str(tmp_path / "mine")) == rl.DBCD(gamma=3)


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [("coin", {}, "one of blocked-rar"), ("dbcd", {"gama": 1}, "gamma"), ("dp", {}, "give n")],
)
def test_mistakes_are_explained(name, settings, message):
    with pytest.raises(ValueError, match=message):
        rl.make_design(name, **settings)
