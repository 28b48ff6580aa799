import io
import logging
import math
import pickle

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoDualsError, NoOptimalSolutionError

from pyomo_lfp import Progress
from pyomo_lfp._runtime import clock as _clock
from pyomo_lfp.examples import PAPER_EXAMPLES, paper_example
from tests.support import (
    assert_feasible,
    branching_model,
    hard_model,
    maximize,
    minimize,
    plane,
    printed,
    solve,
    status,
)


@pytest.mark.parametrize("name", ["huang_1", "huang_5"])
def test_the_new_interface(name):
    model = paper_example(name)
    results = SolverFactory("lfp_bb").solve(model)
    assert results.termination_condition is TerminationCondition.convergenceCriteriaSatisfied
    assert results.solution_status is SolutionStatus.optimal
    assert results.incumbent_objective == pytest.approx(pyo.value(model.objective), rel=1e-12)
    assert 0 <= int(model.objective.sense) * (results.incumbent_objective - results.objective_bound) <= 2e-5
    assert results.extra_info.lp_count > results.extra_info.nodes > 0 and results.timing_info.wall_time > 0
    assert results.history[-1].incumbent == results.incumbent_objective


def test_the_new_interface_raises_at_a_limit_with_the_point_loaded():
    model = branching_model()
    with pytest.raises(NoOptimalSolutionError, match="Node limit"):
        SolverFactory("lfp_bb").solve(model, node_limit=1)
    assert model.x[0].value is not None
    assert_feasible(model)


def test_loading_later():
    model = paper_example("huang_1")
    legacy, new = (
        factory("lfp_bb").solve(model, load_solutions=False) for factory in (pyo.SolverFactory, SolverFactory)
    )
    for load in lambda: model.solutions.load_from(legacy), new.solution_loader.load_vars:
        assert model.x[1].value is None
        load()
        assert pyo.value(model.objective) == pytest.approx(PAPER_EXAMPLES["huang_1"])
        model.x[1].value = None


def test_legacy_results_can_be_written_and_pickled(tmp_path):
    results = solve(paper_example("huang_1"))
    results.write(filename=str(tmp_path / "results.json"), format="json")
    assert '"Termination condition": "optimal"' in (tmp_path / "results.json").read_text()
    assert list(pickle.loads(pickle.dumps(results)).history) == list(results.history)


@pytest.mark.parametrize("method", ["auto", "huang", "liu", "ding", "jiao"])
def test_a_solve_changes_nothing_but_values(method):
    model = paper_example("liu_2")
    before = printed(model)
    assert status(solve(model, method=method, node_limit=5)) in ("optimal", "maxIterations")
    assert printed(model) == before


def test_silent_unless_asked(capfd, tmp_path):
    assert status(solve(paper_example("huang_5"), logfile=tmp_path / "run.log")) == "optimal"
    assert status(solve(paper_example("huang_1"), method="huang", abs_gap=0.01)) == "optimal"
    assert capfd.readouterr() == ("", "")
    assert status(solve(paper_example("huang_5"), tee=True)) == "optimal"
    for log in capfd.readouterr().out, (tmp_path / "run.log").read_text():
        lines = log.splitlines()
        assert [line.split()[0] for line in lines[1:5]] == ["Model", "Recognised", "Ranges", "Algorithm"]
        assert lines[5].split() == ["time", "nodes", "LPs", "incumbent", "bound", "gap", "relative"]
        table = next(k for k, line in enumerate(lines) if line.split()[:3] == ["part", "calls", "seconds"])
        assert "16.0779" in lines[table - 1] and lines[-1] == "Optimal."
        assert any(line.startswith("LP relaxation") for line in lines[table:])


def test_the_log_goes_through_logging(caplog):
    with caplog.at_level(logging.INFO, "pyomo_lfp"):
        assert status(solve(paper_example("huang_1"))) == "optimal"
    assert caplog.records[-1].getMessage() == "Optimal."


def test_the_log_moves_during_the_root_node(monkeypatch):
    monkeypatch.setattr(_clock, "HEARTBEAT_SECONDS", 0.0)
    log = io.StringIO()
    results = solve(hard_model(), tee=log, callback=lambda progress: progress.lp_count > 60)
    assert results.solver.nodes == 1 and log.getvalue().count("\n") > 60


def test_the_callback_and_the_history_see_both_ends_close_in():
    seen = []
    results = solve(branching_model(), callback=seen.append)
    for course in seen, results.history:
        assert all(isinstance(progress, Progress) for progress in course)
        incumbents = [progress.incumbent for progress in course if progress.incumbent is not None]
        assert incumbents == pytest.approx(sorted(incumbents), rel=1e-12)
        assert all(progress.bound >= results.problem.lower_bound - 1e-12 for progress in course)
    assert results.history[-1].gap < 1e-5 < results.history[0].gap


def test_an_error_in_the_callback_is_the_callers():
    with pytest.raises(ZeroDivisionError):
        solve(paper_example("huang_1"), callback=lambda progress: 1 / 0)


def test_infeasible_and_unbounded_models_return_their_status():
    m, x, y = plane(0, None)
    results = solve(maximize(m, x / (y + 1)))
    assert (status(results), results.problem.upper_bound) == ("unbounded", math.inf)
    m.never = pyo.Constraint(expr=x + y <= -1)
    assert status(solve(m)) == "infeasible" and x.value is None


def priced_model(sense):
    m, x, y = plane(0, 4)
    m.w = pyo.Var(bounds=(0.5, 3))
    m.side = pyo.Param(["budget", "share", "mix"], initialize={"budget": 5, "share": 0.6, "mix": 1.4}, mutable=True)
    m.budget = pyo.Constraint(expr=1e3 * (x + y + m.w) <= 1e3 * m.side["budget"])
    m.share = pyo.Constraint(expr=x / (x + y + 1) <= m.side["share"])
    m.mix = pyo.Constraint(expr=x / (y + 1) + y / (x + 2) <= m.side["mix"])
    m.goal = pyo.Objective(expr=sense * (9 / (x + 1) + (4 + m.w) / (y + 2) + m.w), sense=sense)
    m.dual, m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize(("name", "side"), [("budget", 3.0), ("share", 0.4), ("mix", 1.1), ("mix", 1.4)])
def test_multipliers_match_finite_differences(sense, name, side):
    def value():
        pyo.assert_optimal_termination(solve(m, abs_gap=1e-9, rel_gap=0))
        return pyo.value(m.goal)

    def slope(move):
        ends = [(move(step), value())[1] for step in (1e-3, -1e-3, 0)]
        return (ends[0] - ends[1]) / 2e-3

    m = priced_model(sense)
    by_side = slope(lambda step: m.side[name].set_value(side + step))
    assert abs(by_side) > 0.01
    assert m.dual[m.component(name)] * (1e3 if name == "budget" else 1) == pytest.approx(by_side, rel=2e-3)
    assert slope(lambda step: m.w.setlb(0.5 + step)) == pytest.approx(m.rc[m.w], rel=2e-3)
    assert m.rc[m.x] == 0


def test_integer_models_have_no_multipliers_and_keep_no_old_ones():
    m = priced_model(1)
    assert status(solve(m)) == "optimal"
    assert len(m.dual) == 3
    m.x.domain = pyo.Integers
    results = SolverFactory("lfp_bb").solve(m)
    assert len(m.dual) == len(m.rc) == 0
    with pytest.raises(NoDualsError):
        results.solution_loader.get_duals()


def test_a_variable_that_nothing_uses_keeps_its_value():
    m, x, y = plane(1, 2)
    y.value = 1.5
    assert status(solve(minimize(m, 1 / x))) == "optimal"
    assert (x.value, y.value) == (2, 1.5)
