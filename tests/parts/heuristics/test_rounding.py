from pyomo_lfp._parts.heuristics.rounding import Rounding
from tests.parts.support import best_value, knapsack, root


def test_a_fractional_point_gives_an_incumbent():
    space, state = root(knapsack())
    assert state.is_fractional and space.incumbent.point is None
    Rounding(space).seek(state)
    assert 0 < best_value(space) <= 13 / 3 + 1e-9
