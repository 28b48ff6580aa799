"""Three power plants supply four cities: the transport problem of Ding et al. (2025)."""

from __future__ import annotations

from typing import Any

import pyomo.environ as pyo

_SUPPLY = {1: 35, 2: 50, 3: 40}
_DEMAND = {1: 45, 2: 20, 3: 30, 4: 30}
_PROFIT = [[5, 4, 4, 3], [6, 2, 3, 4], [10, 5, 6, 2]]
_COST = [[8, 6, 10, 9], [9, 12, 13, 7], [14, 9, 16, 5]]


def power_transport(per_plant: bool = False) -> Any:
    """Maximises profit over cost for the whole company, or with `per_plant` the sum of the plants' own ratios."""
    m = pyo.ConcreteModel("power transport")
    m.plants, m.cities = pyo.Set(initialize=list(_SUPPLY)), pyo.Set(initialize=list(_DEMAND))
    m.send = pyo.Var(m.plants, m.cities, within=pyo.NonNegativeReals)
    m.supply = pyo.Constraint(m.plants, rule=lambda m, i: sum(m.send[i, j] for j in m.cities) <= _SUPPLY[i])
    m.demand = pyo.Constraint(m.cities, rule=lambda m, j: sum(m.send[i, j] for i in m.plants) >= _DEMAND[j])
    m.profit = pyo.Expression(m.plants, rule=lambda m, i: sum(_PROFIT[i - 1][j - 1] * m.send[i, j] for j in m.cities))
    m.cost = pyo.Expression(m.plants, rule=lambda m, i: sum(_COST[i - 1][j - 1] * m.send[i, j] for j in m.cities))
    each = sum(m.profit[i] / m.cost[i] for i in m.plants)
    overall = sum(m.profit.values()) / sum(m.cost.values())
    m.returns = pyo.Objective(expr=each if per_plant else overall, sense=pyo.maximize)
    return m
