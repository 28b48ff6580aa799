from itertools import count

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from pyomo_lfp import find_conflict
from pyomo_lfp._pipeline.misses import Misses
from pyomo_lfp._pipeline.steps.second_opinion import SecondOpinion
from pyomo_lfp._runtime.clock import Clock
from pyomo_lfp._runtime.status import Status, Stop
from tests.support import assert_feasible, dot, minimize, plane, rows, solve, status

UNITS = [1e-6, 1, 1e6]


def grade(x, y):
    return (4 * x + y) / (x + y)


def full_tank(unit=1):
    """Once z is 8, there is no room for x or y."""
    m, x, y = plane(0, 9 / unit)
    m.z = pyo.Var(bounds=(0, 9))
    return rows(m, unit * (x + y) + m.z <= 8), unit * x, unit * y


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("place", ["objective", "constraint"])
def test_rows_that_leave_a_denominator_no_room_are_infeasible(unit, place):
    m, x, y = full_tank(unit)
    rows(m, m.z >= 8)
    minimize(m, grade(x, y)) if place == "objective" else minimize(rows(m, grade(x, y) >= 2), m.z)
    assert status(solve(m)) == "infeasible"
    assert find_conflict(m).is_minimal


@pytest.mark.parametrize("level", [8, 8 + 1e-7])
def test_a_fixed_variable_that_leaves_a_denominator_no_room_is_infeasible(level):
    m, x, y = full_tank()
    m.z.fix(level)
    assert status(solve(minimize(m, grade(x, y)))) == "infeasible"


@pytest.mark.parametrize(("curve", "verdict"), [(pyo.log, "infeasible"), (pyo.sqrt, "optimal")])
def test_only_a_curve_with_no_value_at_zero_needs_room(curve, verdict):
    m, x, y = full_tank()
    assert status(solve(minimize(rows(m, m.z >= 8), curve(x + y) - m.z))) == verdict


def test_a_difference_that_the_rows_hold_at_zero_is_infeasible():
    m, x, y = plane(0, 9)
    m.z = pyo.Var(bounds=(0, 9))
    rows(m, x >= y, x + m.z <= 8, y + m.z >= 8)
    assert status(solve(minimize(m, 1 / (x - y)))) == "infeasible"


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("is_equation", [False, True])
@pytest.mark.parametrize("has_fixed_variable", [False, True])
def test_a_limit_that_is_met_only_at_infinity_is_infeasible(unit, is_equation, has_fixed_variable):
    m, x, y = plane(0, None)
    m.z = pyo.Var(bounds=(1, 1.5))
    if has_fixed_variable:
        m.z.fix(1)
    blend = grade(x, unit * y)
    minimize(rows(m, x + m.z >= 8, blend == 1 if is_equation else blend <= 1), x)
    assert status(solve(m)) == "infeasible"
    assert find_conflict(m).is_minimal


def test_a_fixed_value_may_still_miss_a_row_where_the_objective_shrinks_a_denominator():
    m, x, y = plane(0, 9)
    m.z, m.w = pyo.Var(), pyo.Var(bounds=(0, 1))
    m.z.fix(8 + 1e-7)
    minimize(rows(m, m.z + m.w <= 8, grade(x, y) + m.w >= 2), x + y)
    assert status(solve(m)) == "optimal"
    assert_feasible(m)


def test_a_fixed_value_may_still_miss_a_limit_on_a_large_named_total():
    m = pyo.ConcreteModel()
    m.x, m.total, m.fuel = pyo.Var(range(3), bounds=(0, 1)), pyo.Var(), pyo.Var()
    m.fuel.fix(3e6 * (1 + 1e-7))
    rows(m, m.total == 1e6 * sum(m.x.values()), m.fuel / m.total <= 1)
    assert status(solve(minimize(m, m.x[0]))) == "optimal"
    assert_feasible(m)


def with_rounded_shares(m):
    """Three thirds to seven places miss their total by 1e-7, so the model is feasible only within its allowances."""
    m.share = pyo.Var(range(3), bounds=(0, 0.3333333))
    m.share[0].fix(0.3333333)
    return rows(m, sum(m.share.values()) == 1)


def optimum(m, **options):
    results = solve(m, **options)
    assert status(results) == "optimal"
    return results.problem.upper_bound


def test_a_miss_elsewhere_does_not_condemn_a_large_value():
    m, x, y = plane(1, None)
    minimize(rows(with_rounded_shares(m), y / (x + y) >= 0.99999), y)
    assert optimum(m) <= 99_999.1
    assert_feasible(m)


def test_a_miss_elsewhere_does_not_condemn_a_trace():
    m, x, y = full_tank()
    minimize(rows(with_rounded_shares(m), m.z >= 7.9999, grade(x, y) <= 2), -y)
    assert optimum(m) == pytest.approx(-1e-4, abs=1e-6)


def test_a_miss_elsewhere_gives_a_denominator_no_room():
    m, x, y = plane(0, 9)
    m.z, m.w, m.larger = pyo.Var(bounds=(0, 20)), pyo.Var(bounds=(0, 20)), pyo.Var(within=pyo.Binary)
    rows(with_rounded_shares(m), x + y + m.z + m.w <= 10 + 5 * m.larger, m.z + m.w >= 10, grade(x, y) <= 2)
    assert optimum(minimize(m, 100 * m.larger)) == 100


def test_a_miss_elsewhere_does_not_condemn_the_guard_of_an_idle_plant():
    m, x, y = plane(0, 0)
    m.total = pyo.Var(bounds=(0, None))
    x.fix(0), y.fix(0)
    rows(with_rounded_shares(m), m.total == x + y, (4 * x + y) / (m.total + 1e-6) <= 3)
    assert optimum(minimize(m, m.total)) == pytest.approx(0, abs=1e-6)


def test_a_rounded_output_lets_the_other_plant_stay_idle():
    m, x, y = plane(0, 100)
    m.other = pyo.Var()
    x.fix(0), m.other.fix(23.6666666)
    minimize(rows(m, (2 * x + 6 * y) / (x + y) <= 3, x + y + m.other == 71 / 3), y)
    assert optimum(m, zero_over_zero="holds") == 0


def test_a_disjunct_whose_limit_a_fixed_value_meets_exactly_is_feasible():
    m, plants = pyo.ConcreteModel(), [([6, 7, 10], 60 / 7), ([4, 7, 9], 32 / 7), ([1, 9, 10], 17 / 7)]
    m.x = pyo.Var(range(3), range(3), bounds=(0, 0.1))

    def runs_or_rests(m, k):
        (grades, limit), made = plants[k], sum(m.x[k, :])
        return [[dot(grades, m.x[k, :]) / made <= limit], [made == 0]]

    m.plant = Disjunction(range(3), rule=runs_or_rests)
    for place, value in ((0, 0), 0), ((0, 2), 0.013793650793653613), ((1, 1), 0), ((2, 1), 0):
        m.x[place].fix(value)
    rows(m, sum(m.x.values()) == 0.026333333333333334)
    assert optimum(minimize(m, m.x[0, 1])) == pytest.approx(0.0125397, abs=1e-6)


@pytest.mark.parametrize("is_forced", [False, True])
def test_a_limit_that_is_missed_by_rounding_at_any_distance_may_go_far(is_forced):
    m, x, y = plane(0, None)
    m.limit = pyo.Var()
    m.limit.fix(2 - 1e-8)
    rows(m, (2 * x + 6 * y) / (x + y) <= m.limit, x / (x + 1) >= 0.99999 if is_forced else x + y >= 1)
    assert optimum(minimize(m, (x + y + 5000) / (x + y + 1))) == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("miss", [1e-14, 1e-9])
@pytest.mark.parametrize("is_equation", [False, True])
def test_the_last_digits_of_a_fixed_value_do_not_decide_an_integer(miss, is_equation):
    m, x, on = plane(0, 4)
    on.domain = pyo.Binary
    x.fix(2.9 - miss)
    rows(m, x + 0.1 * on == 2.9 if is_equation else x + 0.1 * on >= 2.9)
    assert optimum(minimize(m, on)) == 0


def test_the_last_digits_of_a_fixed_value_do_not_switch_on_a_plant():
    m, x, y = plane(0, 10)
    m.on, m.bought = pyo.Var(within=pyo.Binary), pyo.Var()
    m.bought.fix(5.7 - 2e-14)
    rows(m, x + y <= 12 * m.on, x + y + m.bought == 5.7, grade(x, y) >= 2)
    assert optimum(minimize(m, 3 * m.on + grade(x, y)), zero_over_zero="skipped") == 0


def test_the_slack_that_a_fixed_value_leaves_is_kept():
    m = pyo.ConcreteModel()
    m.a, m.b, m.used = pyo.Var(within=pyo.Binary), pyo.Var(within=pyo.Integers, bounds=(0, 2)), pyo.Var()
    m.used.fix(99.9999998)
    rows(m, m.used + 0.6666667 * m.a - 0.3333333 * m.b <= 100)
    assert optimum(minimize(m, -(1 + 10 * m.a) / (1 + m.b))) == pytest.approx(-11 / 3)


@pytest.mark.parametrize("limit", [3e-5, 3e-4, 2e-3, 0.9])
def test_a_small_limit_that_is_met_only_at_infinity_is_infeasible(limit):
    m, x, y = plane(0, None)
    y.fix(100)
    assert status(solve(minimize(rows(m, limit * x / (x + y) >= limit), x))) == "infeasible"


@pytest.mark.parametrize("unit", [1e-5, 1e-3, 1])
def test_a_full_tank_in_small_numbers_leaves_a_denominator_no_room(unit):
    m, x, y = plane(0, 10 * unit)
    m.z = pyo.Var()
    m.z.fix(2.9 * unit)
    rows(m, x + y + m.z <= 2.9 * unit, grade(x, y) <= 2)
    assert status(solve(minimize(m, grade(x, y) + (y / unit - 1) ** 2))) == "infeasible"


@pytest.mark.parametrize("unit", [1e-6, 3e-6, 1])
def test_an_unbounded_variable_in_a_row_of_small_numbers_is_not_far_out(unit):
    m, x, y = plane(0, None)
    m.z, m.bought, m.own = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, 20)), pyo.Var(range(3), bounds=(0, 10))
    m.on = pyo.Var(within=pyo.Binary)
    x.fix(0.548888888888458 * unit)
    first, second, third = m.own.values()
    rows(m, 0.8 * first / first >= 0.95, second <= 8 * m.on, 0.2 * third / third >= 0.3)
    rows(m, first + second + third + m.bought + 2 / 3 == 10.2, x + y >= unit * (1 + m.bought) / 3)
    rows(m, (unit * m.z + x) / (m.z + 1) <= 0.7 * unit, (x + 3 * y) / (x + y) <= 1.7)
    costs = dot([0.9, 0.4, 0.4], m.own.values()) + 0.1 * m.on + 0.9 * m.bought + 0.1 * m.z
    minimize(m, costs + 9 / (1 + m.bought) + 3 * third / third + 4 / (1 + m.z))
    assert status(solve(m, zero_over_zero="skipped")) == "optimal"


def test_a_large_value_that_is_fixed_at_the_answer_leaves_a_sliver_of_room():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), bounds=(0, None))
    x = list(m.x.values())
    rows(m, sum(x) >= 250, x[0] >= 3.5 / 300, dot([0.6, 0.9, 0.7, 0.5], x) / sum(x) >= 0.89999)
    rows(m, x[1] / (x[1] + 100) + x[3] / (x[3] + 200) >= 1.3)
    minimize(m, dot([0.008, 0.019, 0.025, 0.032], x) + 2.3 / (1 + 0.01 * x[3]) + 1.3 * x[0] / sum(x))
    x[1].fix(3429311.7839534837)
    assert optimum(m) == pytest.approx(65160.9056, rel=1e-6)
    assert_feasible(m)


def test_the_rounding_of_a_far_total_does_not_hide_a_limit_that_is_never_met():
    m, x, y = plane(0, None)
    m.total, m.stock, m.on = pyo.Var(bounds=(0, None)), pyo.Var(), pyo.Var(within=pyo.Binary)
    m.stock.fix(500)
    rows(m, (80 * x + 79.2 * y + 79.2 * m.stock) / (x + y + m.stock) >= 80, m.total == x + y + m.stock)
    assert status(solve(minimize(m, 2 * x + y + 5 / (1 + x) + m.on))) == "infeasible"


def bulk_at_the_limit(demand, stock, premium, grades):
    """The bulk just meets the grade, so the premium must make up for all of the poor stock."""
    m = pyo.ConcreteModel()
    m.bulk, m.stock, m.premium = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(stock, None)), pyo.Var(bounds=(0, premium))
    m.filler = pyo.Var(bounds=(0, 10))
    parts = [m.bulk, m.stock, m.premium, m.filler]
    rows(m, sum(parts) >= demand, dot(grades, parts) / sum(parts) >= grades[0])
    return m


@pytest.mark.parametrize("demand", [488_400_000, 1_993_000_000])
@pytest.mark.parametrize("grades", [(0.58, 0.572, 0.588, 0.48), (97, 96.2, 97.8, 87)])
@pytest.mark.parametrize("spare", [0, 1e-6])
@pytest.mark.parametrize("is_demand_a_variable", [False, True])
def test_a_limit_that_is_just_met_beside_a_large_demand_is_feasible(demand, grades, spare, is_demand_a_variable):
    m = bulk_at_the_limit(0 if is_demand_a_variable else demand, 1.5, 1.5 * (1 + spare), grades)
    m.stock.fix(1.5)
    if is_demand_a_variable:
        m.demand = pyo.Var(bounds=(demand, 2 * demand))
        m.enough = pyo.Constraint(expr=m.bulk + m.stock + m.premium + m.filler >= m.demand)
    minimize(m, dot([2.21, 3.82, 2, 1.32], [m.bulk, m.stock, m.premium, m.filler]) + 5 / (1 + m.bulk))
    assert optimum(m) == pytest.approx(2.21 * demand, rel=1e-6)
    assert m.rows[1].lslack() >= -4e-14 * 2 * demand - 1e-6
    assert m.rows[2].lslack() >= -1e-6


def test_a_large_demand_gives_no_room_to_a_limit_that_is_never_met():
    m = pyo.ConcreteModel()
    m.bulk, m.premium, m.stock = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, 450)), pyo.Var(bounds=(500, 1000))
    parts = [m.bulk, m.stock, m.premium]
    rows(m, sum(parts) >= 488_400_000, dot([80, 79, 81], parts) / sum(parts) >= 80)
    assert status(solve(minimize(m, dot([3.52, 2.43, 4.94], parts)))) == "infeasible"


def test_a_large_side_asks_nothing_of_a_variable_that_works_against_it():
    m, x, y = plane(0, None)
    m.bought, m.least = pyo.Var(bounds=(0, None)), pyo.Var()
    m.least.fix(1)
    rows(m, x >= 7, m.bought - 0.02 * y >= 3e9, m.bought + y >= m.least, (1.5 * x + y) / (x + y) <= 1)
    assert status(solve(minimize(m, x + m.bought))) == "infeasible"


def test_a_failure_of_the_mip_solver_on_a_large_total_does_not_confirm_infeasibility():
    m = bulk_at_the_limit(4_284_000_000, 1.5, 1.5, (88, 87.2, 88.8, 78))
    m.stock.fix(1.5)
    m.total, parts = pyo.Var(bounds=(0, None)), [m.bulk, m.stock, m.premium, m.filler]
    m.weighed = pyo.Constraint(expr=m.total == dot([1.07, 1.07, 1, 1.07], parts))
    minimize(m, dot([2.61, 3.12, 3.17, 4.23], parts) + 5 / (1 + m.bulk))
    assert optimum(m) == pytest.approx(2.61 * 4_284_000_000, rel=1e-6)


def test_a_limit_within_the_search_near_a_far_point_does_not_make_that_point_optimal(monkeypatch):
    def run_out(self):
        raise Stop(Status.TIME_LIMIT)

    def held_near_too_late(self, problem):
        near = held_near(self, problem)
        monkeypatch.setattr(Clock, "check", run_out)
        return near

    held_near = Misses.held_near
    monkeypatch.setattr(Misses, "held_near", held_near_too_late)
    m, x, y = plane(0, None)
    m.least = pyo.Var()
    m.least.fix(7)
    assert status(solve(minimize(rows(m, x >= m.least, grade(x, y) <= 1), x + y))) == "maxTimeLimit"


def test_a_part_keeps_its_verdict_when_its_own_share_ends_the_check(monkeypatch):
    def run_out_in_a_part(self, outcome):
        if self._problem.variable_count == 3 and outcome.status is Status.INFEASIBLE:
            checked_parts.append(self)
            raise Stop(Status.TIME_LIMIT)
        return witness(self, outcome)

    m, checked_parts, witness = pyo.ConcreteModel(), [], SecondOpinion._witness
    m.x = pyo.Var(range(2), range(3), bounds=(0, 10))
    for site, limit in enumerate([1.5, 2.5]):
        x, y, z = m.x[site, :]
        rows(m, x + y + z >= 6, x / (1 + y) + y / (1 + z) + z / (1 + x) <= limit)
    minimize(m, sum(3 / (1 + m.x[site, 0] + m.x[site, 1]) for site in range(2)))
    monkeypatch.setattr(SecondOpinion, "_witness", run_out_in_a_part)
    assert status(solve(m, node_limit=5000)) == "infeasible"
    assert checked_parts


def test_a_limit_at_any_moment_leaves_no_false_verdict_of_infeasible(monkeypatch):
    m, x, y = plane(0, 10)
    m.z = pyo.Var()
    m.z.fix(2.9999998)
    minimize(rows(m, x + y + m.z >= 13, x + y <= 10), (1 + x) / (1 + y) + y / (2 + x))
    verdicts = []
    while "optimal" not in verdicts:
        looks = count(-len(verdicts))

        def check(clock, looks=looks):
            if next(looks) >= 0:
                raise Stop(Status.TIME_LIMIT)

        monkeypatch.setattr(Clock, "check", check)
        verdicts.append(status(solve(m, load_solutions=False)))
        assert verdicts[-1] in ("optimal", "maxTimeLimit")
    assert len(verdicts) > 1


@pytest.mark.parametrize("method", ["__init__", "may_sustain_a_ratio", "least"])
def test_a_limit_that_falls_within_the_check_leaves_no_false_optimum(monkeypatch, method):
    def run_out(*arguments):
        raise Stop(Status.TIME_LIMIT)

    monkeypatch.setattr(Misses, method, run_out)
    m, x, y = full_tank()
    assert status(solve(minimize(rows(m, m.z >= 8), grade(x, y)))) in ("infeasible", "maxTimeLimit")
