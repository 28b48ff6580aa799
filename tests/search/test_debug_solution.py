import math
import os
import time

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.common.collections import ComponentMap

from pyomo_lfp._pipeline import search
from pyomo_lfp._plugin.options import DEBUG_SOLUTION, KnownSolution
from pyomo_lfp._reductions.reduction import SamePoints
from pyomo_lfp._reductions.rewrites.ranges import Ranges
from pyomo_lfp._runtime.clock import Clock
from pyomo_lfp._search.debug_solution import LostSolution
from pyomo_lfp._search.incumbent import Incumbent
from pyomo_lfp._spatial.node import Region
from pyomo_lfp._spatial.relaxation.curve import Curve
from pyomo_lfp.benchmark import crosscheck
from pyomo_lfp.benchmark.disguises import DISGUISES
from pyomo_lfp.benchmark.isolation import Child, Lost
from pyomo_lfp.benchmark.solvers import HEURISTICS
from tests.support import branching_model, long, maximize, minimize, plane, problem_of, rows, solve, status

UNPROVED = {("rays", 4), ("pools", 1)}
"""These models end with a valid bound but no proof."""


def checked(model, holds_cutoff=False, **options):
    """Returns a function that solves the model again without heuristics, against the answer that it has now."""
    results = solve(model)
    variables = list(model.component_data_objects(pyo.Var))
    value = results.problem.upper_bound if results.problem.sense == 1 else results.problem.lower_bound
    known = KnownSolution(ComponentMap((v, v.value) for v in variables), value, holds_cutoff)
    for variable in variables:
        variable.set_value(None)
    return lambda: solve(model, **{DEBUG_SOLUTION: known, "disable": HEURISTICS, "node_limit": 60} | options)


def delays():
    m, x, y = plane(0.1, 9)
    return minimize(m, x + y + 1 / x + 4 / y)


@pytest.mark.parametrize("holds_cutoff", [False, True])
def test_a_sound_search_passes(holds_cutoff):
    assert status(checked(delays(), holds_cutoff)()) == "optimal"


def test_a_presolve_step_that_loses_the_solution_is_named(monkeypatch):
    again = checked(delays())
    steps = (lambda problem, clock: SamePoints(problem.with_region(lower=problem.region.lower + 1)), *search.STEPS)
    monkeypatch.setattr(search, "STEPS", steps)
    with pytest.raises(LostSolution, match="SamePoints: a bound"):
        again()


def test_a_big_m_that_is_too_small_is_seen(monkeypatch):
    m, x, y = plane()
    again, highs = checked(maximize(rows(m, x + y <= 5), abs(x - 2 * y))), Ranges.highs
    monkeypatch.setattr(Ranges, "highs", lambda *arguments, **keywords: highs(*arguments, **keywords) / 2)
    with pytest.raises(LostSolution, match="rewriting"):
        again()


def test_a_tangent_that_is_too_deep_is_seen(monkeypatch):
    again, tangent = checked(delays()), Curve.tangent
    monkeypatch.setattr(Curve, "tangent", lambda curve, z: (1.01 * tangent(curve, z)[0], *tangent(curve, z)[1:]))
    with pytest.raises(LostSolution, match="a cut"):
        again()


def test_a_split_that_leaves_out_a_half_is_seen(monkeypatch):
    again, with_boxes = checked(branching_model(), holds_cutoff=True), Region.with_boxes
    monkeypatch.setattr(Region, "with_boxes", lambda region, i, halves: with_boxes(region, i, halves[:1]))
    with pytest.raises(LostSolution, match="the tree"):
        again()


def test_a_prune_is_noted_as_discarded():
    m, x, y = plane()
    incumbent = Incumbent(problem_of(minimize(m, x + y)), 1.0, 0.0, Clock())
    assert incumbent.offer(np.array([2.0, 3.0]))
    assert not incumbent.prunes(4.0) and incumbent.discarded == math.inf
    assert incumbent.prunes(4.5) and incumbent.discarded == 4.5


def test_a_crash_and_a_hang_are_results():
    child = Child(seconds=60)
    with pytest.raises(Lost, match="exit code 3"):
        child.call(os._exit, 3)
    assert child.call(abs, -2) == 2
    child.close()
    with pytest.raises(Lost, match="still running"):
        Child(seconds=0.1).call(time.sleep, 60)


HARD_MODELS = {
    "a MIP over boxes that are all but points": ("offsets", 70105),
    "a refined node whose ratio is all but constant": ("guards", 70146),
    "a chord from a guard to the first whole step": ("guards", 70169),
    "a member of an ordered set that rounding keeps from zero": ("ordered_sets", 70171),
    "a product row whose rewrite magnifies a miss within the tolerance": ("parts", 1782),
}


@pytest.mark.parametrize("name", HARD_MODELS)
def test_the_solution_is_kept_where_rounding_could_lose_it(name):
    ((_, ended, fault),) = crosscheck.check_thoroughly(*HARD_MODELS[name])
    assert (ended, fault) == ("optimal", None)


@pytest.mark.parametrize(("kind", "seed"), [("disjuncts", 90024), ("parts", 1163), ("parts", 1670)])
def test_a_point_whose_digits_a_far_origin_takes_is_neither_optimal_nor_a_fault(kind, seed):
    ((_, ended, fault),) = crosscheck.check_thoroughly(kind, seed)
    assert (ended, fault) == ("minStepLength", None)


def test_the_judge_sees_a_ray_that_lies_along_a_row():
    assert crosscheck.check("open_regions", 70086) == [("as made", "unbounded", None)]


@pytest.mark.parametrize("seed", [0, *map(long, range(1, 13))])
@pytest.mark.parametrize("kind", crosscheck.CHECKS)
def test_a_sample_of_disguised_models(kind, seed):
    verdicts = crosscheck.check_thoroughly(kind, seed, set(DISGUISES) if seed % 4 == 0 else None)
    assert [fault for _, _, fault in verdicts if fault] == []
    assert all(ended in crosscheck.PROVED for _, ended, _ in verdicts) or (kind, seed) in UNPROVED
