import pytest

from pyomo_lfp._parts.heuristics.descent import DescentHeuristic
from pyomo_lfp.benchmark.families import Size
from tests.parts.support import best_value, delays, root


def test_it_reaches_a_local_optimum():
    space, state = root(delays())
    DescentHeuristic(space).seek(state)
    assert best_value(space) == pytest.approx(4)


def test_it_converges_on_dozens_of_ratios():
    space, state = root(Size.parse("budgets:40,3,10").instance(0).model())
    DescentHeuristic(space).seek(state)
    first = best_value(space)
    space.local.run(space.incumbent.point, state.region.lower, state.region.upper)
    assert best_value(space) == pytest.approx(first, rel=1e-6)
