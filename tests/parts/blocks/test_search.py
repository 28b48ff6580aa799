import io
import logging
import re
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache

import pyomo.environ as pyo
import pytest

from pyomo_lfp._parts.blocks import generation, pricing, request
from pyomo_lfp._parts.blocks.block_lp import PricingFailed
from pyomo_lfp._search.debug_solution import LostSolution
from pyomo_lfp.benchmark.families import Size
from pyomo_lfp.benchmark.routes import BLOCKS
from pyomo_lfp.benchmark.solvers import ThoroughSolver
from tests.support import assert_brackets, assert_solves, long, maximize, minimize, rows, solve, status

PLAIN = {"disable": ["branch and price"]}
ON_WORKERS = BLOCKS | {"_force": ["branch and price", "worker processes"]}


def model_of(size, seed=0):
    return Size.parse(size).instance(seed).model()


def plain_optimum(model):
    results = solve(model, abs_gap=1e-8, rel_gap=1e-8, **PLAIN)
    assert status(results) == "optimal"
    return pyo.value(next(model.component_data_objects(pyo.Objective)))


@cache
def optimum_of(size):
    return plain_optimum(model_of(size))


def algorithms(log):
    return [line.split(": ")[-1] for line in log.getvalue().splitlines() if line.startswith("Algorithm")]


@pytest.mark.parametrize("size", ["budgets:4,2,4", "depots:4,2,8", "weeks:4,2,1", "seasons:4,2,2"])
def test_it_proves_what_the_plain_search_does(size):
    assert_solves(model_of(size), optimum_of(size), tee=(log := io.StringIO()), **BLOCKS)
    assert algorithms(log) == ["branch and price"]


@pytest.mark.parametrize(
    "size", ["budgets:40,2,6", long("depots:12,3,30"), long("seasons:20,2,3"), long("weeks:13,3,1")]
)
def test_it_takes_many_blocks_unasked_and_says_what_it_found(size):
    results = solve(model := model_of(size), tee=(log := io.StringIO()), node_limit=500)
    assert status(results) == "optimal" and algorithms(log)[0] == "branch and price"
    count = re.search(r"Recognised  (\d+) ratios", log.getvalue())[1]
    assert f"Structure   {count} blocks, tied by" in log.getvalue()
    rough = solve(model_of(size), node_limit=1, **PLAIN)
    assert_brackets(model, results, results.problem.upper_bound)
    assert rough.problem.lower_bound <= results.problem.upper_bound
    assert results.problem.lower_bound <= rough.problem.upper_bound


def plants(floor=1.0, most=6.0, fixed_cost=4.0):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), range(2), bounds=(0, most))
    costs = [fixed_cost * (1 + k) + (1 + k) * m.x[k, 0] + 5 * m.x[k, 1] for k in range(3)]
    rows(m, sum(m.x[:, 0]) <= 5, sum(m.x[:, 1]) >= 2)
    return m, sum(costs[k] / (floor + m.x[k, 0] + (1 + k / 2) * m.x[k, 1]) for k in range(3))


def with_a_limit():
    m, total = plants()
    return minimize(rows(m, total <= 11), sum(m.x[:, 1]) + 0.3 * sum(m.x[:, 0]))


def with_linear_terms(**changes):
    m, total = plants(**changes)
    return minimize(m, total + 0.1 * sum(m.x[:, 1]))


def maximised():
    m, total = plants()
    return maximize(m, m.x[0, 1] / 3 - total)


KINDS = {
    "a limit on the sum": with_a_limit,
    "a maximum": maximised,
    "denominators that reach zero": lambda: with_linear_terms(floor=0.0),
    "an open region": lambda: with_linear_terms(most=None),
}


@pytest.mark.parametrize("kind", KINDS)
def test_it_keeps_each_kind_of_model(kind):
    assert_solves(KINDS[kind](), plain_optimum(KINDS[kind]()), tee=(log := io.StringIO()), **BLOCKS)
    assert algorithms(log) == ["branch and price"]


def test_ties_that_cannot_be_met_are_left_to_the_node_loop_to_prove():
    m, total = plants()
    rows(m, m.x[0, 0] + m.x[1, 0] - m.x[2, 1] >= 2, m.x[2, 0] + m.x[2, 1] >= 3.5)
    assert status(solve(minimize(m, total), **BLOCKS)) == "infeasible"


def test_integers_get_the_relaxed_bound_and_go_on_in_the_node_loop():
    instance, log = Size.parse("budgets:10,1,4").instance(), io.StringIO()
    relaxed = solve(instance.model(), node_limit=1).problem.lower_bound
    results = solve(replace(instance, integer=True).model(), node_limit=3, tee=log)
    assert algorithms(log)[0] == "branch and price" and len(algorithms(log)) > 1
    assert relaxed * 0.99 <= results.problem.lower_bound <= results.problem.upper_bound <= 1.05 * relaxed


@pytest.mark.parametrize("calls", [0, 3, 15])
def test_a_pricing_that_fails_hands_the_search_over(monkeypatch, calls):
    price, left = pricing.Pricer.price, iter(range(calls))

    def failing(self, asked):
        if next(left, None) is None:
            raise PricingFailed
        return price(self, asked)

    monkeypatch.setattr(pricing.Pricer, "price", failing)
    assert_solves(model_of("weeks:4,2,1"), optimum_of("weeks:4,2,1"), tee=(log := io.StringIO()), **BLOCKS)
    assert algorithms(log) == ["branch and price", "spatial branch and bound"]


@pytest.mark.parametrize("step", ["bounds", "ranges_below"])
def test_the_known_solution_catches_a_bound_or_a_range_that_is_slightly_too_deep(monkeypatch, step):
    right = getattr(request.Proof, step)
    deeper = {"bounds": lambda found: found + 0.01 * abs(found), "ranges_below": lambda found: found * [[1.01], [1.0]]}
    monkeypatch.setattr(request.Proof, step, lambda self, argument: deeper[step](right(self, argument)))
    monkeypatch.setattr(generation, "_MOST_IDLE_PROOFS", 1)
    with pytest.raises(LostSolution):
        for seed in range(8):
            ThoroughSolver([seed], {"order"})(model_of("seasons:4,2,2", seed), **BLOCKS)


def test_two_cores_take_the_same_course_each_time():
    optimum = optimum_of("budgets:4,2,4")
    runs = [assert_solves(model_of("budgets:4,2,4"), optimum, threads=2, **ON_WORKERS) for _ in range(2)]
    assert len({(run.solver.lp_count, run.problem.lower_bound, run.problem.upper_bound) for run in runs}) == 1


def test_each_worker_of_an_executor_builds_its_blocks_once(monkeypatch):
    built, build = [], pricing.Pricer.__init__
    monkeypatch.setattr(pricing.Pricer, "__init__", lambda *both: built.append(threading.get_ident()) or build(*both))
    with ThreadPoolExecutor(2) as pool:
        optimum = optimum_of("budgets:4,2,4")
        assert_solves(model_of("budgets:4,2,4"), optimum, executor=pool, threads=2, **ON_WORKERS)
    assert len(built) == 2 and threading.get_ident() not in built


@pytest.mark.parametrize(("lost", "words"), [({3}, "done again"), (range(3, 999), "in this process alone")])
def test_a_lost_worker_costs_only_time(caplog, lost, words):
    class Failing(ThreadPoolExecutor):
        def submit(self, function, channel, crew, slot, serial, order):
            return super().submit(
                *((int, "lost") if serial in lost else (function, channel, crew, slot, serial, order))
            )

    with Failing(2) as pool, caplog.at_level(logging.WARNING):
        optimum = optimum_of("budgets:4,2,4")
        assert_solves(model_of("budgets:4,2,4"), optimum, executor=pool, threads=2, **ON_WORKERS)
    assert words in caplog.text
