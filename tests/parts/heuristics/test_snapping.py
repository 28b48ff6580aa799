import numpy as np
import pytest

from pyomo_lfp._parts.heuristics.snapping import Snapping
from tests.parts.support import best_value, root
from tests.support import minimize, plane


def test_a_speck_beside_a_guard_goes_to_zero():
    m, x, y = plane()
    space, state = root(minimize(m, x / (x + 1e-12) - y))
    upper = space.presolved.problem.region.upper
    in_ratio = np.isin([0, 1], space.presolved.problem.denominators.matrix.indices)
    state.point = upper * np.where(in_ratio, 1e-10, 1.0)
    Snapping(space).seek(state)
    assert best_value(space) == pytest.approx(-4)
