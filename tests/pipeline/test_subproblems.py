import math
import pickle
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest

from pyomo_lfp._pipeline.solve import solve_subproblem
from pyomo_lfp._reading.reader import read_model
from pyomo_lfp._runtime.clock import Clock, Share
from pyomo_lfp._runtime.status import Status, Unsupported
from pyomo_lfp._search.settings import Settings
from pyomo_lfp._search.subproblem import Subproblem
from tests.parts.support import delays, knapsack, two_ratios
from tests.support import branching_model, maximize, minimize, plane, rows


def problem_of(model):
    return read_model(model, Clock()).problem


def one_ratio():
    m, x, y = plane(1, 4)
    return minimize(m, (x + 3) / y)


OPTIMA = {two_ratios: 2.0, knapsack: -13 / 3, delays: 4.0, one_ratio: 1.0}


@pytest.mark.parametrize("model", OPTIMA)
def test_a_cutoff_under_the_optimum_is_proved_and_no_more_is_claimed(model):
    problem, least = problem_of(model()), OPTIMA[model]
    outcome = solve_subproblem(Subproblem(problem, Settings(cutoff=least - 0.01)), Clock())
    assert outcome.status in (Status.CUTOFF, Status.OPTIMAL)
    assert least - 0.01 <= problem.objective_unit * outcome.bounds.bound <= least + 1e-9


@pytest.mark.parametrize("model", OPTIMA)
def test_a_cutoff_above_the_optimum_changes_nothing(model):
    problem, least = problem_of(model()), OPTIMA[model]
    outcome = solve_subproblem(Subproblem(problem, Settings(cutoff=least + 0.01)), Clock())
    assert outcome.status is Status.OPTIMAL
    assert outcome.bounds.value(problem.objective_unit) == pytest.approx(least, abs=1e-5)


def test_a_cutoff_spares_most_of_a_proof():
    problem, clocks = problem_of(branching_model()), (Clock(), Clock())
    least = solve_subproblem(Subproblem(problem, Settings()), clocks[0]).bounds.value(problem.objective_unit)
    outcome = solve_subproblem(Subproblem(problem, Settings(cutoff=least - abs(least))), clocks[1])
    assert outcome.status is Status.CUTOFF and clocks[1].lp_count < clocks[0].lp_count / 2


def test_a_known_bound_ends_the_search_at_the_first_point_that_meets_it():
    problem, clock = problem_of(two_ratios()), Clock()
    outcome = solve_subproblem(Subproblem(problem, Settings(known_bound=2.0), start=np.ones(2)), clock)
    assert outcome.status is Status.OPTIMAL and clock.nodes == 0


def test_the_share_ends_the_subproblem_and_leaves_the_callers_clock_as_it_was():
    said, clock = [], Clock()
    clock.say = said.append
    outcome = solve_subproblem(Subproblem(problem_of(branching_model()), Settings(), share=Share(nodes=1)), clock)
    assert outcome.status is Status.NODE_LIMIT and clock.nodes == 1
    assert clock.node_limit == math.inf and not said


def test_the_map_of_variables_carries_the_start_in_and_the_answer_out():
    start, columns = np.array([7.0, 1.5, 8.0, 1.5]), np.array([3, 1])
    subproblem = Subproblem(problem_of(two_ratios()), Settings(known_bound=2.0), start, columns=columns)
    assert solve_subproblem(subproblem, Clock()).point == pytest.approx([1.5, 1.5])
    assert subproblem.restore(np.array([0.25, 0.5]), start).tolist() == [7.0, 0.5, 8.0, 0.25]


def test_an_unbounded_subproblem_gives_its_path():
    m, x, y = plane(0, None)
    problem = problem_of(maximize(rows(m, y <= 1), x / (y + 1) + 1 / (y + 2)))
    outcome = solve_subproblem(Subproblem(problem, Settings()), Clock())
    near, far = map(problem.objective, outcome.unbounded_path)
    assert outcome.status is Status.UNBOUNDED and far < 100 * near < 0


def test_bounds_that_cross_are_infeasible_and_no_corner_refutes_that():
    problem = problem_of(two_ratios()).with_region(lower=np.array([2.0, 0.0]), upper=np.ones(2))
    assert solve_subproblem(Subproblem(problem, Settings()), Clock()).status is Status.INFEASIBLE


def test_a_cutoff_costs_the_steps_on_tangents_no_more_than_a_proof_does():
    m, x, y = plane(0.1, 9)
    reading, clocks = read_model(minimize(m, (x**2 + y**2 + 4) / (x + 2 * y + 1)), Clock()), (Clock(), Clock())
    whole = solve_subproblem(Subproblem(reading.problem, Settings(), extras=reading.extras), clocks[0])
    settings = Settings(cutoff=0.99 * whole.bounds.bound)
    cut = solve_subproblem(Subproblem(reading.problem, settings, extras=reading.extras), clocks[1])
    assert whole.status is Status.OPTIMAL and cut.status is Status.CUTOFF
    assert "Dinkelbach's steps on tangents" in clocks[1].statistics.parts and clocks[1].lp_count <= clocks[0].lp_count


def test_a_refusal_is_raised():
    m, x, y = plane(-1, 1)
    with pytest.raises(Unsupported, match="both signs"):
        solve_subproblem(Subproblem(problem_of(minimize(m, x / y)), Settings()), Clock())


def solved_elsewhere(pickled):
    return solve_subproblem(pickle.loads(pickled), Clock())


def test_a_subproblem_with_rewrites_is_solved_in_another_process():
    m, x, y = plane(1, 4)
    reading = read_model(minimize(m, (abs(x - 2) + 3) / y), Clock())
    subproblem = Subproblem(reading.problem, Settings(), extras=reading.extras.portable())
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        outcome = pool.submit(solved_elsewhere, pickle.dumps(subproblem)).result()
    assert outcome.status is Status.OPTIMAL and outcome.bounds.incumbent == pytest.approx(0.75)
