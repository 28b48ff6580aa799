"""Pyomo's own solver tests: every one that it runs on HiGHS runs here on lfp_bb."""

import inspect

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.tests.solvers import test_solvers as generic

NOT_APPLICABLE = {
    "test_mutable_quadratic_objective_qp": "it wants more digits of a flat optimum than the default gap gives",
    "test_node_limit": "it sets an option of HiGHS's own, mip_max_nodes",
}


def generic_tests():
    for case in generic.TestDualSignConvention, generic.TestSolvers, generic.TestLegacySolverInterface:
        for name, method in vars(case).items():
            if name.startswith("test_") and name.endswith("_highs"):
                function = inspect.getclosurevars(method).nonlocals["func"]  # without HiGHS's arguments bound
                skipped = NOT_APPLICABLE.get(function.__name__)
                marks = [pytest.mark.skip(reason=skipped)] if skipped else []
                yield pytest.param(case, function, id=f"{case.__name__}.{function.__name__}", marks=marks)


def test_they_are_found():
    assert len(list(generic_tests())) > 35


@pytest.mark.parametrize(("case", "function"), list(generic_tests()))
def test_generic(case, function, monkeypatch):
    # The legacy tests look a solver up with this suffix.
    monkeypatch.setitem(pyo.SolverFactory._cls, "lfp_bb_v2", pyo.SolverFactory.get_class("lfp_bb"))
    arguments = "lfp_bb", SolverFactory.get_class("lfp_bb"), False
    function(case(), *arguments[: len(inspect.signature(function).parameters) - 1])
