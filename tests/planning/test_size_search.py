import pytest

from rarlab.planning.powers import Point
from rarlab.planning.size_search import Search

POWERS = [0.5, 0.79, 0.8, 0.79, 0.81, 0.83, *[0.9] * 20]
POINTS = [Point(n, power, 0.01, "simulated") for n, power in enumerate(POWERS, 10)]


@pytest.mark.parametrize("cut", [0, 3, 5])
def test_a_saw_toothed_curve_in_any_windows(cut):
    search = Search(0.8)
    search.add(POINTS[:cut])
    search.add(POINTS[cut:])
    assert (search.low, search.found.n, search.stable_n, search.high) == (11, 12, 14, 15)


def test_it_stops_once_the_power_has_held_for_ten_sizes():
    search = Search(0.8)
    search.add(POINTS, until_held=True)
    assert search.points[-1].n == 24
