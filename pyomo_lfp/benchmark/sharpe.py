"""Times a Sharpe ratio as typed beside the QP that it becomes by hand, solved through Pyomo's `highs`."""

from __future__ import annotations

import argparse
import math
from time import perf_counter

import numpy as np
import pyomo.environ as pyo

from .._parts.convex.newton import NewtonSteps


def _timed(assets: int, by_hand: bool, disable: list[str]) -> tuple[float, float]:
    """The seconds of the whole call, and the best ratio. It is NaN if that was not proved."""
    rng, m = np.random.default_rng(assets), pyo.ConcreteModel()
    market = rng.normal(0, 0.04, (3 * assets, 1)) * rng.uniform(0.6, 1.4, assets)
    covariance = np.cov((market + rng.normal(0, 0.05, market.shape)).T).tolist()
    m.weight = pyo.Var(range(assets), bounds=(0, None))
    weights = list(m.weight.values())
    mean = pyo.quicksum(a * w for a, w in zip(rng.uniform(0.001, 0.012, assets).tolist(), weights))
    variance = pyo.quicksum(c * w * v for row, w in zip(covariance, weights) for c, v in zip(row, weights))
    m.scale = pyo.Constraint(expr=100 * mean == 1 if by_hand else sum(weights) == 1)
    m.goal = pyo.Objective(expr=1e4 * variance if by_hand else -mean / pyo.sqrt(variance))
    started, options = perf_counter(), {} if by_hand else {"disable": disable}
    results = pyo.SolverFactory("highs" if by_hand else "lfp_bb").solve(m, timelimit=20, **options)
    seconds, is_proved = perf_counter() - started, pyo.check_optimal_termination(results)
    return seconds, pyo.value(mean) / math.sqrt(pyo.value(variance)) if is_proved else math.nan


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m pyomo_lfp.benchmark.sharpe", description=__doc__)
    parser.add_argument("--assets", type=int, nargs="+", default=[100, 500])
    print(f"| assets | as typed, s | by hand, s | ratio | without {NewtonSteps.name}, s |\n|---|---|---|---|---|")
    for assets in parser.parse_args(arguments).assets:
        (typed, value), (by_hand, other) = (_timed(assets, way, []) for way in (False, True))
        if not math.isclose(value, other, rel_tol=1e-5):
            raise SystemExit(f"The two forms of {assets} assets disagree: {value} and {other}.")
        seconds, plain = _timed(assets, False, [NewtonSteps.name])
        without = f"{seconds:.2f}" if plain == plain else f"not proved in {seconds:.0f}"
        print(f"| {assets} | {typed:.2f} | {by_hand:.2f} | {typed / by_hand:.2f} | {without} |", flush=True)


if __name__ == "__main__":
    main()
