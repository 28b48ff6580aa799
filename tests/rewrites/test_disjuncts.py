import itertools

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction

from tests.reading.test_refusals import assert_refused
from tests.support import assert_solves, maximize, minimize, plane, solve, status


def plant(fee):
    m, a, b = plane(0, 10)
    m.fee = pyo.Var(bounds=(0, 50))
    m.run = Disjunction(expr=[[(2 * a + 7 * b) / (a + b) >= 5, m.fee == fee], [a == 0, b == 0, m.fee == 0]])
    return maximize(m, 3 * a - b - m.fee)


@pytest.mark.parametrize(("fee", "best", "runs"), [(30, 0, False), (4, 6, True)])
def test_a_ratio_says_nothing_where_its_disjunct_is_not_chosen(fee, best, runs):
    m = plant(fee)
    before = [(c.name, c.active) for c in m.component_objects(descend_into=(pyo.Block, Disjunct))]
    assert_solves(m, best)
    assert [d.indicator_var.value for d in m.run.disjuncts] == [runs, not runs]
    assert before == [(c.name, c.active) for c in m.component_objects(descend_into=(pyo.Block, Disjunct))]


def test_a_denominator_may_take_the_other_sign_outside_its_disjunct():
    m, x, y = plane(-4, 4)
    m.side = Disjunction(expr=[[x >= 1, y >= 2 / x], [x <= -1, y >= 3 / x]])
    assert_solves(minimize(m, y - 0.1 * x), -2.9)


def test_nested_fixed_and_deactivated_disjuncts():
    m, x, _ = plane(0, 9)
    m.d = Disjunct(range(3))
    for k in range(3):
        m.d[k].floor = pyo.Constraint(expr=x >= k)
    m.d[1].inner = Disjunction(expr=[[x >= 5], [x == 1.5]])
    m.choice = Disjunction(expr=list(m.d.values()))
    m.d[0].deactivate()
    assert_solves(minimize(m, x / (x + 1)), 0.6)
    m.d[2].indicator_var.fix(True)
    assert_solves(m, 2 / 3)


@pytest.mark.parametrize(
    "rule",
    [
        lambda a, b, c: a.implies(b & ~c),
        lambda a, b, c: pyo.exactly(2, a, b, c).xor(a),
        lambda a, b, c: ~pyo.atleast(2, a, b, c) | a.equivalent_to(~c),
        lambda a, b, c: pyo.atmost(1, a, b | c),
    ],
)
def test_logic_allows_just_what_pyomo_says_is_true(rule):
    for values in itertools.product((False, True), repeat=3):
        m = pyo.ConcreteModel()
        m.flag = pyo.BooleanVar(range(3), initialize=dict(enumerate(values)))
        m.rule = pyo.LogicalConstraint(expr=rule(*m.flag.values()))
        m.pins = pyo.LogicalConstraint(
            range(3), rule=lambda m, k, values=values: m.flag[k] if values[k] else ~m.flag[k]
        )
        is_true = pyo.value(m.rule.expr)
        assert status(solve(m)) == ("optimal" if is_true else "infeasible")


def test_bounds_may_come_from_the_disjuncts_themselves():
    m, x, y = plane(0, None)
    m.either = Disjunction(expr=[[x <= 1, y <= 5], [x <= 3, y <= 1]])
    assert_solves(maximize(m, x + y), 6)


def test_a_disjunct_that_needs_a_bound_names_the_variable():
    m, x, y = plane(0, None)
    m.either = Disjunction(expr=[[x <= 1], [x >= 2]])
    assert_refused(minimize(m, x + y), "Give a bound to Var 'x'")
