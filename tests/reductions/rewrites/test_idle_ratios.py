import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.gdp import Disjunction

import pyomo_lfp
from pyomo_lfp._pipeline.as_read import AsRead
from pyomo_lfp._reading.reader import read_model
from pyomo_lfp._reductions.rewrites.crumbs import clear_idle_ratios
from pyomo_lfp._runtime.clock import Clock
from pyomo_lfp.benchmark.crosscheck import check_thoroughly
from tests.support import maximize, minimize, plane, printed, rows, solve, status


def plants(demand, least=40):
    """The first costs 300 and 20 a unit, and the second 500 and 15 a unit."""
    m = pyo.ConcreteModel()
    m.on, m.made = pyo.Var([0, 1], within=pyo.Binary), pyo.Var([0, 1], bounds=(0, 100))
    for g in m.on:
        rows(m, m.made[g] <= 100 * m.on[g], m.made[g] >= least * m.on[g])
    rows(m, sum(m.made[:]) == demand)
    return m, [((300 + 200 * g) * m.on[g] + (20 - 5 * g) * m.made[g]) / m.made[g] for g in m.on]


def with_worst(m, ratios):
    m.worst = pyo.Var()
    m.each = pyo.Constraint(range(len(ratios)), rule=lambda m, g: ratios[g] <= m.worst)
    return minimize(m, m.worst)


def assert_skips_to(model, optimum, **options):
    results = solve(model, zero_over_zero="skipped", **options)
    assert status(results) == "optimal", results.solver.termination_message
    ends = results.problem.lower_bound, results.problem.upper_bound
    assert ends == pytest.approx((optimum, optimum), rel=2e-6, abs=2e-6)
    return results


def test_an_idle_plant_adds_nothing_to_a_sum():
    m, ratios = plants(90)
    before = printed(minimize(m, sum(ratios)))
    assert_skips_to(m, 15 + 500 / 90)
    assert (m.on[0].value, m.made[0].value) == (0, 0) and printed(m) == before


def test_the_worst_plant_is_one_that_runs_and_dinkelbach_finds_it(capsys):
    assert_skips_to(with_worst(*plants(60)), 15 + 500 / 60, tee=True)
    assert "generalised Dinkelbach steps" in capsys.readouterr().out


def test_an_idle_plant_has_no_yield_of_zero():
    m, ratios = plants(90)
    m.level = pyo.Var()
    assert_skips_to(maximize(rows(m, *(1 / ratio >= m.level for ratio in ratios)), m.level), 90 / 1850)


@pytest.mark.parametrize(("extreme", "sign"), [(MinExpression, 1), (MaxExpression, -1)])
def test_an_idle_plant_is_no_candidate_in_a_min_or_a_max(extreme, sign):
    m, ratios = plants(90)
    assert_skips_to(minimize(m, sign * extreme(tuple(sign * ratio for ratio in ratios))), 15 + 500 / 90)


def test_a_min_with_no_candidate_left_is_refused():
    m, x, y = plane()
    with pytest.raises(pyomo_lfp.UnsupportedModelError, match=r"'goal'.*0/0 at once"):
        solve(maximize(m, MinExpression(((x + 2 * y) / (x + y), (3 * x + y) / (2 * x + y)))), zero_over_zero="skipped")


@pytest.mark.parametrize("is_fixed", [False, True])
def test_a_switch_at_zero_leaves_out_even_a_pole(is_fixed):
    m, _ = plants(90)
    if is_fixed:
        m.on[0].fix(0)
    costs = [m.on[g] * ((300 + 200 * g) / m.made[g] + 20 - 5 * g) for g in m.on]
    assert_skips_to(minimize(m, sum(costs)), 15 + 500 / 90)


def test_a_limit_lapses_with_its_switch_though_the_ratio_has_a_value():
    m, x, y = plane(1, 4)
    m.off = pyo.Var(within=pyo.Binary)
    assert_skips_to(minimize(rows(m, (1 - m.off) * (x / y) >= 3), x + 1.5 * m.off), 2.5)


def test_an_amount_over_zero_is_still_no_solution():
    m, _ = plants(90)
    assert_skips_to(minimize(m, sum((1 + 300 * m.on[g]) / m.made[g] for g in m.on)), 2 * 301 / 45)
    m, x, y = plane()
    y.bounds = 1, 4
    assert status(solve(minimize(rows(m, x <= 0, y / x >= 1), y), zero_over_zero="skipped")) == "infeasible"


def test_amounts_that_cancel_over_zero_are_no_solution():
    m, x, y = plane()
    m.z = pyo.Var(bounds=(0, 4), within=pyo.Integers)
    assert_skips_to(minimize(rows(m, x == y), x / m.z - y / m.z + m.z - x), -3)


def test_the_mean_over_the_plants_that_run():
    m, ratios = plants(120)
    best = min((300 / x + 20 + 500 / (120 - x) + 15) / 2 for x in np.linspace(40, 80, 40001))
    assert_skips_to(minimize(m, sum(ratios) / sum(m.on[:])), best)


def test_bins_with_no_switch_may_be_empty():
    m, grades = pyo.ConcreteModel(), np.array([3, 9, 4, 7])
    m.x = pyo.Var(range(3), range(4), within=pyo.Binary)
    rows(m, *(sum(m.x[:, j]) == 1 for j in range(4)))
    means = [sum(int(grades[j]) * m.x[k, j] for j in range(4)) / sum(m.x[k, :]) for k in range(3)]
    deals = map(np.array, itertools.product(range(3), repeat=4))
    best = min(sum((k + 1) * grades[deal == k].mean() for k in set(deal)) for deal in deals)
    assert_skips_to(minimize(m, sum((k + 1) * mean for k, mean in enumerate(means))), best)


def test_a_named_ratio_is_free_while_its_plant_is_idle():
    m, ratios = plants(60)
    m.unit_cost = pyo.Var([0, 1], bounds=(5, None))
    rows(m, *(m.unit_cost[g] == ratios[g] for g in m.on))
    assert_skips_to(with_worst(m, list(m.unit_cost[:])), 15 + 500 / 60)


def test_a_limit_on_a_miss_lapses_and_gives_no_range():
    m, x, amount = plane(0, 3)
    amount.bounds = None, None
    assert_skips_to(minimize(rows(m, abs(amount / x - 4.5) <= 1.8, amount == 0.5 * x), 1 - x), 1)


def test_a_constraint_with_two_ratios_does_not_lapse():
    m, ratios = plants(90)
    assert_skips_to(minimize(rows(m, sum(ratios) >= 30), sum(m.on[:])), 2)


def test_a_negative_denominator():
    m, x, y = plane()
    assert_skips_to(minimize(m, (-2 * x - 5 * y) / (-x - y) - 0.1 * x), 0)


def test_a_net_flow_is_made_exactly_zero():
    m, x, y = plane(1, 4)
    assert_skips_to(minimize(rows(m, 0.3 * x >= 0.7 * y), (0.6 * x - 1.4 * y) / (0.3 * x - 0.7 * y) + 0.3 * x), 0.7)


def test_a_ratio_in_a_disjunct():
    m, x, y = plane()
    m.either = Disjunction(expr=[[x / (x + y) + y >= 9], [x >= 2]])
    assert_skips_to(minimize(m, x + y), 0)


def test_a_plan_can_be_fixed_at_its_answer():
    m, ratios = plants(90)
    assert_skips_to(minimize(m, sum(ratios)), 15 + 500 / 90)
    m.made.fix()
    m.on.fix()
    assert_skips_to(m, 15 + 500 / 90)
    with pytest.raises(pyomo_lfp.UnsupportedModelError, match="skipped"):
        solve(m)


def test_a_helper_that_may_fall_without_limit_is_named():
    m, x, y = plane()
    with pytest.raises(pyomo_lfp.UnsupportedModelError, match="Give a bound to Var 'worst'"):
        solve(with_worst(m, [(x + 2 * y) / (x + y)]), zero_over_zero="skipped")


@pytest.mark.parametrize("option", ["excluded", "holds"])
def test_the_other_values_say_why_the_model_is_infeasible(option):
    results = solve(with_worst(*plants(60)), zero_over_zero=option)
    message = results.solver.termination_message
    assert status(results) == "infeasible" and "'each[0]'" in message and "zero_over_zero='skipped'" in message


def test_the_default_warns_of_plants_that_it_forces_on_and_of_no_others(caplog):
    solve(with_worst(*plants(150)))
    assert not caplog.records
    solve(m := with_worst(*plants(90)))
    assert m.worst.value > 26 and "20.55555" in caplog.text and "'skipped'" in caplog.text


def test_a_conflict_says_which_member_matters_only_through_its_denominator():
    m = with_worst(*plants(60))
    assert "matters only through a denominator" in str(pyomo_lfp.find_conflict(m))
    assert pyomo_lfp.find_conflict(m, zero_over_zero="skipped") is None


def test_a_front_over_plants_that_may_be_idle():
    m, ratios = plants(90)
    m.cost, m.fumes = pyo.Objective(expr=sum(ratios)), pyo.Objective(expr=m.made[1])
    front = pyomo_lfp.pareto_front(m, [m.cost, m.fumes], zero_over_zero="skipped")
    assert np.array([point.values for point in front]) == pytest.approx(
        np.array([[15 + 500 / 90, 90], [20 + 300 / 90, 0]]), abs=1e-4
    )


@pytest.mark.parametrize(
    ("relation", "least"),
    [
        (lambda closed, running, x: closed >= x, 1),
        (lambda closed, running, x: abs(closed - 3) <= 0.5, 1),
        (lambda closed, running, x: MinExpression((closed, running)) >= 6, 2),
        (lambda closed, running, x: MinExpression((MinExpression((closed, 2 * closed)), running)) >= 6, 2),
        (lambda closed, running, x: 1 / closed >= 5, 1),
        (lambda closed, running, x: pyo.log(closed) >= 2, 1),
        (lambda closed, running, x: x * closed + x >= 3, 3),
        (lambda closed, running, x: (closed - 3) * (closed - 3) <= 1, 1),
        (lambda closed, running, x: pyo.Expr_if(closed >= 2, closed, 2) >= 3, 1),
        (lambda closed, running, x: MinExpression((closed**-1, running)) >= 6, 2),
        (lambda closed, running, x: MinExpression((closed * x, running)) + x >= 3, 3),
        (lambda closed, running, x: MinExpression((abs(closed), running)) + x >= 3, 3),
        (lambda closed, running, x: 1 / (1 + closed) + x >= 4, 3),
    ],
)
@pytest.mark.parametrize("is_fixed", [False, True])
def test_a_closed_plant_is_left_out_whether_it_is_fixed_or_held_at_zero(relation, least, is_fixed):
    m, x, _ = plane(1, 4)
    m.a, m.b = pyo.Var(bounds=(0, 5)), pyo.Var(bounds=(0, 5))
    if is_fixed:
        m.a.fix(0)
        m.b.fix(0)
    rows(m, m.a + m.b <= 0, relation((5 * m.a + 7 * m.b) / (m.a + m.b), 18 * x / (x + 4), x))
    assert_skips_to(minimize(m, x), least)


@pytest.mark.parametrize(("term", "least"), [(pyo.log, np.log(2)), (lambda ratio: 1 / ratio, 0.25)])
def test_a_switch_times_a_function_with_a_pole(term, least):
    m, x, y = plane()
    m.on = pyo.Var(within=pyo.Binary)
    rows(m, x + y <= 8 * m.on, x + y >= m.on)
    assert_skips_to(minimize(m, m.on * term((2 * x + 4 * y) / (x + y)) - m.on), least - 1)


def test_a_name_for_a_ratio_that_is_never_idle_takes_its_range():
    m, x, y = plane()
    m.grade = pyo.Var()
    assert_skips_to(maximize(rows(m, m.grade == (3 * x + y + 4) / (x + y + 2)), m.grade * (4 - y)), 32 / 3)


def test_a_band_on_a_cost_with_no_limit_lapses():
    m, x, fixed = plane()
    assert_skips_to(minimize(rows(m, abs((fixed + 5 * x) / x - 2) <= 1), 1 - x - fixed), 1)


def test_a_ratio_times_the_switch_of_another_plant():
    m, x, y = plane()
    m.on = pyo.Var(within=pyo.Binary)
    assert_skips_to(maximize(rows(m, y <= x), m.on * ((5 * x - 1.5 * y) / (x - 0.5 * y))), 7)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_crumb_is_cleared_in_any_unit(unit):
    m, x, y = plane(0, 4 / unit)
    reading = read_model(
        minimize(m, (unit * x + 3 * unit * y) / (unit * x + unit * y)), Clock(), lapses=True, skips=True
    )
    point = np.array([1e-10, 3e-11]) / unit
    clear_idle_ratios(reading.problem, reading.extras, [0], point)
    assert not point.any()


@pytest.mark.parametrize(("amount", "holds"), [(0.0, True), (1e-10, False)])
def test_a_plant_that_makes_next_to_nothing_is_not_idle(amount, holds):
    m, x, y = plane()
    minimize(rows(m, 3 * x / x + y >= 5), abs(3 * x / x - 4))
    reading = read_model(m, Clock(), lapses=True, skips=True)
    point = np.zeros(reading.problem.variable_count)
    point[next(j for j, variable in reading.own_variables.items() if variable is x)] = amount
    assert AsRead(reading.problem, reading.extras, reading.extras.lone_ratios).holds(point) == holds


def test_the_worst_gets_its_range_in_any_units():
    assert check_thoroughly("idle", 3622)[0][1:] == ("optimal", None)
