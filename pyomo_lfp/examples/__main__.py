"""Solves the power transport example, with one ratio for each plant."""

import pyomo.environ as pyo

from .. import ratios
from . import power_transport

if __name__ == "__main__":
    model = power_transport(per_plant=True)
    pyo.assert_optimal_termination(pyo.SolverFactory("lfp_bb").solve(model, tee=True))
    for plant, ratio in zip(model.plants, ratios(model)):
        sent = ", ".join(f"{model.send[plant, city].value:.0f}" for city in model.cities)
        print(f"Plant {plant} sends {sent} to the cities, for a profit of {ratio.value:.4f} per unit of cost")
