import numpy as np

from pyomo_lfp._parts.propagators.reduced_costs import ReducedCostFixing
from tests.parts.support import is_due, root
from tests.support import binaries, dot, minimize, rows


def test_a_dear_item_is_fixed_out():
    m, x = binaries(4)
    space, state = root(minimize(rows(m, dot([3, 3, 3, 3], x) >= 4), dot([1, 2, 3, 50], x)))
    space.incumbent.offer(np.array([0.0, 1.0, 1.0, 0.0]))
    part = ReducedCostFixing(space)
    assert is_due(part, state) and part.propagate(state) == 1 and state.region.upper.tolist() == [1, 1, 1, 0]
