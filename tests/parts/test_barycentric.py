import io
import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_lfp._parts.barycentric import slicer, trial
from pyomo_lfp._parts.barycentric.frame import Frame
from pyomo_lfp._parts.barycentric.piece import Piece
from pyomo_lfp._parts.barycentric.polytope import Polytope
from pyomo_lfp._parts.barycentric.quadratic import Quadratic
from pyomo_lfp._parts.barycentric.simplex import simplex_near
from pyomo_lfp._parts.barycentric.slice_dual import KNOTS, SmoothedDual, Table
from pyomo_lfp._parts.barycentric.slice_planes import planes
from pyomo_lfp._parts.projection import find_projection
from pyomo_lfp._runtime.clock import Clock
from pyomo_lfp._search.context import Context
from pyomo_lfp._search.incumbent import Incumbent
from pyomo_lfp._search.tree import Node, Tree
from pyomo_lfp.benchmark.crosscheck import check
from pyomo_lfp.benchmark.families import Size
from pyomo_lfp.benchmark.routes import BARYCENTRIC
from tests.support import assert_brackets, assert_solves, dot, long, minimize, presolved_of, rows, solve, status

SIZES = ["huang:5,4,8", "wide:5,4,8", "transport:4,5,4", "ding:4,3,6"]


def awkward_model():
    """Negative and fixed bounds, a ranged row, an equation that two others imply, and a linear term."""
    rng, m = np.random.default_rng(0), pyo.ConcreteModel()
    m.x = pyo.Var(range(7), bounds=lambda _, j: (-2, 3) if j else (1, 1))
    x = list(m.x.values())
    rows(m, sum(x[:4]) == 2, sum(x[4:]) == 1, sum(x) == 3, (-1, dot(rng.normal(size=7), x), 2))
    ratios = [(dot(rng.normal(size=7), x) + 1) / (dot(rng.random(7), x) + 15) for _ in range(4)]
    return minimize(m, sum(ratios) + 0.05 * x[2])


class Sample:
    """A root piece with feasible points in it: vertices, and mixtures of a few."""

    def __init__(self, name):
        self.presolved = presolved = presolved_of(
            awkward_model() if name == "awkward" else Size.parse(name).instance().model()
        )
        self.rng, clock = np.random.default_rng(1), Clock()
        self.context = Context(presolved, Incumbent(presolved.problem, 1e-6, 0.0, clock), clock)
        lp, n = self.context.lp_over_linear(), presolved.core.variable_count
        vertices = np.array([lp.minimize(self.rng.normal(size=n)).point[:n] for _ in range(60)])
        self.points = np.vstack([vertices, self.rng.dirichlet(np.full(60, 0.03), 500) @ vertices])
        self.values = np.array([presolved.core.objective(x) for x in self.points])
        self.context.incumbent.offer(self.points[np.argsort(self.values)[len(self.values) // 2]])
        self.cutoff, projection = self.context.incumbent.cutoff, find_projection(presolved, clock)
        simplex = simplex_near(presolved, self.context.incumbent.point, clock)
        self.frame = Frame(presolved, simplex, projection and projection.mean)
        self.shares = np.array([self.frame.shares(x) for x in self.points])
        ranges = projection.presolved if projection else presolved
        self.piece = Piece(simplex, ranges.z_low, ranges.z_high, np.zeros((0, self.shares.shape[1])), 0.0)

    def assert_below(self, plane):
        """At the points that beat the cutoff."""
        assert np.all((self.shares @ plane <= self.values + 1e-9)[self.values < self.cutoff])


@pytest.fixture(scope="module", params=[*SIZES, "awkward"])
def sample(request):
    return Sample(request.param)


def test_the_frame_holds_the_region_and_keeps_the_objective(sample):
    frame, shares = sample.frame, sample.shares
    assert np.array([frame.point(mix) for mix in shares]) == pytest.approx(sample.points, abs=1e-7)
    assert np.all(shares @ frame.rows.at.T <= frame.rows.error + 1e-9)
    values = ((shares @ frame.y.at.T) / (shares @ frame.z.at.T)).sum(axis=1) + shares @ frame.linear
    assert values == pytest.approx(sample.values, abs=1e-8)


@pytest.mark.parametrize("size", [0.01, 1.0, 100.0])
def test_any_multipliers_give_planes_below_the_ratios(sample, size):
    frame, piece, shares = sample.frame, sample.piece, sample.shares
    knots = np.geomspace(piece.z_low, piece.z_high, KNOTS)
    multipliers = size * sample.rng.exponential(0.01, (*knots.shape, 1 + len(frame.rows.error)))
    multipliers[..., 0] = size * sample.rng.normal(size=knots.shape)
    below = shares @ planes(frame.y, frame.z, frame.rows, knots, multipliers).T
    assert np.all(below <= (shares @ frame.y.at.T) / (shares @ frame.z.at.T) + 1e-9 * size)


def test_slices_raise_the_bound_and_cut_off_no_better_point(sample):
    piece, bounds = sample.piece, []
    for _ in range(3):
        piece = Polytope(sample.context, sample.frame, piece).narrowed()
        piece = slicer.Slicer(sample.frame, piece, sample.cutoff, sample.context.clock).run(-math.inf, bounds.append)
        sample.assert_below(piece.planes[-1])
    assert bounds[0] < sample.values.min() - 2 * (sample.values.min() - max(bounds))


def quadratic_about_a_vertex(sample):
    quadratic = Quadratic(sample.frame, sample.shares[0], sample.frame.rows, sample.context.clock)
    floors = Polytope(sample.context, sample.frame, sample.piece).ratio_floors(quadratic.levels)
    return quadratic, quadratic.levels - floors


def test_the_quadratic_lies_below_the_objective(sample):
    quadratic, falls = quadratic_about_a_vertex(sample)
    values = quadratic.value + ((sample.shares @ quadratic.form(falls)) * sample.shares).sum(axis=1)
    assert np.all(values <= sample.values + 1e-9) and values[0] == pytest.approx(sample.values[0])


@pytest.mark.parametrize("tilt", [0.0, 0.5])
@pytest.mark.parametrize("name", ["huang:5,4,8", "transport:4,5,4", "awkward"])
def test_the_quadratic_plane_holds_about_a_point_that_is_no_optimum(name, tilt):
    quadratic, falls = quadratic_about_a_vertex(sample := Sample(name))
    sample.assert_below(quadratic.plane(falls, 100.0, tilt))


def test_the_smoothed_dual_has_the_gradient_that_it_gives():
    rng = np.random.default_rng(0)
    table = Table(rng.normal(size=(3, 6)), rng.uniform(1, 3, (3, 6)), rng.normal(size=(2, 6)), rng.normal(size=6))
    dual = SmoothedDual(table, np.geomspace(np.ones(3), np.full(3, 3.0), KNOTS), 2.0)
    point, step = rng.random((KNOTS, 3, 3)), 1e-6 * rng.normal(size=(KNOTS, 3, 3))
    assert dual(point + step)[0] - dual(point - step)[0] == pytest.approx(2 * np.vdot(dual(point)[1], step), rel=1e-5)


def plain_optimum(model):
    assert status(solve(model, rel_gap=1e-8, abs_gap=1e-8)) == "optimal"
    return pyo.value(next(model.component_data_objects(pyo.Objective)))


@pytest.mark.parametrize("size", SIZES)
def test_the_barycentric_search_agrees_with_the_spatial_one(size):
    instance, log = Size.parse(size).instance(), io.StringIO()
    optimum = plain_optimum(instance.model())
    assert_solves(instance.model(), optimum, tee=log, **BARYCENTRIC)
    assert ": barycentric search" in log.getvalue()


@pytest.mark.parametrize("seed", [*range(0, 12, 2), *map(long, range(12, 18, 2))])
def test_a_sample_of_the_cross_check(seed):
    assert all(fault is None and ended in ("optimal", "infeasible") for _, ended, fault in check("pieces", seed))


def test_a_flat_optimum_is_proved_at_the_root_by_the_quadratic_bound():
    instance, log = Size("huang", 15, 20, 40).instance(), io.StringIO()
    optimum = plain_optimum(instance.model())
    assert_solves(instance.model(), optimum, tee=log, node_limit=1, **BARYCENTRIC)
    assert "quadratic bound" in log.getvalue()


def test_many_wide_ratios_take_this_search_by_themselves():
    log = io.StringIO()
    results = solve(Size("wide", 16, 10, 40).instance().model(), tee=log, node_limit=40)
    assert ": barycentric search" in log.getvalue() and math.isfinite(results.problem.lower_bound)


def test_the_spatial_search_goes_on_if_it_wins_the_trial(monkeypatch):
    instance, log = Size("wide", 6, 5, 20).instance(), io.StringIO()
    optimum = plain_optimum(instance.model())
    monkeypatch.setattr(trial, "_STINT", 1)
    monkeypatch.setattr(trial, "_WINNING_GAP", -math.inf)
    assert_solves(instance.model(), optimum, tee=log)
    assert "\nbarycentric search " in log.getvalue() and ": barycentric search" not in log.getvalue()


def test_planes_that_overflow_leave_the_piece_to_the_spatial_search(monkeypatch):
    instance = Size.parse("wide:5,4,8").instance()
    optimum = plain_optimum(instance.model())
    monkeypatch.setattr(slicer, "planes", lambda *arguments: planes(*arguments) * np.nan)
    assert_solves(instance.model(), optimum, **BARYCENTRIC)


@pytest.mark.parametrize("limit", [1, 2, 5])
def test_a_limit_leaves_valid_bounds(limit):
    instance = Size("wide", 8, 5, 20).instance()
    optimum = plain_optimum(instance.model())
    results = solve(model := instance.model(), node_limit=limit, **BARYCENTRIC)
    assert_brackets(model, results, optimum)


def test_a_restart_drops_the_nodes_that_workers_hold():
    clock = Clock()
    tree = Tree(Incumbent(presolved_of(awkward_model()).problem, 1e-6, 0.0, clock), clock)
    tree.plant([Node(1.0, "away"), Node(2.0, "waiting")])
    away = tree.take()
    tree.restart([Node(3.0, "new")])
    tree.replace([away], [Node(1.5, "child")])
    assert [node.region for node in tree.open_nodes()] == ["new"] and tree.bound == 3.0


def test_pieces_can_be_searched_by_other_copies_of_the_method(monkeypatch):
    instance, shipped = Size("wide", 14, 10, 30).instance(), []
    with monkeypatch.context() as patch:
        patch.setattr(trial, "_FEWEST_RATIOS", math.inf)
        optimum = plain_optimum(instance.model())
    monkeypatch.setattr(trial, "_STINT", 300)

    class Pickling(ThreadPoolExecutor):
        def submit(self, function, *arguments):
            shipped.extend(type(node.region) for node in arguments[3].nodes)
            return super().submit(function, *pickle.loads(pickle.dumps(arguments)))

    with Pickling(2) as executor:
        assert_solves(instance.model(), optimum, executor=executor)
    assert Piece in shipped
