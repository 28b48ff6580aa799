import pytest

from pyomo_lfp._parts.propagators.zero_denominators import ZeroDenominators
from tests.parts.support import best_value, is_due, root
from tests.support import minimize, plane


def test_it_finds_points_on_the_way_to_a_vanishing_denominator():
    m, x, y = plane()
    space, state = root(minimize(m, (2 * x + 3 * y) / (x + y) + x + y))
    assert is_due(ZeroDenominators(space), state)
    ZeroDenominators(space).propagate(state)
    assert best_value(space) == pytest.approx(2, abs=1e-5)
