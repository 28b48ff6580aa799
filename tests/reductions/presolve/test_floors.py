"""A range is sought only where something needs it, and a borrowed floor never exceeds the true one."""

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from pyomo_lfp._algebra.affine import Affine, Polyhedron
from pyomo_lfp._bounds.enclosure import Enclosure
from pyomo_lfp._reductions.chain import Chain
from pyomo_lfp._runtime.clock import Clock
from tests.support import assert_solves, dot, maximize, plane, problem_of, rows, solve, status


def units(count, seed=0, zeros=0.0):
    """Returns a model of weights under which no unit scores above 1, with the units' inputs and outputs."""
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    inputs, outputs = rng.uniform(1, 3, (count, 4)) * [1e5, 20, 1, 300], rng.uniform(1, 3, (count, 2)) * [1e4, 5]
    inputs[:, 1:] *= rng.random((count, 3)) >= zeros
    m.v, m.u = (pyo.Var(range(k), within=pyo.NonNegativeReals) for k in (4, 2))
    return rows(m, *(dot(y, m.u[:]) / dot(x, m.v[:]) <= 1 for x, y in zip(inputs, outputs))), inputs, outputs


@pytest.mark.parametrize(("zeros", "most_lps"), [(0.0, 10), (0.2, 20)])
def test_one_solver_scores_each_unit_with_a_few_lps(zeros, most_lps):
    (m, inputs, outputs), solver = units(60, zeros=zeros), pyo.SolverFactory("lfp_bb")
    m.own = pyo.Param(range(6), mutable=True, initialize=1)
    made, used = (sum(m.own[first + k] * x[k] for k in x) for first, x in ((4, m.u), (0, m.v)))
    maximize(m, made / used)
    for x, y in zip(inputs[:8], outputs):
        m.own.store_values(dict(enumerate([*x, *y])))
        results, limits = solver.solve(m), np.hstack([-inputs / x.clip(1), outputs / y])
        score = -linprog([0, 0, 0, 0, -1, -1], limits, np.zeros(60), [[*(x > 0), 0, 0]], [1]).fun
        assert status(results) == "optimal" and pyo.value(m.goal) == pytest.approx(score, abs=2e-6)
        assert results.solver.lp_count <= most_lps


def test_a_denominator_that_lacks_one_of_the_lenders_variables_borrows_nothing():
    m, x, y = plane()
    m.w = pyo.Var(bounds=(0, 4))
    rows(m, x + y >= 1, (m.w + 1) / (x + y) <= 5, m.w / (x + m.w) <= 0.5)
    results = assert_solves(maximize(m, y - x - m.w), 4.0)
    assert x.value + m.w.value > 0 and "only approached" in results.solver.termination_message


@given(st.integers(0, 10**5))
def test_a_borrowed_floor_is_the_least_value_at_most(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.choice([1, 1, 1, -1], 4) * rng.choice([0, 1, 2, 3, 5, -1], (6, 4)) * 1.0
    matrix[0, 0], lower = 1.0, rng.choice([0.0, 0.0, -2.0, 1e3], 4)
    functions, upper = Affine(sp.csr_array(matrix), rng.integers(-3, 3, 6) * 1.0), lower + rng.choice([1, 5], 4)
    box = Polyhedron(sp.csr_array((0, 4)), np.zeros(0), np.zeros(0), lower, upper)
    floor = float(functions(rng.uniform(lower, upper))[0])
    floors = Enclosure(box, np.zeros(4, dtype=bool), Clock()).borrowed_floors(functions, 0, floor)
    side, bounds = functions.constant[:1] - floor, list(zip(lower, upper))
    least = [linprog(cost, -matrix[:1], side, bounds=bounds).fun for cost in matrix] + functions.constant
    assert np.all(floors <= least + 1e-9) and floors[0] == pytest.approx(floor, abs=1e-7)
    as_row = box.with_rows(sp.csr_array(-matrix[:1]), np.full(1, -np.inf), side)
    floors = Enclosure(box, np.zeros(4, dtype=bool), Clock()).floors_from_rows(functions, as_row)
    assert np.all(floors <= least + 1e-9) and floors[0] == pytest.approx(floor, abs=1e-7)


@pytest.mark.parametrize("count", [135, 400])
def test_hundreds_of_limits_over_batches_with_a_least_size_are_just_rows(count):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(count), range(3), bounds=(0, 10))
    for k in range(count):
        batch = sum(m.x[k, :])
        rows(m, (1, batch, 10), (2, dot([1, 3, 4 + k % 3], m.x[k, :]) / batch, 3))
    clock = Clock()
    presolved = Chain(problem_of(maximize(m, m.x[0, 0] / (1 + m.x[1, 1]))), clock).presolved
    assert presolved.core.ratio_count == 1 and clock.lp_count == 0


def test_a_unit_is_scored_although_every_vertex_leaves_some_denominator_at_zero():
    rng, m = np.random.default_rng(0), pyo.ConcreteModel()
    inputs, outputs = rng.uniform(1, 9, (2, 450, 12)) * (rng.random((2, 450, 12)) < 0.2)
    for table in inputs, outputs:
        table[np.arange(450), rng.integers(0, 12, 450)] += 1
    m.v, m.u = (pyo.Var(range(12), within=pyo.NonNegativeReals) for _ in range(2))
    scores = [dot(y, m.u[:]) / dot(x, m.v[:]) for x, y in zip(inputs, outputs)]
    limits, used = np.hstack([-inputs, outputs]), [np.append(inputs[0], np.zeros(12))]
    best = -linprog(np.append(np.zeros(12), -outputs[0]), limits, np.zeros(450), used, [1]).fun
    results = assert_solves(maximize(rows(m, *(score <= 1 for score in scores)), scores[0]), best, node_limit=1)
    assert results.solver.lp_count < 100


def test_one_set_of_weights_for_all_units_needs_no_normalising_row():
    values = []
    for is_normalised in False, True:
        m, inputs, outputs = units(40)
        if is_normalised:
            rows(m, dot(inputs.mean(axis=0), m.v[:]) == 1)
        results = solve(
            maximize(m, sum(dot(y, m.u[:]) / dot(x, m.v[:]) for x, y in zip(inputs, outputs))), node_limit=60
        )
        assert status(results) == "optimal"
        values.append(pyo.value(m.goal))
    assert values[0] == pytest.approx(values[1], rel=2e-6)
