import pickle

import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression
from pyomo.gdp import Disjunction

from pyomo_lfp import report
from tests.support import minimize, plane, printed, rows, solve


def plants():
    """The third is idle."""
    m = pyo.ConcreteModel()
    m.on = pyo.Var([1, 2, 3], within=pyo.Binary, initialize={1: 1, 2: 1, 3: 0})
    m.made = pyo.Var([1, 2, 3], initialize={1: 10, 2: 40, 3: 0})
    m.cost = pyo.Expression([1, 2, 3], rule=lambda m, k: 40 * m.on[k] + m.made[k])
    m.share = pyo.Param(mutable=True, initialize=0.25)
    return m


def columns(m, *fields):
    return [tuple(record[field] for field in fields) for record in report(m).records()]


def test_a_mean_has_a_named_row_for_each_plant():
    m = plants()
    m.per_unit = pyo.Expression([1, 2, 3], rule=lambda m, k: m.cost[k] / m.made[k])
    before, table = printed(minimize(m, sum(m.per_unit[:]) / 4)), report(m)
    first, _, idle = table.records()
    assert first == {
        "name": "per_unit[1]",
        "numerator": 50,
        "denominator": 10,
        "value": 5,
        "weight": 0.25,
        "contribution": 1.25,
        "binds": None,
    }
    assert (idle["value"], idle["contribution"]) == (None, 0) and printed(m) == before
    assert str(table).splitlines()[3].split() == ["per_unit[3]", "0", "0", "idle", "0.25", "0", "-", "goal"]
    assert b"pyomo_lfp._" not in (stored := pickle.dumps(table)) and str(pickle.loads(stored)) == str(table)


@pytest.mark.parametrize(
    ("term", "value", "weight"),
    [
        (lambda m: m.share * m.cost[1] / m.made[1], 5, 0.25),
        (lambda m: -(m.cost[1] / m.made[1]) * 3, 5, -3),
        (lambda m: 7 - m.cost[1] / m.made[1] / m.share, 5, -4),
        (lambda m: m.cost[1] * (2 / m.made[1]), 5, 2),
        (lambda m: m.cost[1] * m.made[1] ** -1, 5, 1),
        (lambda m: m.on[1] * m.cost[1] / m.made[1], 5, 1),
        (lambda m: (m.cost[1] / m.made[1]) / sum(m.on[:]), 5, 0.5),
        (lambda m: m.made[2] * (m.cost[1] / m.made[1]), 5, 40),
        (lambda m: (1 - m.on[1]) * m.cost[1] / m.made[1], 5, 0),
        (lambda m: 30 / m.made[1], 3, 1),
        (lambda m: m.cost[1] / (2 * m.made[1]), 2.5, 1),
        (lambda m: abs(m.cost[1] / m.made[1] - 1), 5, None),
    ],
)
def test_the_value_is_without_the_factors_around_it(term, value, weight):
    m = minimize(m := plants(), term(m))
    contribution = None if weight is None else value * weight
    assert columns(m, "name", "value", "weight", "contribution") == [("made[1]", value, weight, contribution)]


def test_an_expression_that_is_a_multiple_of_one_ratio_shows_its_own_value():
    m = plants()
    m.cents, m.total = pyo.Expression(expr=100 * m.cost[1] / m.made[1]), pyo.Expression(expr=3 * (8 / m.made[2]) + 1)
    m.both = pyo.Expression(expr=m.cents / 2 + m.total + 1 / (m.made[1] + m.made[2]))
    expected = [("cents", 500, 0.5), ("ratio in total", 0.2, 3), ("made[1] + made[2]", 0.02, 1)]
    assert columns(minimize(m, m.both), "name", "value", "weight") == expected


def test_a_ratio_has_one_row_wherever_it_is_used_and_names_stay_distinct():
    m = plants()
    m.unit = pyo.Expression(expr=m.cost[1] / m.made[1])
    rows(m, m.unit <= 9, m.unit <= 5, 1 / m.made[2] + 2 / m.made[2] <= 1)
    expected = [("unit", 3, True), ("made[2]", 1, False), ("made[2] (2)", 1, False)]
    assert columns(minimize(m, m.unit + 2 * (m.unit + 1)), "name", "weight", "binds") == expected


@pytest.mark.parametrize("way", ["below", "above", "range", "max"])
def test_it_says_which_plant_is_worst(way):
    m, terms = (m := plants()), [m.cost[k] / m.made[k] for k in m.made]
    m.worst = pyo.Var(initialize=2 if way == "above" else 5)
    relations = {"below": lambda r: r <= m.worst, "above": lambda r: m.worst <= r, "range": lambda r: (1, r, 5)}
    minimize(m, MaxExpression(terms)) if way == "max" else rows(m, *map(relations[way], terms))
    assert columns(m, "binds") == [(way != "above",), (way == "above",), (False,)]
    assert columns(m, "contribution") == [(5,), (0 if way == "max" else 2,), (0,)]


def test_a_plant_that_is_switched_off_is_idle_and_a_cost_over_nothing_is_undefined():
    m = plants()
    table = report(minimize(m, m.on[3] * ((5 + m.made[3]) / m.made[3]) + m.cost[1] / m.made[3]))
    assert [line.split()[-5] for line in str(table).splitlines()[1:]] == ["idle", "undefined"]
    assert [record["contribution"] for record in table.records()] == [0, None]


def test_neither_a_big_m_nor_a_large_constant_makes_a_ratio_bind():
    m = plants()
    rows(m, m.made[1] / m.made[2] <= 0.4 + 1e5 * (1 - m.on[1]))
    minimize(m, MaxExpression([1e6 + m.cost[k] / m.made[k] for k in (1, 2)]))
    assert columns(m, "value", "binds") == [(5, True), (2, False), (0.25, False)]


def test_uses_on_both_sides_or_at_two_scales_keep_weight_times_value():
    m, ratio = (m := plants()), m.cost[1] / m.made[1]
    m.cents, m.switched = pyo.Expression(expr=100 * ratio), pyo.Expression(expr=100 * m.on[3] * m.cost[2] / m.made[2])
    assert columns(rows(m, 3 * ratio <= ratio + 20), "weight", "contribution") == [(2, 10)]
    expected = [("cents", 500, 1), ("made[1]", 5, 1), ("switched", 200, 0)]
    assert columns(minimize(m, m.cents + ratio + m.switched), "name", "value", "weight") == expected


def test_the_ratios_on_the_other_side_of_a_constraint_all_count_against_it():
    m, x, y = plane()
    x.value, y.value = 1, 2
    first, second = 1 / x, 1 / y
    assert columns(rows(m, first <= 0.75 * (first + second)), "weight") == [(0.25,), (-0.75,)]


def test_a_switched_off_argument_counts_as_zero_unless_a_ratio_is_idle():
    m = plants()
    minimize(m, MaxExpression([m.on[k] * (m.cost[k] / m.made[k] - 8) for k in m.on]))
    assert columns(m, "binds") == [(True,), (False,), (False,)]
    m.made[3].value = 1
    assert columns(m, "binds") == [(False,)] * 3


def test_an_equation_binds_only_if_it_does_more_than_name_a_value():
    m, x, y = plane()
    x.value, y.value = 2, 0.5
    assert columns(rows(m, y == 1 / x, 3 / x == 1.5), "binds") == [(None,), (True,)]


def test_a_running_total_over_years_needs_no_recursion():
    m = pyo.ConcreteModel()
    m.made, m.total = pyo.Var(range(1500), initialize=2), pyo.Expression(range(1500))
    for day in range(1500):
        m.total[day] = (m.total[day - 1] if day else 0) + 1 / m.made[day]
    assert columns(minimize(m, m.total[1499]), "contribution") == [(0.5,)] * 1500


def test_only_the_chosen_disjunct_counts_and_a_solve_must_come_first():
    m, x, y = plane(1, 4)
    m.mode = Disjunction(expr=[[x / y >= 2], [y / x >= 3]])
    with pytest.raises(ValueError, match=r"'x' in Objective 'goal' has no value yet. Solve the model first"):
        report(minimize(m, x + y + 0.01 / x))
    solve(m)
    assert columns(m, "name", "binds") == [("x", None), ("mode_disjuncts[0].constraint[1]", True)]


def test_names_stay_text_in_a_notebook_and_a_division_by_data_is_no_ratio():
    m = plants()
    m.count = pyo.Expression(expr=2 * m.share)
    assert str(report(minimize(m, m.cost[1] / m.count))) == "The model has no ratios."
    m.add_component("<b>$x$", pyo.Constraint(expr=1 / m.made[1] <= 1))
    page = report(m)._repr_html_()
    assert "&lt;b&gt;" in page and "<b>" not in page and "mathjax_ignore" in page
