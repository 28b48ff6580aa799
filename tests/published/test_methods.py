import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.contrib.appsi.solvers.highs import Highs

from pyomo_lfp import UnsupportedModelError
from pyomo_lfp._bounds.range_lp import RangeLp
from pyomo_lfp._lp.solver import Lp
from pyomo_lfp._published import PUBLISHED
from pyomo_lfp._published.base import Fractions
from pyomo_lfp._published.huang import Huang
from pyomo_lfp._published.jiao import Jiao
from pyomo_lfp._runtime.clock import Clock
from pyomo_lfp.benchmark.crosscheck import best_known, judge
from pyomo_lfp.benchmark.random_models import random_case
from pyomo_lfp.examples import PAPER_EXAMPLES, paper_example
from tests.support import assert_brackets, assert_solves, minimize, plane, presolved_of, solve

ENGINES = ["appsi_highs", "highspy"]


@pytest.mark.parametrize("engine", ENGINES)
def test_huangs_worked_example(engine, monkeypatch):
    bounds, bounded = [], Huang.bounded

    def noting(self, box, parent):
        node = bounded(self, box, parent)
        bounds.append((node.bound + self.relaxation.constants["shifts"].sum()) * self.incumbent.problem.objective_unit)
        return node

    monkeypatch.setattr(Huang, "bounded", noting)
    results = assert_solves(
        paper_example("huang_1"), PAPER_EXAMPLES["huang_1"], method="huang", abs_gap=0.01, lp_solver=engine
    )
    assert results.solver.iterations == 8
    printed = "2.5843 2.5916 2.5803 2.8389 2.6656 2.9049 2.6698 2.6720 2.7375 2.8418 2.6816 2.8039 2.6850 2.8163 2.7008"
    assert bounds == pytest.approx([float(bound) for bound in printed.split()], abs=1e-4)


def test_huangs_problem_5():
    results = assert_solves(paper_example("huang_5"), PAPER_EXAMPLES["huang_5"], method="huang", abs_gap=1e-3)
    assert results.solver.iterations == pytest.approx(415, abs=2)


@pytest.mark.parametrize("method", PUBLISHED)
@pytest.mark.parametrize("name", ["liu_2", "ding_4", "ding_transport"])
def test_the_engines_agree(method, name):
    first, second = (
        assert_solves(paper_example(name), PAPER_EXAMPLES[name], method=method, lp_solver=e, abs_gap=1e-2)
        for e in ENGINES
    )
    assert first.problem.lower_bound == pytest.approx(second.problem.lower_bound, abs=1e-6)


@pytest.mark.parametrize("method", PUBLISHED)
@pytest.mark.parametrize("name", PAPER_EXAMPLES)
def test_bounds_hold_on_every_example(method, name):
    model = paper_example(name)
    assert_brackets(model, solve(model, method=method, lp_solver="highspy", node_limit=150), PAPER_EXAMPLES[name])


@pytest.mark.parametrize("method", PUBLISHED)
@pytest.mark.parametrize("seed", [0, 1, 2, 4, 5, 6, 8, 9])
def test_any_signs_either_sense_and_a_linear_term(method, seed):
    case = random_case("continuous", seed)
    assert judge(case, best_known(case, with_scip=False), method=method, lp_solver="highspy", node_limit=200)[1] is None


@pytest.mark.parametrize("method", PUBLISHED)
def test_no_ratio_at_all(method):
    m, x, y = plane()
    assert_solves(minimize(m, x - y), -4, method=method)


@pytest.mark.parametrize("method", PUBLISHED)
@settings(max_examples=15)
@given(st.integers(0, 10**5))
def test_relaxations_underestimate_at_random_points_of_random_boxes(method, seed):
    rng, case = np.random.default_rng(seed), random_case("continuous", 4 * seed)
    case.rows = []
    presolved = presolved_of(case.model())
    problem, range_lp = presolved.problem, RangeLp(presolved.linear, Clock())
    fractions = Fractions.of(presolved, range_lp)
    relaxation = PUBLISHED[method].relaxation_type(fractions, range_lp)
    program, x = relaxation.program, rng.uniform(problem.region.lower, problem.region.upper)
    z = problem.denominators(x)
    y = fractions.numerators(x) + relaxation.constants.get("shifts", 0) * z
    inside = {"y": y, "z": z if method == "huang" else 1 / z, "t": 1 / z}
    width = 10 ** rng.uniform(-4, 0)
    relaxation.write(
        {
            name: inside[name] + width * rng.random(ends.shape) * (ends - inside[name])
            for name, ends in relaxation.root.items()
        }
    )
    program.set_many_bounds(range(len(x)), x, x)
    value = Lp(program, Clock()).minimize(program.unit_cost(program.layout.outputs["total"][0])).bound
    assert -np.inf < value <= problem.objective(x) + 1e-9


def test_jiaos_pruning_saves_nodes_and_never_an_optimum(monkeypatch):
    def nodes():
        names = ["liu_2", "liu_9", "liu_10", "ding_4", "huang_1"]
        solves = (
            assert_solves(paper_example(n), PAPER_EXAMPLES[n], method="jiao", lp_solver="highspy", abs_gap=0.03)
            for n in names
        )
        return sum(results.solver.nodes for results in solves)

    with_pruning = nodes()
    monkeypatch.setattr(Jiao, "pruned", lambda self, box: box)
    assert with_pruning < nodes()


@pytest.mark.parametrize("method", PUBLISHED)
def test_appsi_is_the_default_and_is_set_up_once(method, monkeypatch):
    calls = []
    for name in "set_instance", "solve":
        real = getattr(Highs, name)
        monkeypatch.setattr(
            Highs, name, lambda self, model, real=real, name=name: (calls.append(name), real(self, model))[1]
        )
    results = solve(paper_example("huang_1"), method=method, node_limit=12)
    assert calls.count("set_instance") == 1 and calls.count("solve") >= results.solver.nodes == 12


def make_integer(m):
    m.x.domain = pyo.Integers


@pytest.mark.parametrize("method", PUBLISHED)
@pytest.mark.parametrize(
    ("spoil", "named"),
    [
        (make_integer, "'x'"),
        (lambda m: m.add_component("share", pyo.Constraint(expr=m.x / m.y <= 2)), "'share'"),
        (lambda m: m.y.setub(None), "'goal'"),
        (lambda m: m.y.setlb(0), "'goal'"),
    ],
)
def test_anything_else_is_refused_in_favour_of_auto(method, spoil, named):
    m, x, y = plane(1, 4)
    spoil(minimize(m, x / y + y / x))
    with pytest.raises(UnsupportedModelError, match=f"{named}.*method='auto'"):
        solve(m, method=method)
