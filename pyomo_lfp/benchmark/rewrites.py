"""Times models as people type them beside the same models rewritten by hand."""

from __future__ import annotations

import argparse
import math
from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunction

Rng = np.random.Generator


def _clipped_output(m: Any, rng: Rng, size: int, by_hand: bool) -> Any:
    wind, m.size = rng.random(8 * size).round(3).tolist(), pyo.Var(bounds=(1, 500))
    if not by_hand:
        return (2e4 + 90 * m.size) / sum(pyo.Expr_if(w * m.size <= 80, w * m.size, 80) for w in wind) * len(wind)
    m.sold = pyo.Var(range(len(wind)), bounds=(0, 80))
    for w, sold in zip(wind, m.sold.values()):
        m.rows.add(sold <= w * m.size)
    return (2e4 + 90 * m.size) / sum(m.sold.values()) * len(wind)


def _deviations(m: Any, rng: Rng, size: int, by_hand: bool) -> Any:
    returns = rng.uniform(0.002, 0.01, 20) + rng.normal(0, 0.03, (size, 20))
    m.weight, m.miss = pyo.Var(range(20), bounds=(0, 1)), pyo.Var(range(size), bounds=(0, None))
    m.rows.add(sum(m.weight.values()) == 1)
    mean, *misses = (
        sum(r * m.weight[j] for j, r in enumerate(row))
        for row in [returns.mean(0).tolist(), *(returns - returns.mean(0)).tolist()]
    )
    for miss, helper in zip(misses, m.miss.values()) if by_hand else ():
        m.rows.add(helper >= miss), m.rows.add(helper >= -miss)
    return sum(m.miss.values() if by_hand else map(abs, misses)) / (size * mean + size * 0.02)


def _product_rows(m: Any, rng: Rng, size: int, by_hand: bool) -> Any:
    m.x, m.y = pyo.Var(range(size), bounds=(0, None)), pyo.Var(range(size), bounds=(0, None))
    for x, y in zip(m.x.values(), m.y.values()):
        m.rows.add(y >= 1 / x if by_hand else x * y >= 1)
    return sum(a * m.x[j] + b * m.y[j] for j, (a, b) in enumerate(rng.uniform(1, 9, (size, 2)).tolist()))


def _pairs_of_binaries(m: Any, rng: Rng, size: int, by_hand: bool) -> Any:
    count = max(size // 25, 4)
    m.on, m.both = pyo.Var(range(count), within=pyo.Binary), pyo.Var(range(3 * count), bounds=(0, 1))
    gain = sum(a * on for a, on in zip(rng.uniform(1, 5, count).tolist(), m.on.values()))
    for both in m.both.values():
        a, b = (m.on[int(j)] for j in rng.choice(count, 2, replace=False))
        for row in (both <= a, both <= b, both >= a + b - 1) if by_hand else ():
            m.rows.add(row)
        gain += float(rng.uniform(-2, 2)) * (both if by_hand else a * b)
    return -gain / (count + sum(m.on.values()))


def _disjuncts(m: Any, rng: Rng, size: int, by_hand: bool) -> Any:
    units = range(max(size // 5, 4))
    m.made, m.cost, m.on = (
        pyo.Var(units, bounds=(0, 10)),
        pyo.Var(units, bounds=(0, 60)),
        pyo.Var(units, within=pyo.Binary),
    )
    bills = [
        fee + price * m.made[k] for k, (fee, price) in enumerate(rng.uniform([5, 1], [20, 4], (len(units), 2)).tolist())
    ]
    for k in units if by_hand else ():
        m.rows.add(m.made[k] <= 10 * m.on[k]), m.rows.add(m.cost[k] >= bills[k] - 60 * (1 - m.on[k]))
    if not by_hand:
        m.choice = Disjunction(units, rule=lambda m, k: [[m.cost[k] >= bills[k]], [m.made[k] <= 0]])
    return (10 * len(units) + sum(m.cost.values())) / sum(m.made.values())


MODELS: dict[str, Callable[[Any, Rng, int, bool], Any]] = {
    make.__name__[1:].replace("_", " "): make
    for make in (_clipped_output, _deviations, _product_rows, _pairs_of_binaries, _disjuncts)
}


def _timed(name: str, size: int, by_hand: bool) -> tuple[float, float]:
    model = pyo.ConcreteModel()
    model.rows = pyo.ConstraintList()
    model.cost_per_unit = pyo.Objective(expr=MODELS[name](model, np.random.default_rng(0), size, by_hand))
    started = perf_counter()
    results = pyo.SolverFactory("lfp_bb").solve(model, time_limit=60)
    return perf_counter() - started, results.problem.upper_bound


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m pyomo_lfp.benchmark.rewrites", description=__doc__)
    parser.add_argument("--size", type=int, default=1000)
    size = parser.parse_args(arguments).size
    print("| model | as typed, s | by hand, s | ratio |\n|---|---|---|---|")
    for name in MODELS:
        (typed, value), (by_hand, other) = (min(_timed(name, size, way) for _ in range(2)) for way in (False, True))
        if not math.isclose(value, other, rel_tol=1e-5, abs_tol=1e-5):
            raise SystemExit(f"The two forms of '{name}' disagree: {value} and {other}.")
        print(f"| {name} | {typed:.2f} | {by_hand:.2f} | {typed / by_hand:.1f} |", flush=True)


if __name__ == "__main__":
    main()
