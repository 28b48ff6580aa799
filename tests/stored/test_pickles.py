import gzip
import pickle
import pickletools
from pathlib import Path

import pyomo.environ as pyo
import pytest

from tests.stored.make_74fab22 import BOXES, sample
from tests.support import solve, status

TRANSFORMS = "ep", "eop", "ep_product", "eq"


@pytest.fixture
def stored():
    return pickle.loads(gzip.decompress(Path(__file__).with_name("74fab22.pickle.gz").read_bytes()))


@pytest.mark.parametrize("name", TRANSFORMS)
def test_a_released_reformulation_solves(stored, name):
    results = solve(stored[name])
    assert status(results) == "optimal"
    assert results.problem.lower_bound == pytest.approx(stored["results"].problem.lower_bound, abs=1e-5)


@pytest.mark.parametrize("method", BOXES)
def test_a_released_relaxation_takes_a_new_box(stored, method):
    (model, value), relax = stored[method], pyo.TransformationFactory("lfp.relax")
    relax.set_box(model, **BOXES[method])
    assert status(pyo.SolverFactory("highs").solve(model)) == "optimal"
    assert pyo.value(relax.get_block(model).objective) == pytest.approx(value, abs=1e-6)


def test_released_results_keep_their_history(stored):
    assert stored["results"].history[-1].gap < 1e-5


def test_new_pickles_name_no_private_module():
    things = [pyo.TransformationFactory(f"lfp.{name}").create_using(sample()) for name in TRANSFORMS]
    things += [pyo.TransformationFactory("lfp.relax").create_using(sample(), method=method) for method in BOXES]
    words = {word for _, word, _ in pickletools.genops(pickle.dumps([*things, solve(sample())])) if type(word) is str}
    assert "pyomo_lfp" in words and not [word for word in words if word.startswith("pyomo_lfp.")]
