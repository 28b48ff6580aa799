import numpy as np
import pytest

from pyomo_lfp._parts.heuristics.exchange import Exchange
from tests.parts.support import best_value, is_due, knapsack, root


def test_moves_of_one_or_two_items_reach_the_best_knapsack():
    space, state = root(knapsack())
    space.incumbent.offer(np.zeros(4))
    part = Exchange(space)
    part.seek(state)
    assert best_value(space) == pytest.approx(13 / 3) and not is_due(part, state)
