"""One file for each MIP solver, behind the protocol in `protocol.py`."""

from __future__ import annotations

from importlib import import_module

from ..._runtime.status import MipSolverError
from .protocol import MipEngine

# Each name has a module here, and needs the package that is named beside it, from the extra of the same name.
PACKAGES = {"highs": "highspy", "gurobi": "gurobipy", "scip": "pyscipopt"}


def engine_named(name: str) -> type[MipEngine]:
    """Imports the solver only now, as the others need not be installed."""
    try:
        engine: type[MipEngine] = import_module(f"{__name__}.{name}").Engine
    except ImportError as error:
        raise MipSolverError(
            f"Option mip_solver='{name}' needs the package {PACKAGES[name]}, which cannot be imported ({error}). "
            f"Run `pip install {PACKAGES[name]}`, on any workers too, or leave the option out to use HiGHS."
        ) from None
    return engine
