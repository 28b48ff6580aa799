import pyomo.environ as pyo
import pytest

from pyomo_lfp._parts.branching.refinement import Refinement
from tests.parts.support import best_value, root, two_ratios
from tests.support import assert_solves, minimize, rows


def test_it_solves_the_node_outright():
    space, state = root(two_ratios())
    assert Refinement(space).branch(state) == []
    assert best_value(space) == pytest.approx(2) and space.incumbent.prunes(state.node.bound)


def test_a_node_whose_bounds_cross_by_propagation_is_closed():
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Var(within=pyo.Integers, bounds=(0, 3)), pyo.Var(within=pyo.Integers, bounds=(0, 5))
    m.x = pyo.Var(bounds=(0, 2))

    def cost(a, b, x):
        first = (-3e6 * a + 3 * b - 5 * x + 1) / (8 * b + 4e9 * x + 1)
        return first + (1e6 * a - 2 * b + 5 * x - 2) / (0.001 * a + 4 * b + 9e9 * x + 4)

    assert_solves(minimize(rows(m, 2 * m.a + m.b + 2 * m.x <= 4), cost(m.a, m.b, m.x)), cost(2, 0, 0))
