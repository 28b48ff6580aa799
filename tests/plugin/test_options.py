import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

from pyomo_lfp._plugin.options import OPTIONS
from pyomo_lfp.examples import PAPER_EXAMPLES, paper_example
from tests.support import assert_solves, minimize, plane, solve, status

SLOW = {"method": "huang", "lp_solver": "highspy"}


def nodes(solver, **options):
    return solver.solve(paper_example("huang_1"), **SLOW, **options).solver.nodes


def test_every_way_of_giving_an_option():
    stored, as_attribute, as_text = (pyo.SolverFactory("lfp_bb") for _ in range(3))
    stored.options["node_limit"] = 3
    as_attribute.options.node_limit = 3
    as_text.set_options("node_limit=3")
    built = pyo.SolverFactory("lfp_bb", options={"node_limit": 3}), pyo.SolverFactory("lfp_bb", node_limit=3)
    assert [nodes(solver) for solver in (stored, as_attribute, as_text, *built)] == [3] * 5
    for given in {"node_limit": 3}, {"options": {"node_limit": 3}}, {"solver_options": {"node_limit": "3"}}:
        assert nodes(pyo.SolverFactory("lfp_bb"), **given) == 3


def test_the_nearest_wins_and_nothing_leaks():
    solver = pyo.SolverFactory("lfp_bb")
    unlimited = nodes(solver)
    assert nodes(solver, timelimit=0, options={"abs_gap": 10}) == 0
    assert nodes(solver) == unlimited > 7
    solver.options["node_limit"] = 7
    assert nodes(solver, options={"node_limit": 5}, node_limit=3) == 3
    assert nodes(solver, options={"node_limit": 5}) == 5
    assert nodes(solver) == 7
    assert nodes(pyo.SolverFactory("lfp_bb")) == unlimited


def test_the_new_interface_keeps_its_config():
    solver, model = SolverFactory("lfp_bb"), paper_example("huang_1")
    solver.config.abs_gap = 0.01
    assert solver.solve(model, method="huang").extra_info.iterations == 8
    assert (solver.config.method, solver.config.abs_gap) == ("auto", 0.01)
    assert SolverFactory("lfp_bb").config.abs_gap == 1e-6


@pytest.mark.parametrize("factory", [pyo.SolverFactory, SolverFactory])
@pytest.mark.parametrize("given", [{"absgap": 1}, {"options": {"absgap": 1}}])
def test_an_unknown_option_lists_the_known_ones(factory, given):
    with pytest.raises(ValueError, match="Did you mean 'abs_gap'") as caught:
        factory("lfp_bb").solve(paper_example("huang_1"), **given)
    assert all(name in str(caught.value) for name in OPTIONS)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("abs_gap", bad) for bad in (-1, float("nan"), float("inf"), "tight", True)),
        ("time_limit", -1),
        ("node_limit", 1.5),
        ("threads", -2),
        ("method", "fastest"),
        ("lp_solver", "glpk"),
        ("executor", 4),
        ("callback", "print"),
        ("logfile", 3),
        ("rel_gap", [1]),
    ],
)
def test_an_invalid_value_is_named(name, value):
    with pytest.raises(ValueError, match=f"Option '{name}' cannot be"):
        solve(paper_example("huang_1"), **{name: value})


def test_either_gap_ends_the_search():
    solver = pyo.SolverFactory("lfp_bb")
    assert nodes(solver, abs_gap=0.01, rel_gap=0) == nodes(solver, abs_gap=0, rel_gap=0.01 / 4.8415) < nodes(solver)


def test_no_gap_at_all_still_ends():
    assert status(solve(paper_example("liu_1"), abs_gap=0, rel_gap=0)) in ("optimal", "minStepLength")


def test_a_warm_start_is_used_only_if_asked_for_and_feasible():
    model, optimum = paper_example("huang_5"), PAPER_EXAMPLES["huang_5"]
    assert_solves(model, optimum)
    assert solve(model, warmstart=True, node_limit=0).problem.lower_bound == pytest.approx(optimum)
    assert solve(model, node_limit=0).problem.lower_bound == -float("inf")
    model.x[1].value += 1
    assert solve(model, warmstart=True, node_limit=0).problem.lower_bound == -float("inf")
    m, x, y = plane(1, 2)
    assert_solves(minimize(m, x / y + 2 * y / x), 2 * 2**0.5, warmstart=True)
