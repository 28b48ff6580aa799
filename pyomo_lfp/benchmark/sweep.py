"""Times a second solve after a 2% change of prices, cold and with `warmstart=True`. Reading is not counted."""

from __future__ import annotations

import argparse
import math
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import replace_expressions

from .._reading.reader import read_model
from .._runtime.clock import Clock
from .families import Size


def _seconds_after_reading(solver: Any, model: Any, warmstart: bool) -> tuple[float, float]:
    started = perf_counter()
    read_model(model, Clock())
    reading = perf_counter() - started
    results = solver.solve(model, warmstart=warmstart)
    return results.solver.time - reading, results.problem.upper_bound


def _second_solves(size: Size) -> tuple[float, float]:
    instance, solver = size.instance(), pyo.SolverFactory("lfp_bb")
    solver.solve(model := instance.model())
    changes = np.random.default_rng(0).uniform(0.98, 1.02, len(model.x))
    dearer = replace(instance, tops=instance.tops.times(np.ones(size.p), changes)).model()
    own = {id(theirs): ours for theirs, ours in zip(dearer.x.values(), model.x.values())}
    model.objective.expr = replace_expressions(dearer.objective.expr, own)
    warm, value = _seconds_after_reading(solver, model, True)
    cold, other = _seconds_after_reading(solver, model, False)
    if not math.isclose(value, other, rel_tol=3e-6):
        raise SystemExit(f"The warm and the cold solve of {size} disagree: {value} and {other}.")
    return cold, warm


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m pyomo_lfp.benchmark.sweep", description=__doc__)
    parser.add_argument("--sizes", nargs="+", default=["dispatch:1,2,8760", "dispatch:3,2,336", "factories:3,20,52"])
    print("| size | cold, s | warm, s | warm / cold |\n|---|---|---|---|")
    for size in map(Size.parse, parser.parse_args(arguments).sizes):
        cold, warm = _second_solves(size)
        print(f"| {size} | {cold:.2f} | {warm:.2f} | {warm / cold:.2f} |", flush=True)


if __name__ == "__main__":
    main()
