import math

import pyomo.environ as pyo
import pyomo.kernel as kernel
import pytest
from pyomo.contrib.solver.common.util import IncompatibleModelError
from pyomo.mpec import Complementarity, complements

from tests.support import assert_solves, minimize, plane, printed, solve, status


def assert_refused(model, *words):
    with pytest.raises(IncompatibleModelError) as caught:
        solve(model)
    for word in words:
        assert word in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize(
    ("term", "shown"),
    [
        (lambda x, y: pyo.sin(x / (y + 1)), "sin(x/(y + 1))"),
        (lambda x, y: y**x, "y**x"),
        (lambda x, y: x * y * pyo.cos(y), "cos(y)"),
    ],
)
def test_a_term_outside_the_class_is_shown_with_its_component_and_a_way_out(term, shown):
    m, x, y = plane()
    m.b = pyo.Block()
    m.b.rule = pyo.Constraint(["north"], rule=lambda b, _: x + 2 * term(x, y) == 1)
    before = printed(minimize(m, x))
    assert_refused(m, "b.rule[north]", shown, "What works")
    assert printed(m) == before


def test_a_long_term_is_shortened():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(5000), bounds=(0, 1))
    total = sum(2 * x for x in m.x.values())
    assert len(assert_refused(minimize(m, pyo.sin(total)), "2*x[0]", "...", "x[4999]")) < 500


def test_a_denominator_of_both_signs_comes_with_its_range_as_typed():
    m, x, y = plane()
    m.cap = pyo.Constraint(expr=x <= 3)
    assert_refused(
        minimize(m, x / (y + 1) + 1 / (1000 * y - 1000 * x + 500)), "goal", "1000*y - 1000*x + 500", "-2500 to 4500"
    )


def test_the_range_is_that_of_the_term_shown():
    m, x, y = plane()
    m.share = pyo.Constraint(expr=y / (1 - x) <= 2)
    assert_refused(minimize(m, y), "share", "-3 to 1")


@pytest.mark.parametrize("bad", [math.nan, math.inf, -math.inf])
@pytest.mark.parametrize("place", ["row", "numerator", "denominator", "factor", "constant"])
def test_numbers_that_are_not_finite(bad, place):
    m, x, y = plane()
    m.p = pyo.Param(initialize=bad, mutable=True, within=pyo.Any)
    terms = {
        "row": m.p * x,
        "numerator": m.p * x / (y + 1),
        "denominator": x / (m.p * y + 1),
        "factor": m.p * (x / (y + 1)),
        "constant": m.p,
    }
    m.row = pyo.Constraint(expr=terms[place] + y == 1)
    assert_refused(minimize(m, x), "'row'", "NaN or infinite")


def test_bounds_that_are_nan():
    m, x, y = plane()
    m.p = pyo.Param(initialize=math.nan, mutable=True, within=pyo.Any)
    m.row = pyo.Constraint(expr=x + y <= m.p)
    assert_refused(minimize(m, x), "'row'", "NaN")
    m.row.deactivate()
    x.setub(m.p)
    assert_refused(m, "'x'", "NaN")


def test_missing_values_are_named():
    m, x, y = plane()
    m.price = pyo.Param(mutable=True)
    assert_refused(minimize(m, m.price * x / (y + 1)), "goal", "price", "no value")
    m.price = 1
    y.fix()
    assert_refused(m, "goal", "term y", "no value")
    y.unfix()
    m.blank = pyo.Expression()
    m.row = pyo.Constraint(expr=m.blank + x <= 1)
    assert_refused(m, "row", "blank")


@pytest.mark.parametrize("bottom", [lambda m: m.p, lambda m: m.p * m.y, lambda m: m.y - m.y, lambda m: m.f])
def test_a_constant_zero_denominator(bottom):
    m, x, _ = plane()
    m.p, m.f = pyo.Param(initialize=0, mutable=True), pyo.Var()
    m.f.fix(0)
    assert_refused(minimize(m, x / bottom(m)), "goal", "constant zero")


def test_crossed_bounds_and_misfixed_variables_are_infeasible_and_named():
    for spoil in lambda y: y.setlb(5), lambda y: y.fix(9):
        m, x, y = plane()
        spoil(y)
        results = solve(minimize(m, x / (y + 1)))
        assert status(results) == "infeasible" and "'y'" in results.solver.termination_message


def test_an_integer_with_no_whole_value_is_infeasible():
    m, x, y = plane(0.2, 0.8)
    y.domain = pyo.Integers
    assert status(solve(minimize(m, x / (y + 1)))) == "infeasible"


def test_several_objectives():
    m, x, y = plane()
    m.other = pyo.Objective(expr=y)
    assert_refused(minimize(m, x), "'other'", "'goal'", "Deactivate")


def test_things_that_are_not_concrete_models():
    assert_refused(pyo.AbstractModel(), "create_instance")
    assert_refused(kernel.block(), "ConcreteModel")


def test_a_domain_with_gaps():
    m, x, y = plane()
    m.sizes = pyo.Set(initialize=[1, 2, 4])
    y.domain = m.sizes
    assert_refused(minimize(m, x / y), "'y'", "sizes")


def test_components_that_would_otherwise_be_ignored():
    m, x, y = plane()
    m.extra = Complementarity(expr=complements(x >= 0, y >= 0))
    assert_refused(minimize(m, (x + 1) / (y + 1)), "'extra", "mpec.simple_disjunction")
    m.extra.deactivate()
    assert_solves(m, 0.2)


def test_a_deactivated_model():
    m, x, y = plane()
    minimize(m, x / (y + 1)).deactivate()
    assert_refused(m, "deactivated", "Activate")
