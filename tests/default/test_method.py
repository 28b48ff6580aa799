import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pyomo_lfp._spatial.relaxation.box import Box, rows
from pyomo_lfp._spatial.relaxation.curve import Curve
from pyomo_lfp.benchmark.families import Size
from pyomo_lfp.examples import PAPER_EXAMPLES, paper_example
from tests.support import assert_solves, maximize, minimize, plane, scip_value, solve, status


@pytest.mark.parametrize("engine", ["highspy", "appsi_highs"])
@pytest.mark.parametrize("name", PAPER_EXAMPLES)
def test_the_papers_examples(name, engine):
    assert_solves(paper_example(name), PAPER_EXAMPLES[name], lp_solver=engine)


@pytest.mark.parametrize(
    "family", ["huang", "liu12", "liu13", "ding", "jiao", "wide", "transport", "assortment", "sparse"]
)
def test_each_random_family_agrees_with_scip(family):
    model = Size(family, 3, *{"transport": (4, 8), "assortment": (4, 12)}.get(family, (10, 80))).instance().model()
    lifted = pyo.TransformationFactory("lfp.ep").create_using(model)
    results = solve(model)
    assert status(results) == "optimal"
    assert pyo.value(model.objective) == pytest.approx(scip_value(lifted), rel=1e-4)


def holds(cut, y, z):
    return cut[0] <= cut[2] * y + cut[3] * z + cut[4] * (y / z) <= cut[1]


@given(st.integers(0, 10**6))
def test_boxes_keep_every_point_and_their_rows_hold_there(seed):
    rng = np.random.default_rng(seed)
    z = 10 ** rng.uniform(-3, 3) * (1 + rng.random(20) * 10 ** rng.uniform(-6, 3))
    y = z * (rng.normal() + rng.normal(size=20) * 10 ** rng.uniform(-6, 1))
    box = Box((y / z).min() - 1e-9, (y / z).max() + 1e-9, z.min(), z.max()).reshifted()
    for shift in box.shift + rng.normal(size=3) * abs(box.shift):
        w = y + box.shift * z
        margin = 1e-13 * (np.abs(y) + abs(box.shift) * z).max()
        box = box._replace(w_low=w.min() - margin, w_high=w.max() + margin).propagated()
        assert all(
            holds(cut, *point) for two_sided in (False, True) for cut in rows(box, two_sided) for point in zip(y, z)
        )
        box = box.reshifted(shift)
        w = y + box.shift * z
        assert box.w_low <= w.min() and w.max() <= box.w_high and box.z_low <= z.min() and z.max() <= box.z_high


def test_the_tangents_are_stronger_than_the_envelope_in_a_narrow_strip():
    box = Box(1.0, 2.0, 1.0, 2.0).reshifted()
    y, z = 1.5 * 1.4, 1.4
    w = y + box.shift * z
    cuts = rows(box._replace(w_low=0.95 * w, w_high=1.05 * w), False)
    floors = [(cut[2] * y + cut[3] * z - cut[1]) for cut in cuts if cut[4] == -1]
    assert max(floors[:2]) < 1.4 and 1.48 < max(floors[2:]) <= 1.5


@given(st.integers(0, 10**6))
def test_the_lines_of_a_curve_hold_along_it(seed):
    rng = np.random.default_rng(seed)
    curve, z = Curve(rng.normal(), rng.normal()), np.sort(10 ** rng.uniform(-4, 4, 12))
    cuts = [curve.chord(Box(-np.inf, np.inf, z[0], z[-1])), *map(curve.tangent, z)]
    assert all(cut[0] <= cut[3] * at + cut[4] * curve.at(at) for cut in cuts for at in z)
    stepped = curve._replace(step=0.7, origin=0.7 * rng.integers(-3, 3) + rng.choice([0, 0.2]))
    grid = [at for at in stepped.origin + 0.7 * np.arange(-5, 30) if at > 1e-9]
    cuts = [stepped.tangent(stepped.touching_point(near)) for near in rng.uniform(-3, 10, 12)]
    assert all(cut[0] <= cut[3] * at + cut[4] * curve.at(at) + 1e-14 for cut in cuts for at in grid)


def test_no_ratio_is_one_lp():
    m, x, y = plane()
    m.cap = pyo.Constraint(expr=x + 2 * y <= 6)
    assert assert_solves(maximize(m, x + y), 5).solver.lp_count == 1


def test_one_ratio_is_exact_and_needs_no_tree():
    model = paper_example("ding_transport")
    results = solve(model, abs_gap=0.1)
    assert results.solver.nodes == 0
    assert results.problem.lower_bound == pytest.approx(705 / 1205, abs=1e-12)
    assert results.problem.upper_bound == pytest.approx(705 / 1205, abs=1e-9)


def test_a_sign_that_only_the_rows_imply():
    m, x, y = plane(None, None)
    m.rows = pyo.ConstraintList()
    for row in x - y >= 1, x - y <= 3, x + y >= -2, x + y <= 2:
        m.rows.add(row)
    assert_solves(minimize(m, (x + y) / (y - x) + (x - y) / (x + y + 4)), -2 + 1 / 6)


def test_ties_flat_optima_duplicate_rows_and_zero_widths():
    m, x, y = plane(1, 3)
    m.pinned = pyo.Var(bounds=(2, 2))
    m.rows = pyo.Constraint(range(4), rule=lambda m, k: (k + 1) * (x + y) == (k + 1) * 4)
    flat = x / (x + y) + (y + 1) / (x + y + m.pinned - 2) + m.pinned / (m.pinned + 2)
    assert_solves(minimize(m, flat), 1.75)
    m.rows.deactivate()
    m.goal = x / y + y / x
    assert_solves(m, 2)


def test_denominators_over_six_orders_of_magnitude():
    m, x, y = plane(1e-3, 1e3)
    assert_solves(minimize(m, (y + 1) / x + (x + 1) / y + 1e-2 * (x + y)), 2.4)


def test_an_empty_region_and_an_unbounded_lp():
    m, x, y = plane(0, None)
    assert status(solve(maximize(m, x + 1 / (y + 1)))) == "unbounded"
    m.never = pyo.Constraint(expr=y <= -1)
    assert status(solve(m)) == "infeasible"
    assert x.value is None
