import io
import math

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_lfp._default import timing
from pyomo_lfp._lp.solver import Lp
from pyomo_lfp._parts.projection import find_projection
from pyomo_lfp._parts.quadratic_bound.frame import Frame
from pyomo_lfp._parts.quadratic_bound.quadratic import Quadratic
from pyomo_lfp._parts.quadratic_bound.relaxator import Polytope, QuadraticBound
from pyomo_lfp._parts.quadratic_bound.simplex import simplex_near
from pyomo_lfp._runtime.clock import Clock
from pyomo_lfp.benchmark.crosscheck import check
from pyomo_lfp.benchmark.families import Size
from pyomo_lfp.benchmark.routes import QUADRATIC_BOUND
from tests.parts.support import root
from tests.support import assert_solves, dot, long, minimize, presolved_of, rows, solve, status

SIZES = ["huang:5,4,8", "wide:5,4,8", "transport:4,5,4", "ding:4,3,6"]


def awkward_model():
    """Negative and fixed bounds, a ranged row, an equation that two others imply, and a linear term."""
    rng, m = np.random.default_rng(0), pyo.ConcreteModel()
    m.x = pyo.Var(range(7), bounds=lambda _, j: (-2, 3) if j else (1, 1))
    x = list(m.x.values())
    rows(m, sum(x[:4]) == 2, sum(x[4:]) == 1, sum(x) == 3, (-1, dot(rng.normal(size=7), x), 2))
    ratios = [(dot(rng.normal(size=7), x) + 1) / (dot(rng.random(7), x) + 15) for _ in range(4)]
    return minimize(m, sum(ratios) + 0.05 * x[2])


def model_of(name):
    return awkward_model() if name == "awkward" else Size.parse(name).instance().model()


class Sample:
    """It holds a frame with feasible points in it: vertices, and mixtures of a few."""

    def __init__(self, name):
        presolved, rng, self.clock = presolved_of(model_of(name)), np.random.default_rng(1), Clock()
        if projection := find_projection(presolved, self.clock):
            presolved = projection.presolved
        lp, n = Lp.over(presolved.linear, self.clock, presolved.implied), presolved.core.variable_count
        vertices = np.array([lp.minimize(rng.normal(size=n)).point for _ in range(60)])
        points = np.vstack([vertices, rng.dirichlet(np.full(60, 0.03), 500) @ vertices])
        self.values = np.array([presolved.core.objective(x) for x in points])
        self.frame = Frame(presolved, simplex_near(presolved, points[-1], self.clock))
        self.shares = np.array([self.frame.shares(x) for x in points])
        self.polytope = Polytope(self.frame, presolved.z_low, self.clock)

    def quadratic_about_a_vertex(self):
        quadratic = Quadratic(self.frame, self.shares[0], self.clock)
        return quadratic, quadratic.levels - self.polytope.ratio_floors(quadratic.levels)


@pytest.fixture(scope="module", params=[*SIZES, "awkward"])
def sample(request):
    return Sample(request.param)


def test_the_frame_holds_the_region_and_keeps_the_objective(sample):
    frame, shares = sample.frame, sample.shares
    assert np.all(shares @ frame.rows.at.T <= frame.rows.error + 1e-9)
    values = ((shares @ frame.y.at.T) / (shares @ frame.z.at.T)).sum(axis=1) + shares @ frame.linear
    assert values == pytest.approx(sample.values, abs=1e-8)


def test_the_quadratic_lies_below_the_objective(sample):
    quadratic, falls = sample.quadratic_about_a_vertex()
    values = quadratic.value + ((sample.shares @ quadratic.form(falls)) * sample.shares).sum(axis=1)
    assert np.all(values <= sample.values + 1e-9) and values[0] == pytest.approx(sample.values[0])


@pytest.mark.parametrize("tilt", [0.0, 0.5])
@pytest.mark.parametrize("name", ["huang:5,4,8", "transport:4,5,4", "awkward"])
def test_the_plane_holds_about_a_point_that_is_no_optimum(name, tilt):
    quadratic, falls = (sample := Sample(name)).quadratic_about_a_vertex()
    assert np.all(sample.shares @ quadratic.plane(falls, 100.0, tilt) <= sample.values + 1e-9)


def plain_optimum(model):
    assert status(solve(model, rel_gap=1e-8, abs_gap=1e-8, disable=["quadratic bound"])) == "optimal"
    return pyo.value(next(model.component_data_objects(pyo.Objective)))


@pytest.mark.parametrize("name", ["huang:5,4,8", "ding:4,3,6", "awkward"])
@pytest.mark.parametrize("share", [0.001, 0.03, 0.5])
def test_rounds_about_a_point_that_is_no_optimum_leave_a_valid_bound(name, share):
    space, state = root(model_of(name), is_relaxed=False)
    lp, n, incumbent = space.context.lp_over_linear(), space.presolved.core.variable_count, space.incumbent
    best, other = root(model_of(name))[0], lp.minimize(np.ones(n)).point
    best.local.run(best.relaxation.solve().point, np.zeros(0), np.zeros(0))
    assert incumbent.offer((1 - share) * best.incumbent.point + share * other)
    state.raise_bound(best.relaxation.solve().bound)
    QuadraticBound(space).relax(state)
    assert -math.inf < state.node.bound <= best.incumbent.value + 1e-9


@pytest.mark.parametrize("size", SIZES)
def test_the_search_ends_at_the_same_optimum_with_it(size):
    log = io.StringIO()
    assert_solves(model_of(size), plain_optimum(model_of(size)), tee=log, **QUADRATIC_BOUND)
    assert ": quadratic bound" in log.getvalue()


@pytest.mark.parametrize("seed", [*range(0, 12, 2), *map(long, range(12, 18, 2))])
def test_a_sample_of_the_cross_check(seed):
    assert all(fault is None and ended in ("optimal", "infeasible") for _, ended, fault in check("pieces", seed))


def test_a_flat_optimum_is_proved_at_the_root_with_no_tightening():
    name, options = "huang:15,20,40", {"node_limit": 1, "disable": ["bound tightening"]}
    assert_solves(model_of(name), plain_optimum(model_of(name)), **options, **QUADRATIC_BOUND)


@pytest.mark.parametrize(("size", "is_tried"), [("huang:15,20,40", True), ("wide:8,5,20", False)])
def test_a_slow_search_tries_it_only_on_narrow_denominators(size, is_tried, monkeypatch):
    monkeypatch.setattr(timing, "_QUADRATIC_STEPS", 1)
    assert status(solve(model_of(size), tee=(log := io.StringIO()))) == "optimal"
    assert ("quadratic bound" in log.getvalue()) == is_tried


def test_a_plane_that_overflows_leaves_the_proof_to_the_spatial_search(monkeypatch):
    optimum = plain_optimum(model_of("huang:5,4,8"))
    monkeypatch.setattr(Quadratic, "plane", lambda self, falls, *aim: np.full(len(self._centre), np.nan))
    assert_solves(model_of("huang:5,4,8"), optimum, **QUADRATIC_BOUND)
