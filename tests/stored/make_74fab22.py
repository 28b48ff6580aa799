"""Wrote `74fab22.pickle.gz`, run with that commit's package on the path."""

import gzip
import pickle
from pathlib import Path

import pyomo.environ as pyo

import pyomo_lfp  # noqa: F401

BOXES = {"auto": {"z": {0: (2, 3)}}, "huang": {"z": {0: (2, 3)}}, "liu": {"t": {0: (0.3, 0.4)}}}
BOXES |= {"ding": {"z": {0: (0.3, 0.4)}}, "jiao": {"z": {0: (0.3, 0.4)}}}


def sample():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 4)), pyo.Var(bounds=(0, 4))
    m.cap = pyo.Constraint(expr=m.x + m.y <= 5)
    gains = (m.x + 2 * m.y) / (m.x + m.y + 1) + m.x / (m.y + 2) + 2 / (m.x + 1) + m.y / (m.y + 1)
    m.gain = pyo.Objective(expr=gains, sense=pyo.maximize)
    return m


if __name__ == "__main__":
    stored, relax = {}, pyo.TransformationFactory("lfp.relax")
    for name in "ep", "eop", "ep_product", "eq":
        stored[name] = pyo.TransformationFactory(f"lfp.{name}").create_using(sample())
    single = sample()
    single.gain.expr = single.x / (single.y + 2)
    stored["charnes_cooper"] = pyo.TransformationFactory("lfp.charnes_cooper").create_using(single)
    for method, box in BOXES.items():
        narrowed = relax.create_using(sample(), method=method)
        relax.set_box(narrowed, **box)
        pyo.SolverFactory("highs").solve(narrowed)
        stored[method] = relax.create_using(sample(), method=method), pyo.value(relax.get_block(narrowed).objective)
    stored["results"] = pyo.SolverFactory("lfp_bb").solve(sample())
    Path(__file__).with_name("74fab22.pickle.gz").write_bytes(gzip.compress(pickle.dumps(stored)))
