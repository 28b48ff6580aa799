import io

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_lfp._algebra.echelon import Echelon, LostDigits
from tests.reading.test_refusals import assert_refused
from tests.reductions.rewrites.test_idle_ratios import assert_skips_to
from tests.support import assert_solves, dot, maximize, minimize, plane, rows


def haverly(form, cheap=16):
    """Haverly's pool of 1978. Its best profit is 400, or 750 if the sweet feed costs 13."""
    m = pyo.ConcreteModel()
    m.feed, m.blend, m.direct = (pyo.Var([0, 1], bounds=(0, 300)) for _ in range(3))
    m.grade, m.total = pyo.Var(bounds=(1, 3)), pyo.Var()
    fed, sulphur = sum(m.feed[:]), dot([3, 1], m.feed[:])
    grade = sulphur / fed if form == "ratio" else m.grade
    rows(m, fed == m.total, m.total == sum(m.blend[:]))
    if form != "ratio":
        rows(m, m.grade == sulphur / fed if form == "named" else m.grade * m.total == sulphur)
    sold = [m.blend[j] + m.direct[j] for j in (0, 1)]
    for j, (limit, demand) in enumerate([(2.5, 100), (1.5, 200)]):
        rows(m, sold[j] <= demand, 2 * grade * m.blend[j] + 4 * m.direct[j] <= 2 * limit * sold[j])
    return maximize(m, dot([9, 15], sold) - dot([6, cheap], m.feed[:]) - 10 * sum(m.direct[:]))


def log_of(model, optimum):
    assert_solves(model, optimum, tee=(log := io.StringIO()))
    return log.getvalue()


@pytest.mark.parametrize("form", ["ratio", "named", "factor"])
@pytest.mark.parametrize(("cheap", "profit"), [(16, 400), (13, 750)])
def test_a_pool_in_each_typing_gets_its_balance_multiplied(form, cheap, profit):
    m = haverly(form, cheap)
    m.goal.expr += 1e-9 * (m.grade * m.blend[0] if form != "ratio" else 0)
    assert "rows multiplied by a factor" in log_of(m, profit)


def test_an_empty_pool_is_approached_or_skipped(caplog):
    m = haverly("ratio", 40)
    m.goal.expr -= 30 * m.feed[0] - 3 * m.direct[0]
    assert_solves(m, 200)
    assert "only approached" in caplog.text
    assert_skips_to(m, 200)
    assert m.feed[0].value == m.feed[1].value == 0


def test_factors_that_take_both_signs():
    m, x, y = plane(-2, 3)
    assert_solves(minimize(rows(m, x + y <= 4, x * y <= 2), (x - 1) * (y - 0.5) + 0.1 * x), -7.7)


def test_a_product_of_rewritten_terms():
    m, x, y = plane(0, 3)
    grid = np.linspace(0, 3, 1201)
    best = (abs(grid[:, None] - 1) * (grid - 2) ** 2 * grid[:, None] - 3 * grid / (1 + grid[:, None]) * grid).min()
    assert_solves(minimize(m, abs(x - 1) * (y - 2) ** 2 * x - 3 * y / (1 + x) * y), best)


def test_the_open_variable_is_named_even_under_another_term():
    m, x, y = plane()
    y.bounds = 0, None
    assert_refused(minimize(m, x * abs(y - 1) + x * y), "'goal'", "Give a bound to Var 'y'")


def test_a_factor_with_a_pole_says_so():
    m, x, y = plane()
    m.z = pyo.Var(bounds=(0, 1))
    assert_refused(minimize(m, m.z * ((1 + x) / y) + m.z * x), "Keep each denominator")


def test_an_amount_cancels_through_a_sum_and_a_kink():
    m, x, y = plane(0, 100)
    tonnes, off = x + y, (0.55 * x + 0.66 * y) / (x + y) - 0.62
    maximize(rows(m, (50, tonnes, 150)), tonnes * (100 + 300 * off - 400 * abs(off)) - 60 * x - 104 * y)
    assert "products" not in log_of(m, 1800)


@pytest.mark.parametrize("count", [1, 30])
def test_a_revenue_that_equations_make_concave_needs_no_bounds(count):
    m = pyo.ConcreteModel()
    m.price, m.sales, m.shipped = (pyo.Var(range(count)) for _ in range(3))
    for k in range(count):
        rows(m, m.sales[k] == m.shipped[k], m.price[k] == 10 - m.shipped[k])
    assert "convex" in log_of(maximize(m, sum(m.price[k] * m.sales[k] for k in range(count))), 25 * count)


def test_a_concave_revenue_may_still_be_minimised():
    m, price, sales = plane(1, 8)
    assert_solves(minimize(rows(m, sales == 10 - price), price * sales), 16)


def test_an_equation_that_was_put_in_has_no_multiplier():
    m, price, sales = plane(0, 10)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert_solves(maximize(rows(m, sales == 10 - price), price * sales), 25)
    assert not m.dual


def test_elimination_drops_what_cancels_and_refuses_what_nearly_does():
    known = Echelon()
    known.add({0: 0.1, 1: 0.3}, 0)
    assert known.reduced({0: 0.3, 1: 0.9, 2: 1.0}) == {2: 1.0}
    with pytest.raises(LostDigits):
        known.reduced({0: 0.3, 1: 0.9 + 1e-9})


@pytest.mark.parametrize("over_outflow", [False, True])
def test_a_pool_that_is_best_empty_gets_a_grade_at_which_it_can_carry_a_little(over_outflow):
    m = pyo.ConcreteModel()
    m.feed, m.blend, m.direct = (pyo.Var([0, 1], within=pyo.NonNegativeReals) for _ in range(3))
    total = sum((m.blend if over_outflow else m.feed)[:])
    rows(m, sum(m.feed[:]) == sum(m.blend[:]), *(m.blend[j] + m.direct[j] <= 100 for j in (0, 1)))
    for sources, own, limits in ([0.5, 4], 1.5, [3, 1]), ([2.5, 0.5], 3, [2.5, 1]):
        grade = dot(sources, m.feed[:]) / total
        rows(m, *(grade * m.blend[j] + own * m.direct[j] <= limits[j] * (m.blend[j] + m.direct[j]) for j in (0, 1)))
    assert_solves(maximize(m, 14 * sum(m.blend[:]) - 15 * sum(m.feed[:])), 0)


def test_a_free_name_for_a_grade_takes_the_range_of_its_ratio():
    m, x, y = plane(1, 10)
    m.grade = pyo.Var()
    rows(m, m.grade == (0.55 * x + 0.66 * y) / (x + y))
    assert_solves(maximize(m, (x + y) * (10 - 400 * abs(m.grade - 0.62))), 10 * (10 + 40 / 7))


def test_the_grade_of_an_empty_pool_is_not_narrowed_if_something_else_holds_it():
    m = haverly("factor")
    m.grade.bounds = 0, 9
    m.goal.expr += 100 * m.grade + 1e-9 * m.grade * m.blend[0]
    assert_solves(m, 900)
