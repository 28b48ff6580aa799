import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp

from pyomo_lfp._algebra.affine import Polyhedron
from pyomo_lfp._lp.appsi_engine import AppsiEngine
from pyomo_lfp._lp.highspy_engine import HighspyEngine
from pyomo_lfp._lp.program import Layout, Program
from pyomo_lfp._lp.safe_bound import certify
from pyomo_lfp._lp.solver import Lp
from pyomo_lfp._runtime.clock import Clock

seeds = st.integers(0, 10**6)


def random_region(rng, m, n, density=1.0):
    """Rows of every kind, around a point inside a box of either sign."""
    matrix = rng.uniform(-1, 1, (m, n)) * (rng.random((m, n)) < density)
    lower = rng.choice([0.0, -2.0, 1.0], n)
    upper = lower + rng.uniform(0.5, 3, n)
    levels, kind = matrix @ rng.uniform(lower, upper), rng.choice(4, m, p=[0.4, 0.4, 0.15, 0.05])
    slack = rng.uniform(0, 3, (2, m)) * (kind != 3)
    return Polyhedron(
        sp.csr_array(matrix),
        np.where(kind == 0, -np.inf, levels - slack[0]),
        np.where(kind == 1, np.inf, levels + slack[1]),
        lower,
        upper,
    )


def reference(region, cost):
    rows = LinearConstraint(region.matrix.toarray(), region.row_lower, region.row_upper)
    return milp(cost, constraints=rows, bounds=Bounds(region.lower, region.upper)).fun


@given(seeds)
def test_any_multipliers_give_a_bound_that_holds_in_exact_arithmetic(seed):
    rng = np.random.default_rng(seed)
    region, cost = random_region(rng, 4, 6), rng.normal(size=6)
    duals = rng.normal(size=4) * 10.0 ** rng.integers(-3, 9)
    bound = certify(Program(Layout(region)), cost, duals).bound
    sides = np.where(duals > 0, region.row_lower, region.row_upper)
    y = [Fraction(dual) if math.isfinite(side) else 0 for dual, side in zip(duals, sides)]
    exact = sum(dual * Fraction(side) for dual, side in zip(y, sides) if dual)
    for j, column in enumerate(region.matrix.toarray().T):
        reduced = Fraction(cost[j]) - sum(dual * Fraction(entry) for dual, entry in zip(y, column))
        exact += reduced * Fraction(region.lower[j] if reduced > 0 else region.upper[j])
    assert exact - 1e-11 * np.abs(duals).max() - 1e-11 <= bound <= exact
    assert bound <= reference(region, cost) + 1e-9


def test_a_real_reduced_cost_on_an_unbounded_variable_is_not_trusted():
    region = Polyhedron(
        sp.csr_array([[1.0, 1.0]]), np.array([1.0]), np.array([np.inf]), np.zeros(2), np.full(2, np.inf)
    )
    program = Program(Layout(region))
    assert certify(program, np.ones(2), np.array([1.0])).bound == pytest.approx(1)
    assert certify(program, np.ones(2), np.array([1 + 1e-8])).bound == -math.inf


@pytest.mark.parametrize("engine", [HighspyEngine, AppsiEngine])
@pytest.mark.parametrize(("m", "n", "density"), [(5, 8, 1), (30, 150, 1), (120, 70, 1), (40, 900, 0.05)])
def test_a_sequence_of_solves_matches_fresh_ones(engine, m, n, density):
    rng = np.random.default_rng(m)
    region = random_region(rng, m, n, density)
    lp = Lp(Program(Layout(region)), Clock(), engine)
    for step in range(40 if engine is HighspyEngine else 4):
        cost = rng.normal(size=n) + 1.5
        if step % 3 == 2:
            j = int(rng.integers(n))
            lower = region.lower.copy()
            lower[j] += 0.01 * (region.upper[j] - lower[j])
            region = replace(region, lower=lower)
            lp.program.set_bounds(j, lower[j], region.upper[j])
        answer = lp.minimize(cost, basis_key=step % 4)
        assert answer.bound == pytest.approx(reference(region, cost), abs=1e-6)
        levels = region.matrix @ answer.point
        assert np.all(levels >= region.row_lower - 1e-7) and np.all(levels <= region.row_upper + 1e-7)


def test_the_working_set_stays_small():
    rng = np.random.default_rng(0)
    region = Polyhedron(
        sp.csr_array(rng.random((200, 3000))), np.full(200, -np.inf), np.ones(200), np.zeros(3000), np.full(3000, 50.0)
    )
    lp = Lp.over(region, Clock())
    for _ in range(60):
        lp.minimize(rng.normal(size=3000) + 2.8)
    assert lp._engine._highs.getNumCol() < 300 and lp._engine._highs.getNumRow() < 190


@pytest.mark.parametrize("engine", [HighspyEngine, AppsiEngine])
@pytest.mark.parametrize(("need", "is_empty"), [(199.5, False), (200.5, True)])
def test_infeasibility_must_hold_for_the_columns_held_back(engine, need, is_empty):
    region = Polyhedron(
        sp.csr_array(np.ones((1, 200))), np.array([need]), np.array([np.inf]), np.zeros(200), np.ones(200)
    )
    answer = Lp(Program(Layout(region)), Clock(), engine).minimize(np.ones(200))
    assert answer.bound == (math.inf if is_empty else pytest.approx(need))


def test_one_normalising_row_does_not_load_every_column():
    rng, m, n = np.random.default_rng(0), 40, 4000
    uses = sp.csr_array((rng.uniform(0.5, 1.5, 2 * n), (rng.integers(m, size=2 * n), np.tile(np.arange(n), 2))))
    uses.sum_duplicates()  # SciPy 1.13.0 leaves them in
    packing = Polyhedron(uses, np.full(m, -np.inf), np.ones(m), np.zeros(n), np.full(n, 2.0))
    region, cost = packing.with_rows(sp.csr_array(rng.random((1, n))), np.ones(1), np.ones(1)), rng.normal(size=n)
    lp = Lp.over(region, Clock())
    assert lp.minimize(cost).bound == pytest.approx(reference(region, cost), abs=1e-6)
    assert lp._engine._highs.getNumCol() < n / 10
