import pytest

from pyomo_lfp._runtime.clock import Clock
from pyomo_lfp._search.tree import Tree
from pyomo_lfp.benchmark.families import Size
from tests.support import branching_model, solve, status


def assortment():
    return Size("assortment", 6, 8, 40).instance().model()


@pytest.mark.parametrize("model", [branching_model, assortment])
def test_a_search_that_pauses_after_every_round_costs_about_the_same(model, monkeypatch):
    unbroken, steps = solve(model()), []

    def explore(tree, method):
        while not tree.is_finished:
            steps.append(len(tree))
            tree.step(method)

    monkeypatch.setattr(Tree, "explore", explore)
    monkeypatch.setattr(Clock, "wants_pause", True)
    paused = solve(model(), callback=lambda now: now.lp_count > 1.5 * unbroken.solver.lp_count)
    assert status(paused) == "optimal" and len(steps) > paused.solver.nodes
    assert paused.problem.upper_bound == pytest.approx(unbroken.problem.upper_bound, abs=1e-5)
