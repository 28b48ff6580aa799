"""Whatever an engine says, and whenever, the result stays true."""

import itertools

import numpy as np
import pytest

from pyomo_lfp._lp.engine import Claim, Verdict
from pyomo_lfp._lp.highspy_engine import HighspyEngine
from pyomo_lfp.examples import PAPER_EXAMPLES, paper_example
from tests.support import assert_brackets, assert_solves, long, solve, status


def suboptimal(run, cost):
    """A feasible vertex and its duals, but for another objective."""
    return run(-cost)


def garbled(run, cost, point=lambda x: x, duals=lambda y: y):
    claim = run(cost)
    return Claim(
        claim.verdict, *(None if part is None else change(part) for part, change in zip(claim[1:], (point, duals)))
    )


def false_ray(run, cost):
    return Claim(Verdict.INFEASIBLE, None, run(cost).duals)


LIES = {
    "fails": lambda run, cost: Claim(Verdict.FAILED),
    "infeasible without a ray": lambda run, cost: Claim(Verdict.INFEASIBLE),
    "infeasible with a false ray": false_ray,
    "unbounded": lambda run, cost: Claim(Verdict.UNBOUNDED),
    "suboptimal": suboptimal,
    "inflated duals": lambda run, cost: garbled(run, cost, duals=lambda y: 3 * y + 0.1),
    "infeasible point": lambda run, cost: garbled(run, cost, point=lambda x: 7 * x + 1),
    "not a number": lambda run, cost: garbled(run, cost, lambda x: x * np.nan, lambda y: y * np.nan),
}


def make_engine_lie(monkeypatch, lie, when):
    honest, calls, lied = HighspyEngine.run, itertools.count(1), []

    def run(self, cost, cold, basis_key=None):
        if not when(next(calls)):
            return honest(self, cost, cold, basis_key)
        lied.append(True)
        return LIES[lie](lambda posed: honest(self, posed, cold, basis_key), cost)

    monkeypatch.setattr(HighspyEngine, "run", run)
    return lied


@pytest.mark.parametrize("lie", LIES)
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("huang_5", {}),
        ("liu_1", {}),
        ("ding_transport", {}),
        ("huang_1", {"method": "huang", "lp_solver": "highspy", "abs_gap": 1e-3}),
    ],
)
@pytest.mark.parametrize("turn", [0, long(1), long(2), long(3)])
def test_one_lie_changes_nothing(monkeypatch, lie, name, options, turn):
    """In each turn each of the first calls hears two of the lies, and over all turns it hears every one."""
    first = (list(LIES).index(lie) + turn) % 4
    for n in range(1, solve(paper_example(name), **options).solver.lp_count + 1)[first:24:4]:
        with monkeypatch.context() as patch:
            lied = make_engine_lie(patch, lie, lambda call, n=n: call == n)
            assert_solves(paper_example(name), PAPER_EXAMPLES[name], **options)
            assert lied


@pytest.mark.parametrize("lie", LIES)
@pytest.mark.parametrize("method", ["auto", "huang", "liu", "ding", "jiao"])
@pytest.mark.parametrize("first", [1, 16])
@pytest.mark.parametrize("nodes", [40, long(300)])
def test_an_engine_that_never_recovers_ends_in_an_honest_stall(monkeypatch, lie, method, first, nodes):
    lied = make_engine_lie(monkeypatch, lie, lambda call: call >= first)
    model, optimum = paper_example("liu_1"), PAPER_EXAMPLES["liu_1"]
    results = solve(model, method=method, lp_solver="highspy", node_limit=nodes)
    assert lied and status(results) not in ("infeasible", "unbounded")
    assert results.problem.lower_bound <= optimum + 1e-7
    if results.problem.upper_bound < np.inf:
        assert_brackets(model, results, optimum)
    assert (status(results) == "optimal") == (results.problem.upper_bound - results.problem.lower_bound <= 1.7e-6)


def test_a_failed_node_keeps_its_parents_bound(monkeypatch):
    make_engine_lie(monkeypatch, "fails", lambda call: call in (30, 31))
    assert_solves(paper_example("huang_5"), PAPER_EXAMPLES["huang_5"])
