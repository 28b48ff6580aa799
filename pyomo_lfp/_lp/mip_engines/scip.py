"""SCIP as the MIP solver, through PySCIPOpt. It always works on one thread."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pyscipopt as scip
from pyscipopt import SCIP_EVENTTYPE

from ..._algebra.arrays import Floats
from ..._runtime.clock import Clock
from ..._runtime.status import MipSolverError
from .protocol import Ending, Mip, News, bad_parameter, is_fraction_for_count, refuse_reserved

_RESERVED = {
    "limits/time": "time_limit",
    "limits/absgap": "abs_gap",
    "limits/gap": "rel_gap",
    "limits/nodes": "node_limit",
    "limits/totalnodes": "node_limit",
} | dict.fromkeys(["limits/primal", "limits/dual", "misc/catchctrlc"], "")
_OPTIONS = {
    # In trouble SCIP asks its LP solver for a thousandth of this, and below 1e-10 that prints a complaint.
    "numerics/feastol": 1e-7,
    "misc/catchctrlc": False,
    # Its own little search obeys no limit on nodes, and may never end on integers that have no bounds.
    "separating/rapidlearning/freq": -1,
}
_INFINITY = 1e20
_EVENTS = SCIP_EVENTTYPE.BESTSOLFOUND, SCIP_EVENTTYPE.NODESOLVED, SCIP_EVENTTYPE.LPSOLVED


class Engine:
    def __init__(self, mip: Mip, options: Mapping[str, Any], news: News, clock: Clock) -> None:
        self._effort, self._news, self._is_cancelled, effort = mip.effort, news, False, mip.effort
        self._has_point = False
        self._model = model = _new_model()
        model.hideOutput(not options.get("display/verblevel"))
        self._x = _load(model, mip, clock)
        if effort.is_proof:
            model.setHeuristics(scip.SCIP_PARAMSETTING.OFF)
        if effort.has_tangents:
            model.setSeparating(scip.SCIP_PARAMSETTING.FAST)
        model.setParams(_OPTIONS | dict(options))
        if not mip.presolves:
            model.setPresolve(scip.SCIP_PARAMSETTING.OFF)
        model.setParams({"limits/time": min(clock.remaining, _INFINITY), "limits/totalnodes": effort.node_limit or -1})
        if effort.cutoff < math.inf:
            model.setObjlimit(effort.cutoff)
        if effort.start is not None:
            start = model.createSol()
            for variable, value in zip(self._x, effort.start.tolist()):
                model.setSolVal(start, variable, value)
            model.addSol(start)

    @staticmethod
    def describe() -> str:
        model = _new_model()
        return f"SCIP {model.getMajorVersion()}.{model.getMinorVersion()}.{model.getTechVersion()}"

    @staticmethod
    def check(options: Mapping[str, Any]) -> None:
        for name, value in options.items():
            refuse_reserved(name, _RESERVED)
            model = _new_model()
            known = model.getParams()
            is_known = name in known
            if is_known and is_fraction_for_count(value, known[name]):
                raise bad_parameter("SCIP", name, value, is_known)
            try:
                model.setParam(name, value)
            except (KeyError, LookupError, OverflowError, TypeError, ValueError):
                raise bad_parameter("SCIP", name, value, is_known) from None

    def run(self) -> Ending:
        model = self._model
        model.attachEventHandlerCallback(self._listen, _EVENTS)
        try:
            model.optimizeNogil()
            return self._ending()
        except Exception as error:
            # PySCIPOpt tells its errors apart only by their text. An LP that fails costs just this bound.
            if "LP solver" in str(error):
                return Ending(-math.inf)
            raise MipSolverError(
                f"SCIP has failed ({error}). Check 'mip_options', or choose another 'mip_solver'."
            ) from None
        finally:
            # The handler and the model hold each other, so the memory would wait for the collector.
            with suppress(Exception):
                model.freeProb()
                model.free()

    def _ending(self) -> Ending:
        model = self._model
        status, bound = model.getStatus(), model.getDualbound()
        if status == "infeasible":
            bound = math.inf
        elif status in ("unbounded", "inforunbd", "unknown") or abs(bound) >= _INFINITY:
            bound = -math.inf
        nodes = max(model.getNTotalNodes(), 1)
        is_cut_short = status == "totalnodelimit" and nodes >= (self._effort.node_limit or math.inf)
        pivots = model.getNLPIterations() if model.getNTotalNodes() else 0
        return Ending(bound, self._best_point() if model.getNSols() else None, nodes, pivots, is_cut_short)

    def cancel(self) -> None:
        self._is_cancelled = True

    def _listen(self, model: scip.Model, event: Any) -> None:
        effort = self._effort
        if self._is_cancelled:
            model.interruptSolve()
        if event.getType() != SCIP_EVENTTYPE.BESTSOLFOUND:
            if abs(bound := model.getDualbound()) < _INFINITY:
                self._news.bound = bound
        elif (point := self._best_point()) is not None:
            self._news.points.append(point)
        # A start gives a point with no event of its own.
        if not self._has_point and model.getNSols() and model.getSolObjVal(model.getBestSol()) < effort.cutoff:
            self._has_point = True
            # SCIP would measure these gaps from the cutoff too, and stop short of it with no point.
            model.setParams({"limits/absgap": effort.abs_gap, "limits/gap": effort.rel_gap})
            if effort.patience < (effort.node_limit or math.inf):
                model.setParam("limits/totalnodes", int(effort.patience))

    def _best_point(self) -> Floats | None:
        solution = self._model.getBestSol()
        point = np.array([self._model.getSolVal(solution, variable) for variable in self._x])
        return point if np.abs(point).max() < _INFINITY else None


def _new_model() -> scip.Model:
    model = scip.Model()
    model.hideOutput()
    return model


def _load(model: scip.Model, mip: Mip, clock: Clock) -> list[scip.Variable]:
    region, matrix = mip.region, mip.region.matrix
    lower, upper, row_lower, row_upper = (
        np.clip(ends, -_INFINITY, _INFINITY).tolist()
        for ends in (region.lower, region.upper, region.row_lower, region.row_upper)
    )
    columns = zip(mip.integer.tolist(), lower, upper, mip.cost.tolist())
    x = [model.addVar("", "I" if whole else "C", low, high, cost) for whole, low, high, cost in clock.each(columns)]
    terms = [scip.scip.Term(variable) for variable in x]
    for i in clock.each(np.flatnonzero(region.has_side).tolist()):
        span = slice(matrix.indptr[i], matrix.indptr[i + 1])
        body = scip.Expr(dict(zip(map(terms.__getitem__, matrix.indices[span].tolist()), matrix.data[span].tolist())))
        model.addCons(scip.ExprCons(body, row_lower[i], row_upper[i]))
    model.addObjoffset(mip.offset)
    return x
