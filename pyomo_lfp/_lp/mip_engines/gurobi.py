"""Gurobi as the MIP solver, through gurobipy."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import gurobipy as gp
import numpy as np
from gurobipy import GRB

from ..._algebra import tolerances as tol
from ..._runtime.clock import Clock
from ..._runtime.status import MipSolverError
from ..guest import kept_for_this_visit
from .protocol import Ending, Mip, News, bad_parameter, is_fraction_for_count, refuse_reserved

_RESERVED = {
    "timelimit": "time_limit",
    "mipgapabs": "abs_gap",
    "mipgap": "rel_gap",
    "nodelimit": "node_limit",
} | dict.fromkeys(["cutoff", "bestobjstop", "bestbdstop", "solutionlimit"], "")
_PARAMETERS = {name.lower(): name for name in dir(GRB.Param)}
_OPTIONS: dict[str, Any] = {"FeasibilityTol": tol.MIP_FEASIBILITY, "IntFeasTol": tol.MIP_FEASIBILITY}
_PROOF_OPTIONS: dict[str, Any] = {"Heuristics": 0.0}
# Cuts on rows of tangents and pieces go on for dozens of rounds, and gain little after the first few.
_TANGENT_OPTIONS = {"CutPasses": 5}
# Beyond this size of a side or a bound, rounding nears our tolerances, and Gurobi's usual haste has lost optima.
_LARGE = 1e6
_CAREFUL_OPTIONS = {"NumericFocus": 3}
# From version 13 on, Gurobi can be told to spare us its other calls.
_MOMENTS: dict[str, Any] = {"wheres": [GRB.Callback.MIP, GRB.Callback.MIPSOL]} if gp.gurobi.version() >= (13,) else {}
_BOUND_FAILS = (GRB.INF_OR_UNBD, GRB.UNBOUNDED, GRB.NUMERIC, GRB.SUBOPTIMAL)
_WITHOUT_GUROBI = "pass mip_solver='highs' or 'scip', which need no licence"


class Engine:
    def __init__(self, mip: Mip, options: Mapping[str, Any], news: News, clock: Clock) -> None:
        self._mip, self._news, self._is_cancelled = mip, news, False
        # To start an environment can take a call to a licence server, and no two threads may share one.
        self._idle = kept_for_this_visit(("gurobi", *options.items()))
        self._environment = self._idle.pop() if self._idle else _started(options)
        with _explained(mip):
            self._load(options, clock)

    def _load(self, options: Mapping[str, Any], clock: Clock) -> None:
        mip, effort, region = self._mip, self._mip.effort, self._mip.region
        self._model = model = gp.Model(env=self._environment)
        kinds = np.where(mip.integer, GRB.INTEGER, GRB.CONTINUOUS)
        self._x = x = model.addMVar(len(mip.cost), region.lower, region.upper, mip.cost, kinds)
        model.ObjCon = mip.offset
        is_equation = region.row_lower == region.row_upper
        for sense, sides, is_wanted in (
            (GRB.EQUAL, region.row_upper, is_equation),
            (GRB.LESS_EQUAL, region.row_upper, ~is_equation & (region.row_upper < math.inf)),
            (GRB.GREATER_EQUAL, region.row_lower, ~is_equation & (region.row_lower > -math.inf)),
        ):
            if is_wanted.any():
                model.addMConstr(region.matrix[is_wanted], x, sense, sides[is_wanted])
        if effort.start is not None:
            x.Start = effort.start
        own = _OPTIONS | {"Threads": effort.threads}
        own |= (_PROOF_OPTIONS if effort.is_proof else {}) | (_TANGENT_OPTIONS if effort.has_tangents else {})
        ends = np.abs(np.concatenate([region.lower, region.upper, region.row_lower, region.row_upper]))
        own |= _CAREFUL_OPTIONS if ends[ends < math.inf].max(initial=0.0) > _LARGE else {}
        given = {name.replace("_", "").lower() for name in options}
        limits = {"MIPGapAbs": effort.abs_gap, "MIPGap": effort.rel_gap, "TimeLimit": clock.remaining}
        limits |= {"Cutoff": effort.cutoff} | ({} if mip.presolves else {"Presolve": 0})
        for name, value in ({name: own[name] for name in own if name.lower() not in given} | limits).items():
            model.setParam(name, value)

    @staticmethod
    def describe() -> str:
        return "Gurobi " + ".".join(map(str, gp.gurobi.version()))

    @staticmethod
    def check(options: Mapping[str, Any]) -> None:
        _environment(options).dispose()

    def run(self) -> Ending:
        with _explained(self._mip):
            self._search()
            ending = self._ending()
        self._model.dispose()
        self._idle.append(self._environment)
        return ending

    def cancel(self) -> None:
        self._is_cancelled = True
        with suppress(gp.GurobiError):  # it may just have ended
            self._model.terminate()

    def _search(self) -> None:
        """Limits that Gurobi counts by itself end it at the same place in every run, which a callback might not."""
        model, effort = self._model, self._mip.effort
        most_nodes, deadline = effort.node_limit or math.inf, model.Params.TimeLimit

        def go_on(**parameters: float) -> None:
            nonlocal deadline
            for name, value in (parameters | {"TimeLimit": max(deadline, 0.0)}).items():
                model.setParam(name, value)
            model.optimize(self._listen, **_MOMENTS)
            deadline -= model.Runtime

        go_on(NodeLimit=min(most_nodes, effort.patience))
        if model.Status == GRB.INF_OR_UNBD:
            model.reset()
            go_on(DualReductions=0)
        if model.Status == GRB.NODE_LIMIT and effort.patience < most_nodes and not self._has_point:
            go_on(NodeLimit=most_nodes, SolutionLimit=1)

    @property
    def _has_point(self) -> bool:
        return bool(self._model.SolCount and self._model.ObjVal < self._mip.effort.cutoff)

    def _ending(self) -> Ending:
        model, status = self._model, self._model.Status
        point = np.array(self._x.X) if model.SolCount else None
        nodes = max(int(model.NodeCount), 1) if model.IsMIP else 1
        if status in (GRB.INFEASIBLE, GRB.CUTOFF):
            bound = math.inf
        elif not model.IsMIP:
            bound = model.ObjVal if status == GRB.OPTIMAL else -math.inf
        else:
            bound = model.ObjBound if status not in _BOUND_FAILS and abs(model.ObjBound) < GRB.INFINITY else -math.inf
        is_cut_short = status == GRB.NODE_LIMIT and nodes >= (self._mip.effort.node_limit or math.inf)
        return Ending(bound, point, nodes, int(model.IterCount), is_cut_short)

    def _listen(self, model: gp.Model, where: int) -> None:
        if self._is_cancelled:
            model.terminate()
        elif where == GRB.Callback.MIP and abs(bound := model.cbGet(GRB.Callback.MIP_OBJBND)) < GRB.INFINITY:
            self._news.bound = bound
        elif where == GRB.Callback.MIPSOL:
            value, best = (model.cbGet(what) for what in (GRB.Callback.MIPSOL_OBJ, GRB.Callback.MIPSOL_OBJBST))
            if value <= best:
                self._news.points.append(np.array(model.cbGetSolution(self._x)))


def _environment(options: Mapping[str, Any]) -> gp.Env:
    """The user's parameters go in before it starts, as some of them say where the licence is."""
    environment = gp.Env(empty=True)
    environment.setParam("OutputFlag", 0)
    for name, value in options.items():
        refuse_reserved(name.replace("_", ""), _RESERVED)
        if (known := _PARAMETERS.get(name.replace("_", "").lower())) is None:
            raise bad_parameter("Gurobi", name, value, is_known=False)
        try:
            environment.setParam(name, value)
            is_taken = not (isinstance(value, float) and is_fraction_for_count(value, environment.getParam(known)))
        except (gp.GurobiError, AttributeError, OverflowError, TypeError, ValueError):
            is_taken = False
        if not is_taken:
            raise bad_parameter("Gurobi", name, value, is_known=True)
    return environment


def _started(options: Mapping[str, Any]) -> gp.Env:
    environment = _environment(options)
    try:
        environment.start()
    except gp.GurobiError as error:
        raise MipSolverError(
            f"Gurobi cannot start with its licence: {str(error).rstrip('.')}. Set GRB_LICENSE_FILE to a valid licence, "
            f"or give its parameters in 'mip_options', or {_WITHOUT_GUROBI}."
        ) from None
    return environment


@contextmanager
def _explained(mip: Mip) -> Iterator[None]:
    try:
        yield
    except gp.GurobiError as error:
        if error.errno != GRB.Error.SIZE_LIMIT_EXCEEDED:
            raise MipSolverError(
                f"Gurobi has failed: {str(error).rstrip('.')}. Mend that, or {_WITHOUT_GUROBI}."
            ) from None
        rows, columns = mip.region.matrix.shape
        raise MipSolverError(
            f"The model needs a MIP of {columns} variables and {rows} constraints, which is beyond Gurobi's "
            f"size-limited licence. Set GRB_LICENSE_FILE to a full licence, or {_WITHOUT_GUROBI}."
        ) from None
