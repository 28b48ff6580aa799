import math

import pyomo.environ as pyo
import pytest

from pyomo_lfp._parts.propagators.enumeration import Enumeration
from tests.parts.support import best_value, is_due, knapsack, root


def test_a_node_with_few_points_is_closed_at_its_best():
    space, state = root(knapsack())
    assert is_due(Enumeration(space), state)
    Enumeration(space).propagate(state)
    assert best_value(space) == pytest.approx(13 / 3) and state.node.bound == math.inf


def test_a_continuous_variable_rules_it_out():
    model = knapsack()
    model.x[3].domain = pyo.UnitInterval
    space, _ = root(model)
    assert not space.context.uses(Enumeration.name)
