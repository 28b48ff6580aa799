"""The solver as Pyomo sees it: options, results, the log, and the legacy interface."""

from pyomo.contrib.solver.common.factory import SolverFactory

from .legacy import LegacyLfpSolver
from .solver import LfpSolver


def register() -> None:
    SolverFactory.register("lfp_bb", doc="Global solver for sums of linear ratios")(LfpSolver, LegacyLfpSolver)
