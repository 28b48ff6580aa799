"""Times many solves of one model.

The first table is a second solve after a 2% change of prices, cold and with `warmstart=True`, without the reading. The
second is a whole solve in an efficiency analysis, as typed and as the LP that one would write for Pyomo's `highs`.
"""

from __future__ import annotations

import argparse
import math
from dataclasses import replace
from operator import mul
from time import perf_counter
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import replace_expressions
from scipy.stats import gmean

from .._algebra.arrays import Floats
from .._reading.reader import read_model
from .._runtime.clock import Clock
from .families import Size

_SCORED = 60  # units


def _seconds_after_reading(solver: Any, model: Any, warmstart: bool) -> tuple[float, float]:
    started = perf_counter()
    read_model(model, Clock())
    reading = perf_counter() - started
    results = solver.solve(model, warmstart=warmstart)
    return results.solver.time - reading, results.problem.upper_bound


def _second_solves(size: Size, seed: int) -> tuple[float, float]:
    instance, solver = size.instance(seed), pyo.SolverFactory("lfp_bb")
    solver.solve(model := instance.model())
    changes = np.random.default_rng(seed).uniform(0.98, 1.02, len(model.x))
    dearer = replace(instance, tops=instance.tops.times(np.ones(size.p), changes)).model()
    own = {id(theirs): ours for theirs, ours in zip(dearer.x.values(), model.x.values())}
    model.objective.expr = replace_expressions(dearer.objective.expr, own)
    warm, value = _seconds_after_reading(solver, model, True)
    cold, other = _seconds_after_reading(solver, model, False)
    if not math.isclose(value, other, rel_tol=3e-6):
        raise SystemExit(f"The warm and the cold solve of {size} disagree: {value} and {other}.")
    return cold, warm


def _scores(inputs: Floats, outputs: Floats, is_by_hand: bool) -> tuple[list[float], float]:
    """Returns the first units' efficiencies, and the seconds for each."""
    m, solver, scores = pyo.ConcreteModel(), pyo.SolverFactory("highs" if is_by_hand else "lfp_bb"), []
    m.v, m.u = (pyo.Var(range(table.shape[1]), within=pyo.NonNegativeReals) for table in (inputs, outputs))
    m.own_inputs, m.own_outputs = (pyo.Param(weights.index_set(), mutable=True, initialize=1) for weights in (m.v, m.u))
    m.limits = pyo.ConstraintList()
    for x, y in zip(inputs.tolist(), outputs.tolist()):
        used, made = (sum(map(mul, *pair)) for pair in ((x, m.v[:]), (y, m.u[:])))
        m.limits.add(made <= used if is_by_hand else made / used <= 1)
    used, made = pyo.sum_product(m.own_inputs, m.v), pyo.sum_product(m.own_outputs, m.u)
    m.score = pyo.Objective(expr=made if is_by_hand else made / used, sense=pyo.maximize)
    if is_by_hand:
        m.limits.add(used == 1)
    started = perf_counter()
    for x, y in zip(inputs[:_SCORED].tolist(), outputs.tolist()):
        m.own_inputs.store_values(dict(enumerate(x)))
        m.own_outputs.store_values(dict(enumerate(y)))
        solver.solve(m)
        scores.append(pyo.value(m.score))
    return scores, (perf_counter() - started) / len(scores)


def _efficiencies(count: int, seed: int) -> tuple[float, float]:
    inputs, outputs = np.split(np.random.default_rng(seed).lognormal(size=(count, 8)), [6], axis=1)
    (ours, typed), (theirs, by_hand) = (_scores(inputs, outputs, is_by_hand) for is_by_hand in (False, True))
    if not np.allclose(ours, theirs, atol=1e-5):
        raise SystemExit(f"The scores of {count} units disagree.")
    return typed, by_hand


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m pyomo_lfp.benchmark.sweep", description=__doc__)
    parser.add_argument("--sizes", nargs="+", default=["dispatch:1,2,8760", "dispatch:3,2,336", "factories:3,20,52"])
    parser.add_argument("--units", nargs="+", type=int, default=[25, 250], help="to compare in an efficiency analysis")
    parser.add_argument("--seeds", type=int, default=1, help="instances of each size, for a geometric mean")
    options = parser.parse_args(arguments)
    print("| size | cold, s | warm, s | warm / cold |\n|---|---|---|---|")
    for size in map(Size.parse, options.sizes):
        cold, warm = gmean([_second_solves(size, seed) for seed in range(options.seeds)])
        print(f"| {size} | {cold:.2f} | {warm:.2f} | {warm / cold:.2f} |", flush=True)
    print("\n| units | as typed, ms | by hand, ms | as typed / by hand |\n|---|---|---|---|")
    for count in options.units:
        typed, by_hand = gmean([_efficiencies(count, seed) for seed in range(options.seeds)])
        print(f"| {count} | {1e3 * typed:.1f} | {1e3 * by_hand:.1f} | {typed / by_hand:.1f} |", flush=True)


if __name__ == "__main__":
    main()
