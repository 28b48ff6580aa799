from decimal import Decimal

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

import pyomo_lfp
from pyomo_lfp._reading.reader import read_model
from pyomo_lfp._runtime.clock import Clock
from tests.support import assert_solves, maximize, minimize, plane, printed, rows, solve, status

NOW = 1_700_000_000
each_frame = pytest.mark.parametrize(("origin", "unit"), [(1e6, 0.1), (-1e6, 1.0), (1e-3, 1e9), (1.7e12, 1e-3)])


def amounts(origin, unit, high=4):
    """Two amounts from zero, each typed as its variable's distance from the origin."""
    m, x, y = plane(origin, None if high is None else origin + high / unit)
    return m, unit * (x - origin), unit * (y - origin)


@each_frame
@pytest.mark.parametrize("high", [4, None])
def test_a_denominator_that_reaches_zero_keeps_its_sign(origin, unit, high):
    m, x, y = amounts(origin, unit, high)
    assert_solves(minimize(rows(m, x + y <= 4), 2 / (4.5 * x + 1.79 * y) + x + y), 2 * (2 / 4.5) ** 0.5)


@each_frame
def test_a_guard_is_kept(origin, unit):
    m, x, y = amounts(origin, unit)
    assert_solves(minimize(m, (3 * x + 5 * y) / (0.7 * x + 1.1 * y + 1e-12)), 0)


@each_frame
def test_the_gap_does_not_grow_with_the_origin(origin, unit):
    m, x, y = amounts(origin, unit)
    assert_solves(minimize(m, 1 / (x + 1) + x / 4 + abs(y - 1)), 0.75, rel_gap=0)


@pytest.mark.parametrize(("origin", "unit"), [(-10, 1e5), (-100, 1e9), (1, -1e7)])
def test_nor_does_it_where_the_other_bound_is_zero(origin, unit):
    m, x, _ = plane(*sorted([origin, 0]))
    amount = unit * (x - origin)
    assert_solves(minimize(m, amount / 4 - pyo.sqrt(amount)), -1, rel_gap=0)


def test_a_start_multipliers_and_the_model_stay_in_the_users_terms():
    m, x, y = amounts(1e6, 1.0)
    m.cap, m.dual = pyo.Constraint(expr=x + y <= 3), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    maximize(m, (x + 2 * y) / (1 + 0 * x + y))
    assert read_model(m, Clock()).origins.tolist() == [1e6, 1e6]
    assert [str(ratio.denominator) for ratio in pyomo_lfp.ratios(m)] == ["y - 999999"]
    assert_solves(m, 3)
    assert (m.x.value, m.y.value, m.dual[m.cap]) == (1e6 + 3, 1e6, pytest.approx(1))
    assert solve(m, warmstart=True, node_limit=0).problem.lower_bound == 3


def test_the_model_is_unchanged():
    m, x, y = amounts(1e6, 1.0)
    m.named = pyo.Expression(expr=x / (y + 1))
    before = printed(minimize(m, m.named))
    assert status(solve(m)) == "optimal" and printed(m) == before


def test_a_refusal_shows_the_difference_as_typed():
    m, x, y = amounts(1e6, 1.0)
    with pytest.raises(pyomo_lfp.UnsupportedModelError, match=r"\(x - 1000000\)/\(\(y - 1000000\) - 1"):
        solve(minimize(m, x / (y - 1)))


def test_a_variable_that_is_also_measured_from_zero_keeps_that_origin():
    m, x, y = plane(-1, 1e6)
    reading = read_model(minimize(m, 1 / (1e6 + 1 - x) + y / (x + 2) + (y - 1e5) ** 2), Clock())
    assert reading.origins is None


@pytest.mark.parametrize("start", [1e6, 1.7e9])
def test_a_row_gives_a_duration_its_sign(start):
    m, first, last = plane(start, start + 100)
    assert_solves(minimize(rows(m, last >= first), 36 / (last - first) + last - first), 12)


@pytest.mark.parametrize("origin", [1e6, -1e6])
def test_an_origin_that_was_multiplied_out_is_found_before_the_rewrites(origin):
    m, x, y = plane(origin, origin + 4)
    share = (2.9 * x - 2.9 * origin) / (1.1 * x + 0.3 * y - 1.4 * origin)
    m.either = Disjunction(expr=[[share >= 2, x - y >= 1], [x + y <= 2 * origin + 1]])
    maximize(m, abs(0.7 * x - 0.7 * origin) + 0.1 * y - 0.1 * origin)
    assert np.count_nonzero(read_model(m, Clock()).origins) == 2
    results = solve(m)
    assert status(results) == "optimal" and pyo.value(m.goal) == pytest.approx(3.1, abs=1e-5)


@pytest.mark.parametrize("tenths", [1, 3, 7])
def test_a_tie_is_kept_when_only_some_uses_are_differences(tenths):
    m, x, y = plane(0, 10)
    x.bounds, y.domain = (float(f"1700000000.{tenths}"), 1700000010), pyo.Integers
    minimize(rows(m, x + y <= float(f"1700000003.{tenths}")), (x - 1.7e9) / (y + 1) - y)
    assert_solves(m, (x.lb - 1.7e9) / 4 - 3)


@pytest.mark.parametrize("start", [1000000.1, 1700000000.1, 1700000000.3])
def test_a_pole_at_the_bound_is_kept_when_only_some_uses_are_differences(start):
    m, x, y = plane(start, start + 10)
    assert status(solve(maximize(m, (y - start) / (x - 1.0 * round(start)) + 1 / (2 * x - 2 * start)))) == "unbounded"


def test_products_still_share_a_factor_that_lies_far_from_zero():
    m, x, y = plane()
    m.price = pyo.Var(bounds=(2000, 2002))
    assert_solves(minimize(rows(m, m.price * x + 2 * m.price * y >= 2500), x + y + abs(m.price - 2002)), 1250 / 2002)


TIES = {
    "abs": lambda d, most, y, k: abs(d) <= most + k,
    "ratio": lambda d, most, y, k: d / (y + 1) <= most / 5,
    "ratio or switch": lambda d, most, y, k: d / (y + 1) <= most / 5 + k,
    "product": lambda d, most, y, k: (1 - k) * d <= most,
    "square": lambda d, most, y, k: d**2 <= most**2,
}


@pytest.mark.parametrize("tie", TIES)
@pytest.mark.parametrize("factor", [1, 2, 1.1])
@pytest.mark.parametrize(("origin", "tenths"), [(45000, 3), (45000, 4), (20240101, 1), (1700000000, 7)])
def test_a_tie_in_decimals_is_kept_inside_any_term(origin, tenths, factor, tie):
    m, x, y = plane()
    x.bounds, m.k = (float(f"{origin}.{tenths}"), origin + 5), pyo.Var(within=pyo.Binary)
    distance = factor * x - float(Decimal(str(factor)) * origin)
    rows(m, x + y <= origin + 20, TIES[tie](distance, factor * tenths / 10, y, m.k))
    results = solve(minimize(m, (1 + distance / factor) / (y + 1) + m.k))
    assert status(results) == "optimal" and pyo.value(m.goal) == pytest.approx(0.2 + tenths / 50, abs=1e-5)


@pytest.mark.parametrize(("low", "high"), [(45000.2, 45005.5), (5400000.7, 5400006.0), (5400000.9, 5400006.2)])
def test_a_pole_at_the_further_bound_is_kept(low, high):
    m, x, _ = plane(low, high)
    assert status(solve(maximize(m, 1 / (3 * high - 3 * x)))) == "unbounded"


def test_a_tie_that_leaves_one_point_is_proved():
    m, start, end = plane(20240101.8, 20240106.5)
    end.bounds, m.k = (20240102.6, 20240108.3), pyo.Var(within=pyo.Integers, bounds=(0, 4))
    rows(m, start + end + m.k <= 40480204.4)
    assert_solves(minimize(m, 2 * (end - start) ** 2 / 9 - 2 * m.k * (end - 20240101) / 5 - m.k), 2 * 0.8**2 / 9)


@pytest.mark.parametrize("has_rewrite", [False, True])
@pytest.mark.parametrize("late", [0, 10])
@pytest.mark.parametrize(("start", "guard"), [(1.7e9, 1e-6), (4.2e6, 1e-9), (1.7e12, 1e-3)])
def test_a_guard_on_a_duration_is_kept(start, guard, late, has_rewrite):
    m, first, last = plane(start, start + 60)
    last.setlb(start + late)
    maximize(rows(m, last >= first), 2 / (last - first + guard) - (abs(first - start - 20) if has_rewrite else 0))
    results = solve(m, rel_gap=0.01)
    assert status(results) == "optimal" and results.problem.lower_bound == pytest.approx(2 / guard, rel=0.01)


@pytest.mark.parametrize(("start", "least"), [(1.7e12, 1e-3), (1.7e9, 1e-6)])
def test_a_strict_order_of_whole_time_stamps_is_kept(start, least):
    m, first, last = plane(start, start + 60)
    first.domain = last.domain = pyo.Integers
    m.either = Disjunction(expr=[[last >= first + least], [first >= last + least]])
    assert_solves(minimize(m, abs(last - first)), 1)


@pytest.mark.parametrize(("early", "late"), [(1700000000.1, 1700000003.4), (1700000000.3, 1700000003.7)])
def test_a_duration_that_python_worked_out_still_ties(early, late):
    m, first, last = plane(early, late)
    results = solve(minimize(rows(m, last - first >= late - early), 1 / (last - first + 1)))
    assert status(results) == "optimal" and (first.value, last.value) == pytest.approx((early, late), abs=1e-6)


def test_a_tie_under_a_root_leaves_the_bound_valid():
    m, first, last = plane(1700000003.421, end := 1700000021.416)
    last.bounds = 1700000006.476, 1700000027.817
    minimize(rows(m, last >= end), pyo.sqrt(last - first) + pyo.sqrt(end - first))
    assert solve(m).problem.lower_bound <= 0


def time_stamp(is_bounded_by_rows, domain=pyo.Integers):
    """Returns a model and its variable, which lies within four seconds from `NOW`."""
    m = pyo.ConcreteModel()
    m.t = pyo.Var(within=domain, bounds=(0, None) if is_bounded_by_rows else (NOW, NOW + 4))
    return rows(m, m.t >= NOW, m.t <= NOW + 4) if is_bounded_by_rows else m, m.t


each_window = pytest.mark.parametrize("is_bounded_by_rows", [False, True])
each_delay = pytest.mark.parametrize("delay", [1.6, 1.3, 2.3, 2.9, 3.1, 3.7])


@each_window
@each_delay
def test_a_smaller_m_keeps_the_first_time_stamp(is_bounded_by_rows, delay):
    m, t = time_stamp(is_bounded_by_rows)
    m.early = pyo.Var(within=pyo.Binary)
    assert_solves(minimize(rows(m, t >= NOW + delay - 10 * m.early), t - NOW + 0.5 * m.early), 0.5)


@each_window
@each_delay
@pytest.mark.parametrize("domain", [pyo.Integers, pyo.Reals])
def test_the_range_of_an_abs_keeps_the_first_time_stamp(is_bounded_by_rows, delay, domain):
    m, t = time_stamp(is_bounded_by_rows, domain)
    results = solve(minimize(m, abs(t - (NOW + delay)) + 3 * (t - NOW)))
    assert status(results) == "optimal" and t.value == pytest.approx(NOW, abs=1e-5)


@pytest.mark.parametrize("target", [1.6, 2.3, 7.1, 12.4])
def test_a_time_stamp_on_the_edge_of_a_tolerance_is_feasible(target):
    m, first = pyo.ConcreteModel(), int(target) + 1
    m.t = pyo.Var(within=pyo.NonNegativeIntegers)
    rows(m, m.t >= NOW + first, abs(m.t - (NOW + target)) <= round(first - target, 1))
    assert_solves(minimize(m, m.t - NOW), first)
    assert pyomo_lfp.find_conflict(m) is None


@pytest.mark.parametrize("count", [10**9, NOW])
@pytest.mark.parametrize("goal", [lambda u, x: x, lambda u, x: u / (x + 1), lambda u, x: abs(x - 1)])
def test_a_row_pins_a_large_integer(count, goal):
    m, x, u = plane()
    u.domain, u.bounds = pyo.Integers, (0, None)
    assert_solves(minimize(rows(m, u == count), goal(u, x)), min(goal(count, at) for at in (0, 1, 4)))


def test_a_sliver_of_rounding_is_no_gap():
    m, x, _ = plane(45000, 45004)
    m.named, m.spare = pyo.Var(), pyo.Var(within=pyo.Binary)
    assert_solves(minimize(rows(m, m.named == x + 0.1, m.named <= 45000.1), 0.9 * m.spare - 0.3 * (x - 45000)), 0)


def test_an_origin_at_one_bound_is_found_though_the_other_is_zero():
    m, x, y = plane(0, 1e8)
    spare = 1e8 - x
    assert_solves(minimize(m, 1 / (spare + 1) + spare / 4 + y), 0.75, rel_gap=0)
    assert read_model(m, Clock()).origins.any()


@pytest.mark.parametrize("bounds", [(0, None), (NOW, NOW + 4)])
@pytest.mark.parametrize("slot", [0.3, 0.7, 1.1, 2.7])
def test_a_slot_that_a_sum_of_far_terms_chooses(bounds, slot):
    m, start, end = plane(*bounds)
    m.late = late = pyo.Var(within=pyo.Binary)
    rows(m, start >= (NOW + slot) * late + NOW * (1 - late), start <= (NOW + slot) * late + (NOW + 2.9) * (1 - late))
    minimize(rows(m, end >= NOW, end <= NOW + 3), 0.1 * (start - NOW) - 0.8 * late + abs(end - start))
    assert status(solve(m)) == "optimal" and pyo.value(m.goal) == pytest.approx(0.1 * slot - 0.8, abs=1e-5)


@pytest.mark.parametrize("origin", [45000, 20240101, NOW])
def test_a_tie_with_a_window_in_a_disjunct(origin):
    m, t, _ = plane(None, None)
    m.either = Disjunction(expr=[[t >= origin + 2.7, t <= origin + 4], [t >= origin, t <= origin + 0.9]])
    minimize(rows(m, abs(t - (origin + 1.6)) <= 1.1), 1 / (t - origin))
    assert status(solve(m)) == "optimal" and pyo.value(m.goal) == pytest.approx(1 / 2.7, abs=1e-5)


@pytest.mark.parametrize("origin", [0, NOW])
@pytest.mark.parametrize("has_rewrite", [False, True])
def test_windows_that_only_big_ms_give(origin, has_rewrite):
    m, start, end = plane(None, None)
    m.late, big = pyo.Var(range(2), within=pyo.Binary), 2 * NOW
    for t, late, windows in (start, m.late[0], [(0, 2), (0, 0.7)]), (end, m.late[1], [(3, 4), (0, 3.1)]):
        for (opens, closes), is_off in zip(windows, (late, 1 - late)):
            rows(m, t >= origin + opens - big * is_off, t <= origin + closes + big * is_off)
    rows(m, (end - origin) / (start - origin + 1) <= 2, start + 1 <= end)
    goal = 0.8 * (start - origin) + m.late[0] - 0.4 * m.late[1] + 1 / (end - origin + 1)
    results = solve(minimize(m, goal + (abs(end - origin - 2) if has_rewrite else 0)))
    assert status(results) == "optimal" and pyo.value(m.goal) == pytest.approx(1 / 3 - 0.4, abs=1e-5)


@pytest.mark.parametrize("origin", [1e8, NOW])
def test_the_few_seconds_in_which_a_denominator_is_positive_are_not_rounded_away(origin):
    m, start, end = plane(0, origin + 100)
    m.either = Disjunction(expr=[[end >= origin, end <= origin + 1.3], [end >= origin + 2.2, end <= origin + 4]])
    minimize(rows(m, (start - (origin + 2)) ** 2 <= 4, start <= end), (origin + 5 - end) / (1 + start - origin))
    with pytest.raises(pyomo_lfp.UnsupportedModelError, match="takes both signs"):
        solve(m)


@pytest.mark.parametrize("origin", [45000, 20240101, NOW])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("opens", [3.3, 2.7, 1.1])
def test_a_window_that_starts_at_a_pole_keeps_its_sign(origin, sign, opens):
    m, t, _ = plane(0, None)
    m.early = early = pyo.Var(within=pyo.Binary)
    rows(m, t >= origin * early + (origin + opens) * (1 - early), t <= origin + 4 - 2 * early)
    assert_solves(minimize(m, sign / (sign * (t - origin)) + 0.1 * early), 0.25)


@pytest.mark.parametrize("origin", [45000, NOW])
def test_a_row_with_a_third_variable_gives_a_duration_its_sign(origin):
    m, start, end = plane(0, None)
    m.work = pyo.Var(bounds=(0, 4))
    rows(m, start >= origin, end <= origin + 4, start + 0.5 * m.work <= end)
    assert_solves(minimize(m, 2.8 / (end - start)), 0.7)
    m.goal.expr = -m.work / (end - start)
    assert_solves(m, -2)
