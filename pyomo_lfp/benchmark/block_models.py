"""Small random models that are made of blocks, for the cross-check of branch and price and of independent parts."""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

from .._algebra.arrays import Floats
from .curve_models import CURVE_KINDS, curve_model
from .messy_models import MESSY_KINDS, messy_case
from .random_models import KINDS, Case, Maker, Sum, random_case
from .solvers import Solver, bound_and_value, check_point, has_lost_its_digits, plain_solve
from .wider_models import WIDER_KINDS, wider_model

TIES = "budget", "demands", "shared", "copies", "chain", "limit", "none"
_NOISE = 3e-6


def tied_case(seed: int) -> Case:
    """Returns two to five blocks with one ratio each. A seed's remainder chooses what ties them."""
    rng, tie = np.random.default_rng([500, seed]), TIES[seed % len(TIES)]
    count, own = int(rng.integers(2, 6)), int(rng.integers(1, 4))
    shared = int(rng.integers(1, 3)) * (tie in ("shared", "copies"))
    size = own + shared * (tie == "copies")
    n = count * size + shared * (tie == "shared") + int(rng.integers(2))
    edge = rng.choice(["closed", "zero", "open"], p=[0.6, 0.2, 0.2])
    lower = rng.integers(-2, 2, n) * float(edge == "closed")
    upper, integer = lower + rng.integers(1, 6, n), rng.random(n) < 0.3 * (rng.random() < 0.15)
    make, blocks = Maker(rng, lower, upper, integer), np.arange(count * size).reshape(count, size)
    if tie == "copies":
        for values in lower, upper, integer, make.inside:
            values[blocks[:, own:]] = values[blocks[0, own:]]
    columns = [np.append(block, count * size + np.arange(shared * (tie == "shared"))) for block in blocks]
    maximize = bool(rng.random() < 0.5)
    ratios = [_ratio(make, block, edge, -1.0 if maximize else 1.0) for block in columns]
    total = Sum(0.1 * make.numbers(1)[0] * (rng.random() < 0.5), *np.array(ratios).transpose(1, 0, 2))
    case = Case(lower, upper, integer, total, maximize)
    supports = [block for block in columns for _ in range(rng.integers(3))]
    if tie == "chain":
        supports += [np.append(block, before[-1]) for before, block in itertools.pairwise(blocks)]
    elif tie == "demands":
        supports += [blocks[:, j] for j in range(own)]
    elif tie != "none":
        supports += [np.arange(n)] * int(rng.integers(tie == "budget", 3))
    case.rows = [make.around(make.linear(_row(make, support)), rng.random() < 0.25) for support in supports]
    for first, copy in zip(np.tile(blocks[0, own:], count - 1), blocks[1:, own:].ravel()):
        case.rows.append((0.0, make.linear(np.eye(n + 1)[first] - np.eye(n + 1)[copy]), 0.0))
    if tie == "limit":
        case.rows.append(make.around(total, rng.random() < 0.1))
        case.objective = make.linear(make.numbers(1)[0])
    if edge == "open":
        case.upper = np.where((rng.random(n) < 0.4) & ~integer & (case.objective.linear[:-1] == 0), np.inf, upper)
    return case


def _row(make: Maker, columns: Any, low: float = -5) -> Floats:
    row = np.zeros(make.n + 1)
    row[columns] = make.rng.uniform(low, 5, len(columns)).round(2)
    return row


def _ratio(make: Maker, columns: Any, edge: str, sense: float) -> tuple[Floats, Floats]:
    """Where denominators may reach zero, some do so under a fixed cost, and some at 0/0."""
    rng, top = make.rng, _row(make, np.append(columns, -1))
    bottom = _row(make, columns, -5 if edge == "closed" else 0.2)
    least = 0.0 if edge == "zero" and rng.random() < 0.5 else round(10 ** rng.uniform(-1, 0.7), 2)
    bottom[-1] = least - np.minimum(bottom[:-1] * make.lower, bottom[:-1] * make.upper).sum()
    if not least:
        top[-1] = sense * abs(top[-1]) * (rng.random() < 0.7)
    return top, bottom


def check_parts(seed: int, solver: Solver, **options: Any) -> tuple[str, str | None]:
    """Joins models of the other kinds into one, and judges its verdict by theirs. Returns the status and any fault."""
    rng, whole, terms = np.random.default_rng([501, seed]), pyo.ConcreteModel(), []
    alone, bounds, values = [], [], []
    for k in range(int(rng.integers(2, 6))):
        part = _any_model(rng)
        results = plain_solve(part.clone(), **options)
        bound, value = bound_and_value(results)
        weight = 10 ** rng.uniform(-1, 1) / max(abs(value), 1.0) if math.isfinite(value) else 1.0
        objective = next(part.component_data_objects(pyo.Objective, active=True))
        objective.deactivate()
        whole.add_component(f"part{k}", part)
        terms.append(weight * int(objective.sense) * objective.expr)
        alone.append(results)
        bounds.append(weight * bound)
        values.append(weight * value)
    # In one model of three the values nearly cancel, so that each part needs a finer proof than its own.
    offset = -round(sum(values), 2) if rng.random() < 1 / 3 and math.isfinite(sum(values)) else 0.0
    whole.objective = pyo.Objective(expr=sum(terms) + offset)
    results = solver(whole, **options)
    status, (bound, value) = str(results.solver.termination_condition), bound_and_value(results)
    if math.isfinite(value):
        check_point(whole, results, 1.0)
    endings = [str(own.solver.termination_condition) for own in alone]
    if "infeasible" in endings:
        return status, None if value == math.inf and status != "unbounded" else "a part is infeasible"
    if "unbounded" in endings:
        return status, None if bound == -math.inf else f"a part is unbounded, but the bound is {bound}"
    noise = _NOISE * (1 + sum(abs(own) for own in values if math.isfinite(own)))
    is_too_good = value < sum(bounds) + offset - noise and not any(has_lost_its_digits(results, own) for own in alone)
    if bound > sum(values) + offset + noise or is_too_good:
        return (
            status,
            f"the range {bound} to {value} misses the parts' {sum(bounds) + offset} to {sum(values) + offset}",
        )
    return status, f"called optimal from {bound} to {value}" if status == "optimal" and value - bound > 1e-6 * max(
        1, abs(value)
    ) else None


def _any_model(rng: np.random.Generator) -> Any:
    seed = int(rng.integers(1 << 30))
    makers = [
        lambda: random_case(KINDS[seed % len(KINDS)], seed).model(),
        lambda: messy_case(list(MESSY_KINDS)[seed % len(MESSY_KINDS)], seed).model(),
        lambda: wider_model(list(WIDER_KINDS)[seed % len(WIDER_KINDS)], seed)[0],
        lambda: curve_model(CURVE_KINDS[seed % len(CURVE_KINDS)], seed).model(1),
        lambda: tied_case(seed).model(),
    ]
    return makers[rng.integers(len(makers))]()
