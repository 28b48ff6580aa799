import pytest

from pyomo_lfp._parts.heuristics.descent import DescentHeuristic
from tests.parts.support import best_value, delays, root


def test_it_reaches_a_local_optimum():
    space, state = root(delays())
    DescentHeuristic(space).seek(state)
    assert best_value(space) == pytest.approx(4)
