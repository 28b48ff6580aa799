import pyomo.environ as pyo
import pytest

from tests.support import assert_solves, dot, maximize, minimize, plane


@pytest.mark.parametrize(("level", "best"), [(1, 5 / 2), (2, 9 / 3)])
def test_both_types(level, best):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), bounds=(-1, 1))
    m.order = pyo.SOSConstraint(var=m.x, sos=level)
    assert_solves(maximize(m, dot([2.5, -0.5, 0.1, 2.4], m.x.values())), best)


def test_piecewise_in_its_default_form():
    m, flow, capital = plane(None, None)
    flow.bounds = 2, 9
    m.curve = pyo.Piecewise(capital, flow, pw_pts=[0, 2, 5, 10], f_rule=[0, 9, 12, 36], pw_constr_type="EQ")
    assert_solves(minimize(m, (1 + capital) / flow), 13 / 5)
