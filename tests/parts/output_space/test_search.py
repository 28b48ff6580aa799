import io
import pickle
import threading
from dataclasses import replace
from functools import partial

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_lfp._lp import restart_engine
from pyomo_lfp._parts.output_space import oracle_cuts, waves
from pyomo_lfp.benchmark.crosscheck import check
from pyomo_lfp.benchmark.families import Size
from pyomo_lfp.benchmark.routes import as_large_lp
from tests import support
from tests.support import long, minimize, plane, rows, status

solve, assert_solves = (partial(run, **as_large_lp()) for run in (support.solve, support.assert_solves))


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("size", ["factories:2,3,4", "dispatch:2,1,12", "sparse:2,5,120", "transport:2,4,6"])
def test_the_search_in_output_space_agrees_with_the_plain_one(size, threads):
    instance, log = Size.parse(size).instance(), io.StringIO()
    assert_solves(instance.model(), plain_optimum(instance), threads=threads, tee=log)
    assert "search in output space" in log.getvalue() and "building the relaxation" not in log.getvalue()


@pytest.mark.parametrize(
    ("kind", "seeds"),
    [("large_lp", range(12, 24)), ("periods", range(4)), long("large_lp", range(24, 36)), long("periods", range(4, 8))],
)
def test_a_sample_of_the_cross_check(kind, seeds):
    for seed in seeds:
        ((_, ended, fault),) = check(kind, seed)
        # One model has an open region and no constraints. It is unbounded, and stalls without a bound.
        assert fault is None and (ended in ("optimal", "infeasible", "unbounded") or seed == 23), seed


@pytest.mark.parametrize("seed", [137, 265], ids=["a ratio in a row", "a denominator near zero"])
def test_models_that_suit_neither_proximal_steps_nor_waves_are_proved(seed):
    assert check("large_lp", seed) == [("as made", "optimal", None)]


@pytest.mark.parametrize("limits", [{}, {"_DEEPEST": 0}, {"_DEEPEST": 0, "_MOST_LEFT": 1}], ids=str)
def test_what_the_waves_leave_goes_to_the_node_loop(monkeypatch, limits):
    instance, log = Size.parse("transport:3,6,8").instance(), io.StringIO()
    for name, value in limits.items():
        monkeypatch.setattr(waves, name, value)
    assert_solves(instance.model(), plain_optimum(instance), tee=log)
    assert "waves" in log.getvalue() and ("LP relaxation" in log.getvalue()) == bool(limits)


def test_a_point_that_no_cut_moves_sends_its_node_to_the_large_lp(monkeypatch):
    instance, log, learn = Size.parse("transport:3,6,8").instance(), io.StringIO(), oracle_cuts.OracleCuts.learn

    def learn_too_little(self, cuts):
        learn(self, [cut._replace(side=cut.side - 1e-3 * np.abs(cut.direction) @ self.units) for cut in cuts])

    monkeypatch.setattr(oracle_cuts.OracleCuts, "learn", learn_too_little)
    results = assert_solves(instance.model(), plain_optimum(instance), tee=log, disable=["waves"], node_limit=50)
    assert "spatial branch and bound" in log.getvalue() and results.solver.lp_count < 1000


@pytest.fixture
def highs_runs(monkeypatch):
    """The solver and presolve options of each run on a large LP, where the simplex method has little patience."""
    runs, real = [], restart_engine.RestartEngine._run_with

    def spy(engine, **options):
        real(engine, **options)
        runs.append(tuple(engine._highs.getOptionValue(name)[1] for name in ("solver", "presolve")))

    monkeypatch.setattr(restart_engine, "_FIRST_PIVOTS", 1)
    monkeypatch.setattr(restart_engine.RestartEngine, "_run_with", spy)
    return runs


def plain_optimum(instance):
    model = instance.model()
    assert (
        status(support.solve(model, rel_gap=1e-8, abs_gap=0, disable=["search in output space", "stored bases"]))
        == "optimal"
    )
    return pyo.value(model.objective)


def test_the_interior_point_method_gives_the_first_basis_for_several_ratios(highs_runs):
    instance = Size.parse("dispatch:2,2,24").instance()
    assert_solves(instance.model(), plain_optimum(instance))
    assert highs_runs[:3] == [("simplex", "on"), ("ipx", "on"), ("simplex", "off")]
    assert set(highs_runs[2:]) == {("simplex", "off")}


def test_a_long_dinkelbach_step_starts_afresh(highs_runs):
    instance = Size.parse("dispatch:1,2,48").instance()
    assert_solves(instance.model(), plain_optimum(instance))
    assert ("simplex", "on") in highs_runs[1:] and highs_runs[-1] == ("simplex", "off")
    assert ("ipx", "on") not in highs_runs


def test_an_empty_region_is_proved_after_the_interior_point_method(highs_runs, monkeypatch):
    instance = Size.parse("factories:3,4,8").instance()
    region = instance.region
    capacity = np.where(np.isinf(region.row_lower), 0.5, 1.0) * region.row_upper
    model = replace(instance, region=replace(region, row_upper=capacity)).model()
    monkeypatch.setattr(restart_engine, "_FEWEST_ROWS", 1)
    assert status(solve(model)) == "infeasible" and ("ipx", "on") in highs_runs


@pytest.mark.parametrize("limit", [{}, {"node_limit": 3}], ids=str)
def test_a_second_core_gives_the_same_course_each_time_and_leaves_no_thread(limit):
    instance, threads = Size.parse("transport:3,6,8").instance(), threading.active_count()
    first, second = (solve(instance.model(), threads=2, **limit) for _ in range(2))
    assert (first.solver.lp_count, first.problem.upper_bound) == (second.solver.lp_count, second.problem.upper_bound)
    assert threading.active_count() == threads


@pytest.mark.parametrize("top", [lambda x, y: 2 * x + 3 * y, lambda x, y: 2 * x + 3 * y + 1])
def test_one_ratio_enters_no_tree_at_a_zero_or_along_a_ray(top):
    m, x, y = plane(0, None)
    results = solve(minimize(rows(m, y >= 0.5 * x), top(x, y) / (x + y)))
    assert status(results) == "optimal" and results.solver.nodes == 0
    assert results.problem.upper_bound == pytest.approx(7 / 3, abs=1e-5)


CHANGES = {
    "a price": lambda m: m.price.set_value(1.3),
    "a bound": lambda m: m.x[0].setub(1),
    "a fixed variable": lambda m: m.x[1].fix(2),
    "a new row": lambda m: m.rows.add(m.x[0] + m.x[13] <= 3),
    "a row less": lambda m: m.rows[13].deactivate(),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("ratios", [1, 2])
def test_a_warm_solve_answers_as_a_fresh_one(change, ratios):
    m, solver = Size("factories", ratios, 3, 4).instance().model(), pyo.SolverFactory("lfp_bb", options=as_large_lp())
    m.price = pyo.Param(initialize=1.0, mutable=True)
    m.objective.expr = m.price * m.objective.expr
    assert status(solver.solve(m)) == "optimal"
    CHANGES[change](m)
    warm, fresh = solver.solve(m, warmstart=True), solve(m)
    assert status(warm) == status(fresh)
    assert warm.problem.upper_bound == pytest.approx(fresh.problem.upper_bound, rel=2e-6)


def test_a_warm_solve_starts_from_the_stored_vertices():
    m, solver = Size("dispatch", 1, 2, 48).instance().model(), pyo.SolverFactory("lfp_bb", options=as_large_lp())
    cold = solver.solve(m)
    for x in m.x.values():
        x.set_value(None)
    assert solver.solve(m, warmstart=True).solver.lp_count < cold.solver.lp_count
    assert pickle.loads(pickle.dumps(solver._memory)).take(m, True) == []


def cascade(seed, tanks=900):
    """The best yield of a long cascade of splitters, some reversible, with bypasses. Every flow may be zero."""
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    worth = rng.uniform(1, 6, tanks)
    units = [(k, k + 1, k + 2) for k in range(tanks - 2)] + [rng.choice(tanks, 3, False) for _ in range(tanks // 2)]
    kept = np.where(rng.random(len(units)) < 0.5, 1, rng.uniform(0.5, 0.95, len(units)))
    m.feed, m.drain = pyo.Var(bounds=(0, 5)), pyo.Var([*range(3, tanks - 1, 5), tanks - 1], bounds=(0, 500))
    m.run = pyo.Var(range(len(units)), bounds=lambda _, j: (-500 * (kept[j] == 1), 500))
    balances = [m.feed] + [-m.drain[k] if k in m.drain else 0 for k in range(1, tanks)]
    for j, (source, *targets) in enumerate(units):
        balances[source] -= m.run[j]
        for target, share in zip(targets, (0.75, 0.25)):
            balances[target] += float(share * kept[j] * worth[source] / worth[target]) * m.run[j]
    return minimize(rows(m, *(balance == 0 for balance in balances)), -m.drain[tanks - 1] / m.feed)


@pytest.mark.parametrize("seed", [5, 7, 9])
def test_rounding_along_a_long_chain_costs_neither_the_point_nor_the_proof(seed):
    results = solve(cascade(seed))
    assert status(results) == "optimal" and results.solver.nodes == 0
