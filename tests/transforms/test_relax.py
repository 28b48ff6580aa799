import pickle

import pyomo.environ as pyo
import pytest

from pyomo_lfp._published import NAMES
from pyomo_lfp.benchmark.random_models import random_case
from pyomo_lfp.examples import PAPER_EXAMPLES, paper_example
from tests.support import objective_of, printed, solve

relax = pyo.TransformationFactory("lfp.relax")
each = pytest.mark.parametrize("method", NAMES)


def lp_value(model, solver=None):
    pyo.assert_optimal_termination((solver or pyo.SolverFactory("highs")).solve(model))
    return pyo.value(objective_of(model))


@each
@pytest.mark.parametrize("name", PAPER_EXAMPLES)
def test_any_lp_solver_gives_a_bound(method, name):
    model = relax.create_using(paper_example(name), method=method)
    assert int(objective_of(model).sense) * (lp_value(model) - PAPER_EXAMPLES[name]) <= 1e-6


@pytest.mark.parametrize("kind", ["mixed", "rows", "equality", "convex", "minmax"])
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_the_default_relaxation_takes_larger_models(kind, seed):
    model = random_case(kind, seed).model()
    relaxed = relax.create_using(model)
    pyo.assert_optimal_termination(solve(model))
    assert int(model.objective.sense) * (lp_value(relaxed) - pyo.value(model.objective)) <= 1e-6


def test_huangs_first_bounds_by_hand():
    model = relax.create_using(paper_example("huang_1"), method="huang")
    shifts, persistent = 3.1529 + 4.3804, pyo.SolverFactory("appsi_highs")
    assert lp_value(model, persistent) + shifts == pytest.approx(2.5843, abs=2e-4)
    ranges = relax.get_box(model)["z"]
    i = max(range(2), key=lambda k: ranges[k][1] - ranges[k][0])
    (low, high), halves = ranges[i], []
    for half in (low, (low + high) / 2), ((low + high) / 2, high):
        relax.set_box(model, z={i: half})
        halves.append(lp_value(model, persistent) + shifts)
    assert sorted(halves) == pytest.approx([2.5803, 2.5916], abs=2e-4)


@each
@pytest.mark.parametrize("copied", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_a_box_that_shrinks_to_the_optimum_closes_the_gap(method, copied):
    source = relax.create_using(paper_example("huang_1"), method=method)
    model, root = copied(source), lp_value(source)
    model.x[1].value, model.x[2].value = 0.1, 2.375
    z = [pyo.value(ratio.denominator) for ratio in relax.get_ratios(model)]
    name, centres = ("z", z) if method in ("auto", "huang") else ("t" if method == "liu" else "z", [1 / v for v in z])
    relax.set_box(model, **{name: [(centre * (1 - 1e-6), centre * (1 + 1e-6)) for centre in centres]})
    assert root < PAPER_EXAMPLES["huang_1"] - 0.005
    assert lp_value(model) == pytest.approx(PAPER_EXAMPLES["huang_1"], abs=1e-4)
    assert lp_value(source) == pytest.approx(root)


@each
def test_reversing_restores_the_model(method):
    model = paper_example("liu_2")
    before = printed(model)
    relax.apply_to(model, reverse=relax.apply_to(model, method=method))
    assert printed(model) == before


@pytest.mark.parametrize(
    ("ranges", "message"),
    [
        ({"t": {0: (1, 2)}}, "no variable 't'"),
        ({"z": {5: (1, 2)}}, r"no z\[5\]"),
        ({"z": {0: (-2, -1)}}, "holds nothing"),
        ({"z": {0: (float("nan"), 3)}}, "holds nothing"),
    ],
)
def test_a_bad_box_changes_nothing(ranges, message):
    model = relax.create_using(paper_example("huang_1"), method="huang")
    before = printed(model)
    with pytest.raises(ValueError, match=message):
        relax.set_box(model, **ranges)
    assert printed(model) == before
