"""Models and checks that several test modules share."""

import io

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

from pyomo_lfp._reading.reader import read_model
from pyomo_lfp._reductions.chain import Chain
from pyomo_lfp._runtime.clock import Clock
from pyomo_lfp.benchmark.families import Size


def long(*values):
    """A case of a parametrized test that only the long run takes."""
    return pytest.param(*values, marks=pytest.mark.long)


def solve(model, **options):
    return pyo.SolverFactory("lfp_bb").solve(model, **options)


def status(results):
    return str(results.solver.termination_condition)


def objective_of(model):
    return next(model.component_data_objects(pyo.Objective, active=True))


def bound_of(results):
    return results.problem.lower_bound if results.problem.sense == pyo.minimize else results.problem.upper_bound


def assert_feasible(model):
    for constraint in model.component_data_objects(pyo.Constraint, active=True):
        assert min(constraint.lslack(), constraint.uslack()) >= -1e-6, constraint.name
    for variable in model.component_data_objects(pyo.Var):
        if variable.value is not None:
            assert variable.lb is None or variable.value >= variable.lb
            assert variable.ub is None or variable.value <= variable.ub
            assert not variable.is_integer() or variable.value == round(variable.value)


def assert_brackets(model, results, optimum):
    """The loaded point is feasible and has the reported value, and the optimum lies between the reported bounds."""
    assert_feasible(model)
    noise, objective = 1e-7 * max(1, abs(optimum)), objective_of(model)
    assert results.problem.lower_bound - noise <= optimum <= results.problem.upper_bound + noise
    reported = results.problem.upper_bound if objective.sense == pyo.minimize else results.problem.lower_bound
    assert reported == pytest.approx(pyo.value(objective), rel=1e-9, abs=1e-9)


def assert_solves(model, optimum, **options):
    results = solve(model, **options)
    assert status(results) == "optimal", results.solver.termination_message
    assert_brackets(model, results, optimum)
    allowed = max(options.get("abs_gap", 1e-6), options.get("rel_gap", 1e-6) * 1.001 * abs(optimum))
    assert results.problem.upper_bound - results.problem.lower_bound <= allowed
    return results


def plane(low=0, high=4):
    """Two variables in a square."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(low, high)), pyo.Var(bounds=(low, high))
    return m, m.x, m.y


def binaries(count):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(count), within=pyo.Binary)
    return m, list(m.x.values())


def dot(numbers, variables):
    return sum(float(number) * variable for number, variable in zip(numbers, variables))


def rows(m, *relations):
    if not hasattr(m, "rows"):
        m.rows = pyo.ConstraintList()
    for relation in relations:
        m.rows.add(relation)
    return m


def problem_of(model):
    return read_model(model, Clock()).problem


def minimize(m, expression):
    m.goal = pyo.Objective(expr=expression)
    return m


def maximize(m, expression):
    m.goal = pyo.Objective(expr=expression, sense=pyo.maximize)
    return m


def presolved_of(model):
    return Chain(problem_of(model), Clock()).presolved


def printed(model):
    """The model as text, without the values of its variables."""
    copy, text = model.clone(), io.StringIO()
    for variable in copy.component_data_objects(pyo.Var):
        variable.stale = True
        if not variable.fixed:
            variable.value = None
    copy.pprint(ostream=text)
    return text.getvalue()


def scip_value(model):
    options = {"display/verblevel": 0, "limits/absgap": 1e-6, "limits/time": 60}
    results = SolverFactory("scip_direct").solve(
        model, solver_options=options, raise_exception_on_nonoptimal_result=False
    )
    assert abs(results.incumbent_objective - results.objective_bound) < 1e-4
    return results.incumbent_objective


def hard_model():
    """Far from solved after any limit that a test sets."""
    return Size("wide", 25, 20, 100).instance().model()


def market_split():
    """The least miss is a very long MIP, and the least count is trivial."""
    m = pyo.ConcreteModel()
    m.x, m.over = pyo.Var(range(50), within=pyo.Binary), pyo.Var(range(6), bounds=(0, 5000))
    weights = np.random.default_rng(0).integers(0, 100, (6, 50))
    rows(m, *(dot(row, m.x[:]) + m.over[i] == int(row.sum() // 2) for i, row in enumerate(weights)))
    m.miss, m.count = pyo.Objective(expr=sum(m.over[:])), pyo.Objective(expr=sum(m.x[:]))
    m.count.deactivate()
    return m


def branching_model():
    """Takes dozens of nodes and over a thousand LPs."""
    return Size("transport", 6, 12, 12).instance(1).model()
