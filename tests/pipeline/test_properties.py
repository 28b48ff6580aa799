from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from pyomo_lfp.benchmark.crosscheck import best_known, judge
from pyomo_lfp.benchmark.random_models import KINDS, Sum, random_case
from tests.support import solve, status

seeds = st.integers(0, 10**5)
few = settings(max_examples=4)
more = settings(max_examples=8)
each_kind = pytest.mark.parametrize("kind", KINDS)


def answer(case, unit=1.0, rng=None):
    # Ratios that run to infinity together, among integers, may end in a stall; the grid test covers those.
    assume(not (case.integer.any() and np.isinf(case.upper[case.lower > -np.inf]).any()))
    results = solve(case.model(rng), abs_gap=1e-6 * abs(unit), node_limit=2000)
    value = results.problem.lower_bound if case.maximize else results.problem.upper_bound
    return status(results), pytest.approx(value / unit, rel=3e-6, abs=3e-6)


def assert_same(first, second):
    assert first[0] == second[0] and first[0] in ("optimal", "infeasible", "unbounded")
    assert first[0] != "optimal" or first[1].expected == second[1]


@each_kind
@few
@given(seeds)
def test_the_bound_never_cuts_off_a_point_of_the_grid(kind, seed):
    case = random_case(kind, seed)
    assert judge(case, best_known(case, with_scip=False))[1] is None


@each_kind
@few
@given(seeds)
def test_units_change_nothing(kind, seed):
    case = random_case(kind, seed)
    assert_same(answer(case), answer(*case.rescaled(np.random.default_rng(seed), decades=6)))


@pytest.mark.long
@each_kind
@more
@given(seeds)
def test_more_examples_of_the_grid_and_of_units(kind, seed):
    test_the_bound_never_cuts_off_a_point_of_the_grid.hypothesis.inner_test(kind, seed)
    test_units_change_nothing.hypothesis.inner_test(kind, seed)


@given(st.sampled_from(KINDS[:9]), seeds)
def test_permuting_and_shifting_change_nothing(kind, seed):
    case, rng = random_case(kind, seed), np.random.default_rng(seed)
    n = len(case.lower)
    moved = case.substituted(rng.permutation(n), np.ones(n), 1.0 * rng.integers(-9, 10, n))
    assert_same(answer(case), answer(replace(moved, rows=moved.rows[::-1])))


@given(st.sampled_from(KINDS), seeds)
def test_flipping_the_sense_changes_nothing(kind, seed):
    case = random_case(kind, seed)
    negated = Sum(-case.objective.linear, -case.objective.tops, case.objective.bottoms)
    assert_same(answer(case), answer(replace(case, objective=negated, maximize=not case.maximize), -1.0))


@given(st.sampled_from(KINDS), seeds)
def test_retyping_changes_nothing(kind, seed):
    case = random_case(kind, seed)
    assert_same(answer(case), answer(case, rng=np.random.default_rng(seed)))
