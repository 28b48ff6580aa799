import io
import itertools
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_lfp._parts.variable_space import search
from pyomo_lfp._parts.variable_space.hinge_duals import hinge_shares
from pyomo_lfp._parts.variable_space.second_order import planes_below
from pyomo_lfp._parts.variable_space.terms import Terms, find_terms
from pyomo_lfp._runtime.clock import Clock
from pyomo_lfp._search.context import Context
from pyomo_lfp._search.incumbent import Incumbent
from pyomo_lfp._search.tree import Node
from pyomo_lfp.benchmark.crosscheck import check
from pyomo_lfp.benchmark.families import Size
from pyomo_lfp.benchmark.many_ratio_models import few_variables
from pyomo_lfp.benchmark.routes import VARIABLE_SPACE
from tests.support import assert_solves, minimize, plane, presolved_of, rows, solve, status

NAME = search.VariableSpace.name


def exactly(table, point):
    return [sum(Fraction(a) * u for a, u in zip(row, [*point, 1])) for row in table]


def exact_value(terms, point):
    r = [y / z for y, z in zip(exactly(terms.numerators, point), exactly(terms.denominators, point))]
    r[terms.absolute], r[terms.squared] = map(abs, r[terms.absolute]), [v * v for v in r[terms.squared]]
    return sum(Fraction(w) * v for w, v in zip(terms.weights, r)) + exactly([terms.cost], point)[0]


@pytest.mark.parametrize("seed", range(12))
def test_each_plane_lies_below_the_objective_in_exact_arithmetic(seed):
    rng = np.random.default_rng(seed)
    n, weights = 1 + seed % 3, rng.normal(size=6)
    tops, bottoms, sides = rng.normal(size=(3, 6, n + 1))
    bottoms[:, -1], weights[2:4] = np.abs(bottoms[:, :-1]).sum(axis=1) + rng.choice([0.01, 1.0]), np.abs(weights[2:4])
    ranges = np.full((2, 6), [[-1e4], [1e4]])
    terms = Terms(tops, bottoms, weights, ranges, slice(2, 4), slice(4, None), sides[0], sides[1:2], *[None] * 4)
    h = 10.0 ** rng.uniform(-7, 0, (12, 1)) * rng.uniform(0.3, 1, (12, n))
    centres = rng.uniform(-1, 1, (12, n)) * (1 - h)
    planes, checked = planes_below(terms, centres, h), 0
    for k in range(len(h)):
        for d in [*itertools.product((-1, 1), repeat=n), planes.guess[k], *rng.uniform(-1, 1, (3, n))]:
            point = [Fraction(c) + Fraction(w) * Fraction(step) for c, w, step in zip(centres[k], h[k], d)]
            if max(exactly(terms.rows, point)) <= 0:
                plane = exactly([[*planes.slope[k], planes.level[k]]], [*map(Fraction, d)])[0]
                assert plane <= exact_value(terms, point)
                checked += 1
    assert checked or sides[1, -1] > 0


def test_the_shares_of_hinges_nearly_attain_the_least_value():
    rng = np.random.default_rng(0)
    slope, levels, slopes = rng.normal(size=(5, 1)), rng.normal(size=(5, 7)), rng.normal(size=(5, 7, 1))
    shares, _ = hinge_shares(slope, levels, slopes)
    bounds = (shares * levels).sum(axis=1) - np.abs(slope[:, 0] + (shares * slopes[:, :, 0]).sum(axis=1))
    d = np.linspace(-1, 1, 20001)
    least = (slope * d + np.maximum(levels[:, :, None] + slopes * d, 0).sum(axis=1)).min(axis=1)
    assert np.all(bounds <= least) and bounds == pytest.approx(least, abs=1e-3)


@pytest.mark.parametrize("seed", range(16))
def test_absolute_values_squares_rows_and_equations_are_taken(seed):
    log = io.StringIO()
    verdict, fault = few_variables(seed).judge(tee=log, time_limit=5, **VARIABLE_SPACE)
    assert verdict in ("optimal", "infeasible") and fault is None
    assert verdict == "infeasible" or "many ratios in few variables" in log.getvalue()


def test_hundreds_of_ratios_need_no_lp():
    results = solve(Size.parse("scenarios:300,2,3").instance().model())
    assert status(results) == "optimal" and results.solver.lp_count == 0


def test_the_dimension_is_counted_after_equations():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(14), bounds=(0, 1))
    rows(m, *(m.x[j] + m.x[j + 1] == 1 + 0.01 * j for j in range(12)))
    minimize(m, sum((m.x[j] - 0.5) / (1 + m.x[j] + m.x[13]) for j in range(13)))
    assert len(find_terms(presolved_of(m)).free) <= 2


def test_an_equation_is_solved_for_the_variable_that_a_local_optimum_leaves_off_its_bounds():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(0, 10))
    rows(m, 1.5 * m.x[0] + m.x[1] + m.x[2] == 1)
    presolved, clock = presolved_of(minimize(m, (m.x[0] + 1) / (1 + m.x[1]) + (m.x[2] + 1) / (2 + m.x[1]))), Clock()
    context = Context(presolved, Incumbent(presolved.problem, 1e-6, 1e-6, clock), clock)
    (root,) = search.VariableSpace(context, None, None).relax_root(Node(-np.inf, None))
    assert root.region.free.tolist() == [0, 2] != find_terms(presolved).free.tolist()
    # A worker has made no choice of its own, and follows the one in the node.
    worker = search.VariableSpace(context, None, None)
    worker.expand_batch([root])
    assert worker._terms.free.tolist() == [0, 2]


def test_a_helper_whose_own_bound_binds_is_no_absolute_value():
    m, x, y = plane(0, 1)
    m.t = pyo.Var(bounds=(0.3, None))
    rows(m, m.t >= (x - y) / (1 + x), m.t >= -(x - y) / (1 + x))
    assert_solves(minimize(m, m.t + 0.5 * (y + 1) / (x + 1) + 0.07 * x), 0.3 + 0.35 + 0.03, **VARIABLE_SPACE)


def test_boxes_that_cannot_be_closed_leave_the_problem_to_the_node_loop(monkeypatch):
    monkeypatch.setattr(search, "_NARROWEST", 0.3)
    instance, log = Size.parse("scenarios:4,1,2").instance(), io.StringIO()
    optimum = solve(instance.model(), abs_gap=1e-8, rel_gap=0).problem.upper_bound
    monkeypatch.setattr(search.VariableSpace, "_offer", lambda *_: None)
    assert_solves(instance.model(), optimum, tee=log, **VARIABLE_SPACE)
    assert NAME in log.getvalue() and "LP relaxation" in log.getvalue()


def test_the_cross_check_forces_it():
    assert check("few_variables", 17) == [("as made", "optimal", None)]
