import pickle

import pyomo.environ as pyo
import pytest

from pyomo_lfp import UnsupportedModelError
from pyomo_lfp.benchmark.random_models import random_case
from pyomo_lfp.examples import power_transport
from tests.support import assert_feasible, minimize, objective_of, plane, printed, solve

charnes_cooper = pyo.TransformationFactory("lfp.charnes_cooper")


def solved_as_lp(model):
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(model))
    charnes_cooper.recover_solution(model)
    return pyo.value(objective_of(model))


@pytest.mark.parametrize("seed", [0, 1, 2, 4, 5, 6, 8, 9])
def test_the_lp_has_the_optimum_and_its_point_maps_back(seed):
    model = random_case("single", seed).model()
    pyo.assert_optimal_termination(solve(model))
    optimum, before = pyo.value(model.objective), printed(model)
    for variable in model.x.values():
        variable.value = None
    token = charnes_cooper.apply_to(model)
    assert solved_as_lp(model) == pytest.approx(optimum, abs=1e-6)
    charnes_cooper.apply_to(model, reverse=token)
    assert printed(model) == before and pyo.value(model.objective) == pytest.approx(optimum, abs=1e-6)
    assert_feasible(model)


@pytest.mark.parametrize("copied", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_copies(copied):
    model = copied(charnes_cooper.create_using(one_ratio()))
    solved_as_lp(model)
    assert (model.x.value, model.y.value) == pytest.approx((2, 4))


def one_ratio():
    m, x, y = plane(0, 4)
    m.share = pyo.Constraint(expr=x / (y + 1) >= 0.4)
    return minimize(m, 3 + (x + 1) / (y + 1))


def test_the_power_transport():
    model = charnes_cooper.create_using(power_transport())
    assert solved_as_lp(model) == pytest.approx(705 / 1205) == pyo.value(model.returns)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda m: setattr(m.x, "domain", pyo.Integers), "'x' is an integer"),
        (lambda m: m.goal.set_value(m.goal.expr + m.x), "'goal'.*one ratio"),
        (lambda m: m.goal.set_value(m.goal.expr + 1 / (m.x + 1)), "'goal'.*one ratio"),
        (lambda m: m.share.set_value(m.x / (m.y + 1) + m.x >= 1), "'share' cannot be made linear"),
    ],
)
def test_anything_else_is_refused(spoil, message):
    model = one_ratio()
    spoil(model)
    with pytest.raises(UnsupportedModelError, match=message):
        charnes_cooper.apply_to(model)


def test_no_point_is_invented():
    m, x, _ = plane(0, None)
    charnes_cooper.apply_to(minimize(m, 1 / (x + 1)))
    with pytest.raises(ValueError, match="Solve the transformed model first"):
        charnes_cooper.recover_solution(m)
    with pytest.raises(ValueError, match="grow without limit"):
        solved_as_lp(m)
