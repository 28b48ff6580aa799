import io
import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pyomo_lfp._lp.mip import solve_mip
from pyomo_lfp._parts.relaxators.piecewise import PiecewiseRows
from pyomo_lfp._parts.relaxators.piecewise_mip import PiecewiseMip
from pyomo_lfp._parts.separators.tangents import Tangents
from pyomo_lfp._runtime.clock import Clock
from pyomo_lfp._spatial.node import Step
from pyomo_lfp.benchmark.crosscheck import check
from pyomo_lfp.benchmark.routes import PIECEWISE_MIP
from tests.parts.support import best_value, root
from tests.support import assert_solves, binaries, dot, long, minimize, plane, rows, solve


def test_mips_and_tangents_close_a_convex_node():
    m, x, y = plane(1, 9)
    x.domain = y.domain = pyo.Integers
    space, state = root(minimize(rows(m, 2 * x + 2 * y <= 9), 6 / x + 2 / y), Step.SOLVE_MIP)
    space.relaxation.separators = [Tangents(space)]
    PiecewiseMip(space).relax(state)
    assert best_value(space) == pytest.approx(4) and space.incumbent.prunes(state.node.bound)


@given(st.integers(0, 10**6))
def test_the_rows_keep_every_true_point_and_are_exact_at_the_centre_and_the_knots(seed):
    rng, (m, x, y), size = np.random.default_rng(seed), plane(0, 4), 10.0 ** (seed % 5 - 2)
    m.w = pyo.Var()
    rows(m, (size * x - size) / (y + 0.5) + y == m.w, m.w + x <= 1e3, m.w - y >= -1e3)
    space, _ = root(minimize(m, m.w), is_relaxed=False)
    envelope, core, region = space.envelope, space.presolved.core, space.presolved.linear
    points = rng.uniform(*np.nan_to_num([region.lower, region.upper], posinf=0, neginf=0), (3, len(region.lower)))
    outputs = [(float(core.ratios(point)[0]), float(core.denominators(point)[0])) for point in points]
    (pieces := PiecewiseRows(envelope)).add(0, outputs[0], outputs[1:2])
    for k, (r, z) in enumerate(outputs):
        whole, is_binary = pieces.joined(envelope.program.snapshot())
        whole.lower[envelope.y[0]] = whole.upper[envelope.y[0]] = r * z
        whole.lower[envelope.z[0]] = whole.upper[envelope.z[0]] = z
        integer, cost = np.append(np.zeros(envelope.program.width), is_binary) > 0, np.zeros(len(whole.lower))
        for sign in 1, -1:
            cost[envelope.r[0]] = sign
            least, noise = solve_mip(whole, integer, cost, Clock()).bound, 1e-7 * (1 + abs(r))
            assert least <= sign * r + noise and (k == 2 or least >= sign * r - noise)


def sites(goal):
    """Six sites, each with an output of 0 or of 2 to 5, and three departments' costs per unit."""
    rng, (m, on) = np.random.default_rng(3), binaries(6)
    m.made = pyo.Var(range(6), bounds=(0, 5))
    fixed, unit, made = rng.uniform(3, 9, 6), rng.uniform(1, 3, 6), list(m.made.values())
    rows(m, sum(made) >= 13, *(x <= 5 * b for x, b in zip(made, on)), *(x >= 2 * b for x, b in zip(made, on)))
    costs = [dot(fixed[k::3], on[k::3]) + dot(unit[k::3], made[k::3]) for k in range(3)]
    ratios = sum((cost + 4) / (sum(made[k::3]) + 1) for k, cost in enumerate(costs))
    return minimize(rows(m, ratios <= 10.2), sum(costs)) if goal == "limit" else minimize(m, ratios)


@pytest.mark.parametrize("goal", ["sum", "limit"])
def test_it_agrees_with_the_best_of_every_choice_of_integers(goal):
    values = []
    for choice in itertools.product((0, 1), repeat=6):
        if sum(choice) >= 3:
            for variable, value in zip((m := sites(goal)).x.values(), choice):
                variable.fix(value)
            values.append(solve(m).problem.upper_bound)
    log = io.StringIO()
    results = assert_solves(sites(goal), min(values), tee=log, abs_gap=2e-6, rel_gap=2e-6, **PIECEWISE_MIP)
    assert results.solver.nodes == 1
    assert "branching" not in log.getvalue() and "gradient MIPs" in log.getvalue()


@pytest.mark.parametrize("seeds", [range(10), long(range(10, 20))], ids=str)
def test_a_sample_of_the_cross_check(seeds):
    for seed in seeds:
        assert all(fault is None and ended in ("optimal", "infeasible") for _, ended, fault in check("piecewise", seed))
