import functools
import itertools
import math

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction

from tests.reading.test_refusals import assert_refused
from tests.support import assert_solves, maximize, minimize, plane, rows, solve, status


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


def either(block, first, second):
    block.a, block.b = Disjunct(), Disjunct()
    block.choice = Disjunction(expr=[block.a, block.b])
    rows(block.a, *first), rows(block.b, *second)


def test_a_sign_that_nothing_proves_is_refused_by_name():
    m, price, cost = plane(0, 8)
    either(m, [50 / (price - cost) <= 10], [price >= 7])
    assert_refused(minimize(m, price - cost), "Constraint 'a.rows[1]'", "takes both signs")


def test_a_sign_may_come_from_the_parent():
    m, x, y = plane(-5, 5)
    either(rows(m, y >= 1), [x <= -1], [x >= 3])
    either(m.a, [y / x <= 0.5], [x >= -2])
    assert_solves(minimize(m, x), -5)


def test_a_sign_may_come_from_a_disjunct_that_logic_implies():
    m, x, y = plane(-5, 5)
    m.other = pyo.Block()
    either(m, [(y + 6) / x <= 0.5], [x >= 3]), either(m.other, [x <= -1], [y >= 0])
    m.rule = pyo.LogicalConstraint(expr=m.a.indicator_var.implies(m.other.a.indicator_var))
    assert_solves(minimize(m, x), -5)


@pytest.mark.parametrize("switch_off", [lambda d: d.indicator_var.fix(False), lambda d: d.deactivate()])
def test_a_child_is_off_with_its_parent(switch_off):
    m, x, _ = plane(0, 10)
    either(m, [], [x <= 1]), either(m.a, [x >= 5], [x >= 3])
    switch_off(m.a)
    assert_solves(maximize(m, x / (1 + x) + 2 * m.a.a.binary_indicator_var), 0.5)
    assert m.a.a.indicator_var.value is m.a.b.indicator_var.value is False


def test_disjuncts_are_found_through_their_disjunction():
    m, x, _ = plane(0, 10)
    m.store = pyo.Block()
    m.store.d = Disjunct([2, 3], rule=lambda d, cap: d.add_component("cap", pyo.Constraint(expr=x <= cap)))
    m.choice = Disjunction(expr=list(m.store.d.values()))
    m.store.deactivate()
    assert_solves(maximize(m, x), 3)


def test_what_pyomo_rejects_is_refused():
    m, x, _ = plane()
    either(m, [x <= 2], [x <= 3])
    m.a.cost = pyo.Objective(expr=x)
    assert_refused(maximize(m, x), "Objective 'a.cost'", "Disjunct 'a'")
    m.a.deactivate(), m.a.indicator_var.unfix()
    assert_refused(m, "Disjunct 'a'", "not fixed to False")


def test_a_fixed_value_may_miss_a_row_by_the_tolerance():
    m, x, y = plane(0, 5)
    either(m, [x <= 0.3333333, y >= 1], [y >= 2])
    x.fix(1 / 3)
    assert_solves(minimize(m, y), 1)


@pytest.mark.parametrize("term", [lambda x: 1 / x, pyo.log, lambda x: pyo.sqrt(x - 1)])
def test_a_term_with_no_value_rules_out_its_disjunct(term):
    m, x, y = plane(0, 5)
    either(m, [term(x) <= y], [y >= 2])
    x.fix(0)
    assert_solves(minimize(m, y), 2)


def test_a_zero_param_is_bad_data_in_a_disjunct_too():
    m, x, y = plane()
    m.size = pyo.Param(initialize=0, mutable=True)
    either(m, [x / m.size <= y], [y >= 2])
    assert_refused(minimize(m, y), "the constant zero")


@pytest.mark.parametrize("most", [10, 1e8])
def test_a_curve_has_the_range_that_its_disjunct_gives(most):
    m, x, y = plane(0, most)
    either(m, [x >= 1, y <= pyo.log(x)], [x == 0, y == 0])
    assert_solves(maximize(m, y - 0.2 * x), math.log(5) - 1)


def test_a_long_chain_of_logic():
    m, x, _ = plane()
    m.flag = pyo.BooleanVar(range(600))
    m.odd = pyo.LogicalConstraint(expr=functools.reduce(lambda a, b: a.xor(b), m.flag.values()))
    assert_solves(maximize(m, x), 4)
    assert sum(flag.value for flag in m.flag.values()) % 2 == 1


@pytest.mark.parametrize("loads_later", [False, True])
def test_every_boolean_gets_its_value(loads_later):
    m, x, _ = plane()
    m.own, m.linked, m.unused = (pyo.BooleanVar() for _ in range(3))
    m.b = pyo.Var(range(2), within=pyo.Binary)
    m.linked.associate_binary_var(m.b[0]), m.unused.associate_binary_var(m.b[1])
    m.rule = pyo.LogicalConstraint(expr=m.linked & ~m.own)
    results = solve(maximize(m, x + m.b[1]), load_solutions=not loads_later)
    if loads_later:
        m.solutions.load_from(results)
    assert (m.own.value, m.linked.value, m.unused.value) == (False, True, True)
