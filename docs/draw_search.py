"""Draws search.png, the picture that opens methods.md."""

from pathlib import Path

import numpy as np
import pyomo.environ as pyo
from matplotlib.figure import Figure

from pyomo_lfp import plots


def cost(x, y):
    return (9 - 1.5 * x + 2 * y) / (1 + x) + (8.5 + 2 * x - 1.4 * y) / (1 + y) + 0.25 * (x + y)


m = pyo.ConcreteModel()
m.x, m.y = pyo.Var(bounds=(0, 7)), pyo.Var(bounds=(0, 7))
m.cap = pyo.Constraint(expr=m.x + m.y <= 10)
m.cost = pyo.Objective(expr=cost(m.x, m.y))
figure = Figure(figsize=(9.5, 3.9), layout="constrained")
x, y = np.meshgrid(*[np.linspace(0, 7, 200)] * 2)
for ax, method, gap in zip(figure.subplots(1, 2), ("huang", "auto"), (0.05, 1e-6)):
    results = pyo.SolverFactory("lfp_bb").solve(m, method=method, abs_gap=gap)
    plots.plot_boxes(results, ax=ax)
    values = np.where(x + y <= 10, cost(x, y), np.nan)
    ax.contour(1 + x, 1 + y, values, pyo.value(m.cost) + np.geomspace(0.05, 8, 6), colors="tab:red", linewidths=0.6)
    ax.plot(1 + m.x.value, 1 + m.y.value, "*", color="tab:red", markersize=11)
    ax.set_title(f"method='{method}': {results.solver.lp_count} LPs for a gap of {gap:g}", fontsize=10)
figure.savefig(Path(__file__).with_name("search.png"), dpi=100)
