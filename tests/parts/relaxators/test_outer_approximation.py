import pyomo.environ as pyo
import pytest

from pyomo_lfp._parts.relaxators.piecewise_mip import OuterApproximation
from pyomo_lfp._parts.separators.tangents import Tangents
from pyomo_lfp._spatial.node import Step
from tests.parts.support import best_value, root
from tests.support import minimize, plane, rows


def test_mips_and_tangents_close_a_convex_node():
    m, x, y = plane(1, 9)
    x.domain = y.domain = pyo.Integers
    space, state = root(minimize(rows(m, 2 * x + 2 * y <= 9), 6 / x + 2 / y), Step.SOLVE_MIP)
    space.relaxation.separators = [Tangents(space)]
    OuterApproximation(space).relax(state)
    assert best_value(space) == pytest.approx(4) and space.incumbent.prunes(state.node.bound)
