import io
import math
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from pyomo_lfp._parallel import crew
from pyomo_lfp._parts.blocks import pricing
from pyomo_lfp._parts.blocks.block_lp import PricingFailed
from pyomo_lfp._parts.components import ledger, search
from pyomo_lfp._runtime.status import Status, Stop
from pyomo_lfp._search.outcome import Outcome
from pyomo_lfp.benchmark.families import Size
from pyomo_lfp.benchmark.routes import PARTS
from tests import support
from tests.parts.support import two_ratios
from tests.support import hard_model, minimize, objective_of, plane, rows, status

solve, assert_solves = (partial(run, **PARTS) for run in (support.solve, support.assert_solves))


def joined(*parts, offset=0.0):
    whole, terms = pyo.ConcreteModel(), []
    for k, part in enumerate(parts):
        objective = objective_of(part)
        objective.deactivate()
        whole.add_component(f"part{k}", part)
        terms.append(int(objective.sense) * objective.expr)
    return minimize(whole, sum(terms) + offset)


def value_alone(part):
    assert status(solve(part, abs_gap=1e-8, rel_gap=0)) == "optimal"
    return int(objective_of(part).sense) * pyo.value(objective_of(part))


def with_disjuncts():
    m, x, y = plane()
    m.choice = Disjunction(expr=[[x <= 1, y >= 2], [x >= 3, y <= 1]])
    return minimize(m, (1 + x) / (1 + y) + (2 + y) / (1 + 2 * x))


def with_curves():
    m, x, y = plane(0.5, 4)
    return minimize(m, (1 + x**2 + y**2) / (x + 2 * y) - pyo.log(1 + x) / (1 + y))


def family(size, seed=0):
    return lambda: Size.parse(size).instance(seed).model()


MAKERS = [with_disjuncts, with_curves, family("wide:3,4,6"), family("assortment:3,3,8"), family("transport:2,4,5")]


@pytest.mark.parametrize("cancels", [False, True])
def test_parts_of_every_kind_add_up_within_the_whole_gap(cancels):
    total, log = sum(value_alone(make()) for make in MAKERS), io.StringIO()
    offset = -total if cancels else 0.0
    support.assert_solves(joined(*(make() for make in MAKERS), offset=offset), total + offset, tee=log, rel_gap=1e-3)
    assert "Structure   5 independent parts" in log.getvalue()


def infeasible():
    m, x, y = plane(1, 4)
    return minimize(rows(m, x / y + y / x <= 1.9), (1 + x) / (1 + y))


def unbounded():
    m, x, y = plane(0, 4)
    return minimize(m, (x - 1) / (x + y) + y / (1 + x))


@pytest.mark.parametrize(
    ("makers", "verdict"),
    [([infeasible], "infeasible"), ([unbounded], "unbounded"), ([unbounded, infeasible], "infeasible")],
)
@pytest.mark.parametrize("way", [1, -1])
def test_one_part_can_decide_the_verdict(makers, verdict, way):
    assert status(solve(joined(*[make() for make in (*makers, family("wide:3,4,6"))][::way]))) == verdict


@pytest.mark.parametrize("limit", [{"time_limit": 3}, {"node_limit": 1}], ids=str)
def test_at_a_limit_every_part_has_had_a_turn(limit):
    easy = value_alone(with_disjuncts())
    hard = [hard_model(), hard_model()] if "time_limit" in limit else [family("transport:6,12,12", 1)() for _ in "ab"]
    results = solve(whole := joined(*hard, with_disjuncts()), **limit)
    assert status(results) in ("maxTimeLimit", "maxIterations")
    assert -math.inf < results.problem.lower_bound < results.problem.upper_bound < math.inf
    assert "node_limit" in limit or pyo.value(whole.part2.goal) == pytest.approx(easy, abs=1e-5)


@pytest.mark.parametrize("size", ["wide:2,2,4", "assortment:2,2,5"])
def test_a_solve_that_stops_at_its_first_point_has_one_for_all_parts(monkeypatch, size):
    turns, enter = [], ledger.Ledger.enter
    monkeypatch.setattr(ledger.Ledger, "enter", lambda *all: turns.append(all[1]) or enter(*all))
    whole = joined(*(family(size, seed)() for seed in range(40)))
    results = support.solve(whole, callback=lambda progress: progress.incumbent is not None)
    assert status(results) == "userInterrupt" and not turns
    assert pyo.value(whole.goal) == pytest.approx(results.problem.upper_bound)


def test_the_turns_that_have_ended_count_when_the_solve_stops(monkeypatch):
    enter, values = ledger.Ledger.enter, []

    def enter_and_stop(self, *all):
        enter(self, *all)
        values.append(self._incumbent.value)
        raise Stop(Status.TIME_LIMIT)

    monkeypatch.setattr(ledger.Ledger, "enter", enter_and_stop)
    whole = joined(*(with_disjuncts() for _ in range(30)))
    assert status(solve(whole)) == "maxTimeLimit" and values[0] < math.inf
    assert pyo.value(whole.part0.goal) == pytest.approx(value_alone(with_disjuncts()), abs=1e-5)


@pytest.mark.parametrize("limit", [2, 3, 5])
def test_parts_on_workers_keep_within_the_node_limit(monkeypatch, limit):
    monkeypatch.setattr(crew, "_SOLO_SECONDS", 0.0)
    whole = joined(*(family("wide:3,4,6", seed)() for seed in range(24)))
    with ThreadPoolExecutor(2) as pool:
        results = solve(whole, node_limit=limit, executor=pool, disable=["bound tightening"])
    assert status(results) == "maxIterations" and results.problem.upper_bound < math.inf
    assert results.solver.statistics.branch_and_bound.number_of_bounded_subproblems <= limit


def test_a_part_that_is_feasible_only_within_the_tolerance_does_not_end_the_search(monkeypatch):
    solved, verdicts = search._solved, [Outcome.without_point(Status.INFEASIBLE, 1.0)]
    monkeypatch.setattr(search, "_solved", lambda *all: verdicts.pop() if verdicts else solved(*all))
    parts = [two_ratios() for _ in range(4)]
    for part in parts:
        rows(part, pyo.inequality(3, part.x + part.y, 5))
        part.x.value, part.y.value = 4, 0
    whole = joined(*parts)
    solve(whole, warmstart=True, disable=["local search"])
    assert not verdicts and pyo.value(whole.goal) == pytest.approx(5.2 + 3 * 2, abs=1e-4)


def test_a_part_that_is_switched_off_stays_off_in_the_check_of_the_verdict():
    whole, log = joined(*(infeasible() for _ in range(9))), io.StringIO()
    assert status(support.solve(whole, disable=["independent parts"], tee=log)) == "infeasible"
    assert "independent parts" not in log.getvalue()


def test_a_fixed_variable_and_a_slack_row_join_nothing():
    first, second, log = with_disjuncts(), with_disjuncts(), io.StringIO()
    whole = joined(first, second)
    whole.fee = pyo.Var(bounds=(2, 2))
    rows(whole, first.x + second.x <= 8, first.y + whole.fee >= 2, second.y + whole.fee >= 2)
    whole.goal.expr += 3 * whole.fee
    assert_solves(whole, 2 * value_alone(with_disjuncts()) + 6, tee=log)
    assert "2 independent parts" in log.getvalue()


@pytest.mark.parametrize("fails", [False, True])
def test_plain_ratios_are_priced_together_or_else_solved_one_by_one(monkeypatch, fails):
    optimum, log = solve(family("apart:6,3,4")(), disable=["branch and price"]).problem.upper_bound, io.StringIO()
    if fails:
        monkeypatch.setattr(pricing.Pricer, "price", lambda *_: (_ for _ in ()).throw(PricingFailed))
    assert_solves(family("apart:6,3,4")(), optimum, tee=log)
    assert "branch and price" in log.getvalue() and ("Dinkelbach's steps" in log.getvalue()) == fails


@pytest.mark.parametrize("where", ["cores", "executor"])
def test_workers_give_the_answer_of_one_core(monkeypatch, where):
    sent, send = [], crew.Crew._send
    monkeypatch.setattr(crew, "_SOLO_SECONDS", 0.0)
    monkeypatch.setattr(crew.ProcessOffice, "is_ready", lambda office, slot: True)
    monkeypatch.setattr(crew.Crew, "_send", lambda *all: sent.extend(all[2]) or send(*all))
    alone = solve(joined(*(make() for make in MAKERS)))
    with ThreadPoolExecutor(2) as pool:
        options = {"threads": 2} if where == "cores" else {"executor": pool}
        shared = solve(joined(*(make() for make in MAKERS)), **options)
    assert sent and status(shared) == "optimal"
    assert shared.problem.upper_bound == pytest.approx(alone.problem.upper_bound, abs=1e-9)
