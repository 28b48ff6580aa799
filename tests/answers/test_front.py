import io
import itertools
import pickle
from concurrent.futures import Executor, Future
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from pyomo_lfp import UnsupportedModelError, pareto_front
from pyomo_lfp._answers import front as module
from pyomo_lfp._answers.front_choice import Found, efficient, spread_out
from pyomo_lfp._answers.front_points import TwoObjectives
from pyomo_lfp._answers.front_shares import TimeShares
from pyomo_lfp._runtime.status import Status, Stop
from pyomo_lfp.benchmark.families import Size
from tests.support import assert_feasible, binaries, dot, plane, printed, rows


def both(m, first, second, senses=(1, 1)):
    m.first, m.second = (pyo.Objective(expr=e, sense=sense) for e, sense in zip((first, second), senses))
    return m, [m.first, m.second]


def values(front):
    return np.array([point.values for point in front])


def hyperbola():
    m, x, y = plane()
    return both(m, 8 / (x + 1) + y, x - 3)


@pytest.mark.parametrize(("seed", "senses"), [(0, (1, 1)), (1, (1, -1)), (2, (-1, -1))])
def test_a_discrete_front_comes_whole(seed, senses):
    (a, b, c, d), (m, x) = np.random.default_rng(seed).integers(1, 40, (4, 6)), binaries(6)
    m, objectives = both(
        rows(m, sum(x) >= 2), (9 + dot(a, x)) / dot(b, x), dot(c, x) / (5 + dot(d, x)) + x[0] / 8, senses
    )
    points = np.array([point for point in itertools.product((0, 1), repeat=6) if sum(point) >= 2])
    table = np.c_[(9 + points @ a) / (points @ b), points @ c / (5 + points @ d) + points[:, 0] / 8] * senses
    efficient = sorted(tuple(v) for v in table if not ((table <= v).all(axis=1) & (table < v).any(axis=1)).any())
    assert values(pareto_front(m, objectives, points=64)) * senses == pytest.approx(np.array(efficient))


def test_a_curve_is_spread_out_from_end_to_end_and_the_model_is_unchanged(monkeypatch):
    (m, objectives), log, reads, read = hyperbola(), io.StringIO(), [], module.read_model
    monkeypatch.setattr(module, "read_model", lambda *given, **more: reads.append(1) or read(*given, **more))
    m.second.deactivate()
    before, front = printed(m), pareto_front(m, objectives, points=9, tee=log)
    first, second = values(front).T
    assert first == pytest.approx(8 / (second + 4), abs=1e-4) and second[[0, -1]] == pytest.approx([1, -3], abs=1e-4)
    steps = np.hypot(np.diff(first) / 6.4, np.diff(second) / 4)
    assert len(front) == 9 and steps.max() < 3 * steps.min()
    assert printed(m) == before and m.x.value is None and len(reads) == 1 and "point 9 of 9" in log.getvalue()
    front[3].load()
    assert_feasible(m)
    assert [pyo.value(objective) for objective in objectives] == pytest.approx(front[3].values)
    assert b"pyomo_lfp._" not in pickle.dumps(front)


def test_a_front_in_two_pieces_has_no_dominated_point():
    m, x, y = plane()
    m.mode = Disjunction(expr=[[x <= 1, x + y >= 4], [x >= 3, x + y >= 4]])
    first, second = values(pareto_front(*both(m, x, y), points=8)).T
    assert first + second == pytest.approx(4, abs=1e-5) and not np.any((first > 1.001) & (first < 2.999))
    assert len(first) == 8 and np.diff(first).min() > 0.01


def test_risk_against_return():
    m, x, y = plane(0, 1)
    m, objectives = both(rows(m, x + y == 1), 4 * x * x + 2 * x * y + y * y + x**2 / 1e9, 3 * x + y, (1, -1))
    risk, gain = values(pareto_front(m, objectives, points=4)).T
    assert risk == pytest.approx(1 + 3 * ((gain - 1) / 2) ** 2, abs=1e-4) and gain[-1] == pytest.approx(3)


def test_tiny_objectives():
    m, x, _ = plane()
    first, second = values(pareto_front(*both(m, 1e-7 / (x + 1), 1e-8 * x), points=5)).T
    assert len(first) == 5 and first == pytest.approx(1e-7 / (1e8 * second + 1), rel=1e-4)


def test_objectives_that_agree_give_one_point_and_no_point_gives_none():
    m, x, y = plane()
    m, objectives = both(m, x + y, (x + 1) / (5 - y))
    assert values(pareto_front(m, objectives)) == pytest.approx(np.array([[0, 0.2]]), abs=1e-5)
    assert pareto_front(rows(m, x + y >= 9), objectives) == []


class Pickling(Executor):
    """Runs each task at once, on copies. Every second one fails if it `is_faulty`."""

    _max_workers, count = 2, 0

    def __init__(self, is_faulty):
        self.is_faulty = is_faulty

    def submit(self, function, *arguments):
        future, self.count = Future(), self.count + 1
        if self.is_faulty and self.count % 2:
            future.set_exception(OSError("lost"))
        else:
            future.set_result(pickle.loads(pickle.dumps(function(*pickle.loads(pickle.dumps(arguments))))))
        return future


@pytest.mark.parametrize("is_faulty", [False, True])
def test_on_an_executor(is_faulty):
    (m, x, y), executor = plane(), Pickling(is_faulty)
    first, second = values(pareto_front(*both(m, 8 / (x + 1) + abs(y - 1), x), points=9, executor=executor)).T
    assert executor.count >= 3 and len(first) == 9 and first == pytest.approx(8 / (second + 1), abs=1e-4)


def test_at_a_time_limit_it_warns(caplog):
    assert pareto_front(*hyperbola(), time_limit=0) == []
    assert "not complete: time limit" in caplog.text and "does not show that there is none" in caplog.text


def test_a_hard_front_shares_its_time_and_says_how_far_each_point_is_proved(caplog):
    m = Size("wide", 25, 20, 100).instance().model()
    m.total = pyo.Objective(expr=sum(m.x[:]))
    front = pareto_front(m, [m.objective, m.total], points=4, time_limit=6)
    first, second = values(front).T
    assert 3 <= len(front) <= 4 and np.all(np.diff(first) * m.objective.sense > 0) and np.all(np.diff(second) < 0)
    assert not front[0].is_proved and all((point.gap > 0) != point.is_proved for point in front)
    assert "not complete: time limit" in caplog.text
    for point in front:
        point.load()
        assert point.values == pytest.approx((pyo.value(m.objective), pyo.value(m.total)))
        assert_feasible(m)


@pytest.fixture
def cut_short(monkeypatch):
    """The solves whose numbers are in the set end as if out of time, at a point that is half a unit from the best."""
    numbers, asked, real = set(), [], TwoObjectives._solve

    def solve_or_run_out(self, query, clock):
        outcome = real(self, query, clock)
        asked.append(query)
        if len(asked) not in numbers:
            return outcome
        bounds = replace(outcome.bounds, bound=outcome.bounds.bound - 0.5)
        return replace(outcome, status=Status.TIME_LIMIT, bounds=bounds)

    monkeypatch.setattr(TwoObjectives, "_solve", solve_or_run_out)
    return numbers, asked


@pytest.mark.parametrize("number", [1, 2, 3, 5, 8])
def test_time_that_is_left_proves_what_was_cut_short_and_repeats_nothing_else(cut_short, number, caplog):
    numbers, asked = cut_short
    whole, count = values(pareto_front(*hyperbola(), points=5)), len(asked)
    numbers.add(count + number)
    front = pareto_front(*hyperbola(), points=5, time_limit=600)
    # After a hard end, the limits go on the linear objective, and so the points lie elsewhere on the curve.
    first, second = values(front).T
    assert len(front) == 5 and values(front)[[0, -1]] == pytest.approx(whole[[0, -1]], abs=1e-4)
    assert first == pytest.approx(8 / (second + 4), abs=1e-4) and not caplog.text
    assert all(point.is_proved and point.gap == 0 for point in front) and len(asked) < 3 * count


def test_the_gap_of_a_point_is_a_share_of_its_objective(cut_short, monkeypatch):
    def run_out(self):
        raise Stop(Status.TIME_LIMIT)

    cut_short[0].add(1)
    monkeypatch.setattr(TimeShares, "begin_next_pass", run_out)
    front = pareto_front(*hyperbola(), points=3, time_limit=600)
    assert [point.is_proved for point in front] == [False, True, True]
    assert front[0].gap == pytest.approx(0.5 / np.abs(values(front)[:, 0]).max(), rel=1e-3)


def test_of_the_points_of_several_passes_the_efficient_and_the_proved_stay():
    pairs = [((0, 9), 1), ((1, 9), None), ((2, 5), None), ((2, 5 - 1e-9), 1), ((2.1, 4.9), 1), ((4, 2), 1), ((9, 0), 1)]
    found = [Found(np.array(pair), None, doubt and (0, doubt)) for pair, doubt in pairs]
    front = efficient(found, lambda x: 1e-6)
    assert [tuple(point.values) for point in front] == [(0, 9), (2, 5), (2.1, 4.9), (4, 2), (9, 0)]
    assert [tuple(point.values) for point in spread_out(front, 4)] == [(0, 9), (2, 5), (4, 2), (9, 0)]


def test_a_point_that_was_pickled_without_the_newer_fields_counts_as_proved():
    point = pareto_front(*hyperbola(), points=2)[0]
    del vars(point)["is_proved"], vars(point)["gap"]
    opened = pickle.loads(pickle.dumps(point))
    assert opened.is_proved and opened.gap == 0 and "is_proved=True" in repr(opened)


def test_bad_input():
    m, objectives = hyperbola()
    for arguments, words in (
        (([m.first], 5), "two Objectives"),
        (([m.first, m.x], 5), "two"),
        ((objectives, 1), "points"),
    ):
        with pytest.raises(ValueError, match=words):
            pareto_front(m, *arguments)
    m.y.setlb(None)
    with pytest.raises(ValueError, match=r"'first' has no best value.*'y'"):
        pareto_front(m, objectives)
    with pytest.raises(ValueError, match="'first' has no best value"):
        pareto_front(m, objectives[::-1])
    m.second.expr = pyo.sin(m.x)
    with pytest.raises(UnsupportedModelError, match="'second'"):
        pareto_front(m, objectives)


def plant_and_units(dear, constant=0.0, unit=1.0):
    m = pyo.ConcreteModel()
    m.plant, m.n = pyo.Var(within=pyo.Binary), pyo.Var(within=pyo.Integers, bounds=(0, 3))
    expected = [(unit * (constant + dear * plant + n), 10 * plant + n) for plant in (0, 1) for n in range(4)]
    return m, unit * (constant + dear * m.plant + m.n), 10 * m.plant + m.n, np.array(expected)


@pytest.mark.parametrize(
    ("dear", "constant", "unit"), [(1e7, 0, 1), (1e9, 0, 1), (1e7, 0, 1e-7), (1e7, 0, 1e4), (20, 1e8, 1)]
)
@pytest.mark.parametrize("is_named", [False, True])
def test_neither_a_dear_option_nor_a_constant_hides_a_point(dear, constant, unit, is_named, caplog):
    m, cost, gain, expected = plant_and_units(dear, constant, unit)
    if is_named:
        m.cost = pyo.Var()
        cost = rows(m, m.cost == cost).cost
    found = values(pareto_front(*both(m, cost, gain, (1, -1))))
    assert found == pytest.approx(expected, rel=0, abs=0.01 * min(unit, 1)) and not caplog.text


def test_gaps_that_were_set_are_taken_at_each_point():
    m, cost, gain, expected = plant_and_units(1e7)
    m, objectives = both(m, cost, gain, (1, -1))
    assert values(pareto_front(m, objectives, rel_gap=1e-3)) == pytest.approx(expected[[0, 1, 2, 3, 7]])
    assert values(pareto_front(m, objectives, rel_gap=0, abs_gap=0)) == pytest.approx(expected, rel=0, abs=0.01)


def test_a_constant_does_not_shrink_a_curve_to_one_point():
    m, x, _ = plane()
    first, second = values(pareto_front(*both(m, 1e7 + x, 8 / (x + 1)), points=6)).T
    assert len(first) == 6 and second == pytest.approx(8 / (first - 1e7 + 1), abs=1e-2)
    assert first[[0, -1]] - 1e7 == pytest.approx([0, 4], abs=1e-2)


def test_it_warns_if_rounding_hides_the_steps_of_an_objective(caplog):
    m, cost, gain, expected = plant_and_units(1e13)
    assert values(pareto_front(*both(m, cost, gain, (1, -1))))[:4] == pytest.approx(expected[:4])
    assert "may not be complete: the terms of Objective 'first'" in caplog.text


def test_the_ends_of_a_tiny_objective_about_a_far_origin_are_exact():
    m, x, _ = plane(1e6, 1e6 + 4)
    first, second = values(pareto_front(*both(m, 1e-8 * (x - 1e6), 1e6 - x), points=3)).T
    assert first[[0, -1]] == pytest.approx([0, 4e-8], rel=0, abs=1e-12) and second == pytest.approx(-1e8 * first)


@pytest.mark.parametrize("way", [1, -1])
def test_it_warns_of_an_end_that_is_only_approached(way, caplog):
    m = pyo.ConcreteModel()
    m.coal, m.wind = pyo.Var(bounds=(20, 100)), pyo.Var(bounds=(0, None))
    m, objectives = both(rows(m, m.coal + m.wind >= 100), 30 * m.coal + 70 * m.wind, m.coal / (m.coal + m.wind))
    assert len(pareto_front(m, objectives[::way], points=3)) == 3
    [warning] = caplog.messages
    assert "Objective 'second', the front has no end" in warning and "'wind'" in warning


def test_it_warns_of_an_end_at_a_denominator_of_zero(caplog):
    m, x, y = plane()
    assert len(pareto_front(*both(rows(m, y <= x), x + y / x, -x), points=3)) == 3
    assert "Objective 'first', the front has no end" in caplog.text
