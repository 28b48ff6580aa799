"""Steps of a proof that a known optimum tests only weakly, each against many points instead."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pyomo_lfp._bounds.windows import with_windows
from pyomo_lfp._lp.mip import MipEffort, MipListener
from pyomo_lfp._lp.reduced_costs import narrowed_by_reduced_costs
from pyomo_lfp._parts.branching.count import CountBranching
from pyomo_lfp._parts.branching.refinement import Refinement
from pyomo_lfp._parts.enumerator import Enumerator
from pyomo_lfp._parts.heuristics.gradient_mips import GradientMips
from pyomo_lfp._parts.relaxators import levels
from pyomo_lfp._parts.relaxators.min_max import MinMax
from pyomo_lfp._parts.variable_space.search import Boxes, VariableSpace
from pyomo_lfp._parts.variable_space.terms import at
from pyomo_lfp._reductions.presolve.bounds import tighten_bounds
from pyomo_lfp._reductions.presolve.switches import require_switches
from pyomo_lfp._runtime.clock import Clock
from pyomo_lfp._search.context import Context
from pyomo_lfp._search.debug_solution import meets_rows
from pyomo_lfp._search.incumbent import Incumbent
from pyomo_lfp._search.tree import Node, Stalled
from pyomo_lfp._spatial.node_loop import NodeLoop
from pyomo_lfp.benchmark.many_ratio_models import few_variables
from tests.parts.support import knapsack, root, two_ratios
from tests.support import (
    assert_solves,
    binaries,
    dot,
    maximize,
    minimize,
    plane,
    presolved_of,
    problem_of,
    rows,
    solve,
    status,
)


def test_a_mip_under_a_cutoff_notes_what_it_discards():
    space, _ = root(knapsack())
    assert space.incumbent.offer(np.zeros(4)) and space.incumbent.discarded == math.inf
    cutoff = space.incumbent.cutoff
    space.mip.minimize(MipEffort(), MipListener())
    assert space.incumbent.discarded == cutoff


def test_boxes_of_variables_keep_every_point_below_the_cutoff():
    kept = 0
    for seed in 0, 2, 16, 18, 32, 34:
        presolved, clock, rng = presolved_of(few_variables(seed).model()), Clock(), np.random.default_rng(seed)
        context = Context(presolved, Incumbent(presolved.problem, 1e-6, 1e-6, clock), clock)
        search = VariableSpace(context, None, None)
        low, high = search._root
        for _ in range(20):
            centre = rng.uniform(low, high)
            box = np.clip(centre + np.outer([-0.01, 0.01], high - low), low, high)
            points = rng.uniform(*box, (200, len(low)))
            values = search._terms.values(points)
            # An incumbent that no offer can beat holds the cutoff among the values in the box.
            context.incumbent.shared.value, context.incumbent.divert = np.quantile(values, 0.2), lambda x: None
            left = search._bounded_and_split(Boxes(box[:1], box[1:], np.array([-math.inf])))
            for point in points[
                (values < context.incumbent.cutoff) & np.all(at(search._terms.rows, points) <= 0, axis=1)
            ]:
                assert np.all((left.lower <= point) & (point <= left.upper), axis=1).any(), seed
                kept += 1
    assert kept > 1000


@given(st.integers(0, 10**5))
def test_the_switches_that_a_denominator_needs_are_on_at_every_solution(seed):
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.x, m.on = pyo.Var(range(3), bounds=(0, 2)), pyo.Var(range(3), within=pyo.Integers, bounds=(0, 2))
    x, on = list(m.x[:]), list(m.on[:])
    for j in range(3):
        switch, other = on[rng.integers(3)], on[rng.integers(3)]
        ways = x[j] <= 2 * switch, x[j] + x[j - 1] <= switch + 3 * other, 2 - switch >= x[j], x[j] <= switch + 1
        rows(m, ways[rng.choice(4, p=[0.5, 0.2, 0.2, 0.1])])
    bottom = dot(rng.integers(0, 3, 2), x[1:]) + x[0] + int(rng.integers(2)) * on[0]
    problem = problem_of(minimize(m, 1 / (float(rng.choice([1, -1])) * bottom) + sum(x) + sum(on)))
    reduced = problem if (step := require_switches(problem, Clock())) is None else step.problem
    for point in itertools.product([0.0, 1.0, 2.0], repeat=6):
        if problem.denominators(np.array(point))[0] and problem.excesses(np.array(point)).max() <= 0:
            assert reduced.excesses(np.array(point)).max() <= 0


def test_a_small_slack_beside_a_huge_m_is_no_switch():
    m, x, on = plane(0, 1)
    on.domain = pyo.Binary
    minimize(rows(m, x <= 1e-3 + 1e12 * (1 - on)), 1e-4 / x - 100 * on)
    assert require_switches(problem_of(m), Clock()) is None and solve(m).problem.lower_bound <= -99.9


@pytest.mark.parametrize("big", [1e4, 1e6])
@pytest.mark.parametrize("most", [9.3, 9.6, 2.7])
def test_a_smaller_m_keeps_both_sides_of_an_either_or(big, most):
    m, x, y = plane(0, 4.5)
    y.bounds, m.first = (0, most), pyo.Var(within=pyo.Binary)
    rows(m, x <= big * m.first, y <= big * (1 - m.first))
    reduced = tighten_bounds(problem_of(minimize(m, x + y)), Clock()).problem
    assert abs(reduced.region.matrix).max() < 10
    assert reduced.excesses(np.array([1.0, 0.0, 1.0])).max() <= 0 and reduced.excesses(np.zeros(3)).max() <= 0
    m.goal.expr = (5 + 2 * x + y) / x
    assert_solves(rows(m, (x - 2) ** 2 <= 0.7), 2 + 5 / (2 + 0.7**0.5))


@pytest.mark.parametrize("big", [1e6, 1e9])
@pytest.mark.parametrize("most", [2.1, 1.3, 7 / 3, 2**0.5])
def test_a_smaller_m_keeps_a_tie_with_a_bound(big, most):
    m, x, y = plane(0, most)
    m.full = pyo.Var(within=pyo.Binary)
    results = solve(maximize(rows(m, x >= most - big * (1 - m.full)), (1 + 10 * m.full) / (1 + x + y)))
    assert status(results) == "optimal" and pyo.value(m.goal) == pytest.approx(11 / (1 + most))


def choice_of_items(seed, count=7):
    """Returns a model over binaries with two ratios and costs of both signs, and its feasible points."""
    rng, (m, x) = np.random.default_rng(seed), binaries(count)
    sizes = rng.integers(1, 9, count)
    ratios = sum((dot(rng.uniform(1, 9, count), x) + 5) / (dot(rng.uniform(1, 3, count), x) + 2) for _ in range(2))
    minimize(rows(m, dot(sizes, x) <= sizes.sum() // 2), dot(rng.uniform(-1, 1, count), x) + ratios)
    points = np.array(list(itertools.product([0.0, 1.0], repeat=count)))
    return m, points[points @ sizes <= sizes.sum() // 2]


@pytest.mark.parametrize("seed", range(3))
def test_a_gradient_cut_keeps_every_integer_point(seed):
    model, points = choice_of_items(seed)
    space, state = root(model)
    program, first = space.envelope.program, len(space.envelope.program.row_lower)
    GradientMips(space).seek(state)
    cuts = program.snapshot().take_rows(np.arange(first, len(program.row_lower)))
    assert len(cuts.row_lower) and all(meets_rows(cuts, space.envelope.lifted(x)) for x in points)


@given(st.integers(0, 10**5))
def test_enumeration_finds_the_best_point_under_a_near_cutoff(seed):
    model, points = choice_of_items(seed)
    model.goal.expr += dot(np.random.default_rng(seed).uniform(-50, 50, 7), model.x[:])
    space, state = root(model, is_relaxed=False)
    best, second = sorted(points, key=space.presolved.problem.objective)[:2]
    assert space.incumbent.offer(second)
    assert Enumerator(space.context, state.region.lower, state.region.upper).run(math.inf)
    assert space.incumbent.value <= space.presolved.problem.objective(best) + space.incumbent.gap


@given(st.integers(0, 10**5))
def test_reduced_costs_remove_just_the_values_that_cost_more_than_the_room(seed):
    rng = np.random.default_rng(seed)
    reduced, room = rng.normal(size=20), rng.uniform(0, 5)
    lower, upper = narrowed_by_reduced_costs(np.zeros(20), np.full(20, 9.0), reduced, room)
    for value in range(10):
        extra_costs = np.where(reduced > 0, value, value - 9) * reduced
        assert np.array_equal((lower <= value) & (value <= upper), extra_costs <= room)


@pytest.mark.parametrize("count", range(1, 16))
def test_the_bands_hold_every_count_once(count):
    m, x = binaries(count)
    space, state = root(minimize(m, sum(x) + 9 / (sum(x) + 1)), is_relaxed=False)
    bands = [region.band for region in CountBranching(space).branch(state)]
    assert [k for first, last in bands for k in range(first, last + 1)] == list(range(count + 1))


@pytest.mark.parametrize("steps", [1, 2])
@given(st.integers(0, 10**5))
def test_every_floor_under_the_worst_ratio_is_valid(steps, seed):
    rng, (m, x, y) = np.random.default_rng(seed), plane()
    m.worst = pyo.Var()
    for least in 0.05, 20.0:
        rows(m, (dot(rng.uniform(-5, 1, 2), [x, y]) - least) / (dot(rng.uniform(0, 1, 2), [x, y]) + least) <= m.worst)
    best, root_node = solve(minimize(m, m.worst), load_solutions=False).problem.upper_bound, Node(-math.inf, None)
    space, _ = root(m, is_relaxed=False)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(levels, "_MOST_STEPS", steps)
        MinMax(space.context, None, None).relax_root(root_node)
    assert -math.inf < root_node.bound * space.presolved.problem.objective_unit <= best + 1e-9


def test_a_refinement_that_stalls_does_not_close_its_node(monkeypatch):
    def stall(loop, node):
        raise Stalled

    space, state = root(two_ratios(), is_relaxed=False)
    monkeypatch.setattr(NodeLoop, "expand", stall)
    Refinement(space).branch(state)
    assert state.node.bound * space.presolved.problem.objective_unit <= 2


@pytest.mark.parametrize("least", [1e-8, 3e-9, 7e-10])
def test_a_smaller_m_keeps_the_digits_of_a_tiny_side(least):
    m, x, y = plane(0, 1)
    x.setlb(-least)
    m.on = pyo.Var(within=pyo.Binary)
    reduced = tighten_bounds(problem_of(minimize(rows(m, x + 2 * y <= 40 * m.on - least), x)), Clock()).problem
    assert abs(reduced.region.matrix).max() < 4 and reduced.region.row_upper[0] == -least


@given(st.integers(0, 10**5))
def test_a_window_holds_every_point_of_its_rows(seed):
    rng, (m, x, y) = np.random.default_rng(seed), plane(None, None)
    m.on, windows = pyo.Var(within=pyo.Binary), np.sort(rng.uniform(-9, 9, (2, 2)))
    for (opens, closes), is_off in zip(windows.tolist(), (m.on, 1 - m.on)):
        entry = float(rng.uniform(0.1, 3))
        rows(m, entry * (opens - x) <= 1e7 * is_off, 1e7 * is_off >= entry * (x - closes), x - y <= 1e7 * is_off)
    problem = problem_of(minimize(m, x))
    region = with_windows(problem.region, problem.integer)
    assert (region.lower[0], region.upper[0]) == (math.floor(windows.min()), math.ceil(windows.max()))
    assert np.array_equal(region.upper[1:], problem.region.upper[1:])
